// The kernels that take one day's prices to its matrix, which gain from AVX-512 as well as AVX2.
//
// The bindings are compiled once, and call such kernels through a table of pointers. A new table
// points to its own module's builds. Only plain data may pass through it, never a `Pack`, whose
// size differs between the modules.
#pragma once

#include "pycaw/estimators.hpp"
#include "pycaw/hayashi_yoshida.hpp"
#include "pycaw/jumps.hpp"
#include "pycaw/sampling.hpp"

#define PYCAW_KERNEL(space, name) decltype(&space::name) name = space::name

namespace pycaw::bindings {

struct DayKernels {
  PYCAW_KERNEL(detail, sample_columns);
  PYCAW_KERNEL(detail, sample_returns);

  PYCAW_KERNEL(pycaw, rv);
  PYCAW_KERNEL(pycaw, msrvm);
  PYCAW_KERNEL(pycaw, subsampled_rv);
  PYCAW_KERNEL(pycaw, two_scale);
  PYCAW_KERNEL(pycaw, preaveraging);
  PYCAW_KERNEL(pycaw, realized_kernel);
  PYCAW_KERNEL(pycaw, bipower);
  PYCAW_KERNEL(pycaw, truncated);
  PYCAW_KERNEL(pycaw, semicovariance);
  PYCAW_KERNEL(pycaw, hayashi_yoshida);
};

}  // namespace pycaw::bindings
