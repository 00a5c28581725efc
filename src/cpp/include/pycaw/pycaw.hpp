// All of pycaw's kernels. Names in pycaw::detail are not part of the interface.
#pragma once

#include "pycaw/caw.hpp"
#include "pycaw/caw_fit.hpp"
#include "pycaw/caw_process.hpp"
#include "pycaw/caw_search.hpp"
#include "pycaw/cleaning.hpp"
#include "pycaw/decomposition.hpp"
#include "pycaw/definiteness.hpp"
#include "pycaw/estimators.hpp"
#include "pycaw/factor_caw.hpp"
#include "pycaw/factors.hpp"
#include "pycaw/hayashi_yoshida.hpp"
#include "pycaw/jumps.hpp"
#include "pycaw/sampling.hpp"
