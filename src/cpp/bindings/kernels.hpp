// The other kernels that gain from AVX2, in a table like that of day_kernels.hpp. The bindings call
// those that gain nothing directly.
#pragma once

#include "day_kernels.hpp"
#include "objects.hpp"
#include "pycaw/cleaning.hpp"
#include "pycaw/definiteness.hpp"
#include "pycaw/detail/asset_days.hpp"
#include "pycaw/detail/blend.hpp"
#include "pycaw/detail/columns.hpp"
#include "pycaw/detail/fill.hpp"
#include "pycaw/detail/grouping.hpp"
#include "pycaw/detail/intraday.hpp"
#include "pycaw/detail/text_files.hpp"
#include "pycaw/detail/window_sums.hpp"
#include "pycaw/factors.hpp"

namespace pycaw::bindings {

struct Kernels {
  PYCAW_KERNEL(detail, count_marks);
  PYCAW_KERNEL(detail, join_bodies);
  PYCAW_KERNEL(detail, join_times);
  PYCAW_KERNEL(detail, judge_rows);
  PYCAW_KERNEL(detail, group_in_place);
  PYCAW_KERNEL(detail, clean_asset_days);

  PYCAW_KERNEL(pycaw, merge_stamps);
  PYCAW_KERNEL(pycaw, find_outliers);
  PYCAW_KERNEL(pycaw, clean_trades);
  PYCAW_KERNEL(pycaw, previous_tick);
  PYCAW_KERNEL(pycaw, refresh_times);

  PYCAW_KERNEL(pycaw, positive_definite);
  PYCAW_KERNEL(pycaw, project);
  PYCAW_KERNEL(detail, mapped_products);
  PYCAW_KERNEL(detail, discounted_sums);
  PYCAW_KERNEL(detail, mean_exponentials);
  PYCAW_KERNEL(detail, har_sums);
  PYCAW_KERNEL(detail, unexplained_covariance);
  PYCAW_KERNEL(detail, fill_day);

  PYCAW_KERNEL(detail, advance_averages);
  PYCAW_KERNEL(detail, hedge_matrix);
  PYCAW_KERNEL(detail, blend_correlations);
  PYCAW_KERNEL(detail, error_products);
  PYCAW_KERNEL(detail, sum_intraday);
  PYCAW_KERNEL(detail, robust_residuals);

  PYCAW_KERNEL(bindings, new_projection);
  PYCAW_KERNEL(bindings, new_likelihood);
};

// The tables in use. They are portable until `use_kernels` replaces them, as pycaw is imported.
inline DayKernels day_kernels;
inline Kernels kernels;

}  // namespace pycaw::bindings
