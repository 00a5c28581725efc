// Log prices on a grid, for the estimators.
#include "arrays.hpp"
#include "kernels.hpp"

namespace pycaw::bindings {
namespace {

py::array sampled_log_prices(const std::vector<Ticks>& assets, const TimesRef& grid,
                             bool checks_order) {
  py::array_t<double, py::array::f_style> log_prices({grid.size(), Index(assets.size())});
  without_gil([&, out = log_prices.mutable_data()] {
    day_kernels.sample_columns(assets, grid, checks_order, out, interruptible());
  });
  return log_prices;
}

// One day's clean prices, asset after asset: where each asset's start, their times and prices.
using CleanDay = std::tuple<Timestamps, Timestamps, Doubles>;

std::vector<Ticks> assets_of(const CleanDay& day) {
  const auto& [offsets, times, prices] = day;
  const auto ends = as_vector(offsets, "offsets");
  const Index n = times.size();
  const Ticks all{shaped(times, {n}, "times"), shaped(prices, {n}, "prices"), n};
  return split_assets(all, ends.data(), ends.size() - 1);
}

// `sample_log_prices` for clean prices.
py::array sample_day(const CleanDay& day, const Timestamps& grid) {
  const std::vector<Ticks> assets = assets_of(day);
  const auto points = as_vector(grid, "grid");
  const bool is_coarse = std::get<1>(day).size() >= 8 * points.size() * Index(assets.size());
  return sampled_log_prices(assets, points, !is_coarse);
}

// The log returns of each day on its own grid, a row an interval. One call serves many days, since
// a day of bars takes less time than handing the GIL to another thread and back.
std::vector<Doubles> sample_returns(const std::vector<std::pair<CleanDay, Timestamps>>& days) {
  std::vector<Doubles> returns;
  std::vector<detail::GridDay> work;
  for (const auto& [day, grid] : days) {
    const Index n_points = as_vector(grid, "grid").size();
    if (n_points == 0) detail::refuse("the grid is empty");
    std::vector<Ticks> assets = assets_of(day);
    returns.push_back(new_array({n_points - 1, Index(assets.size())}));
    work.push_back({std::move(assets), grid.data(), n_points, returns.back().mutable_data()});
  }
  without_gil([&] {
    for (const detail::GridDay& day : work) day_kernels.sample_returns(day);
  });
  return returns;
}

}  // namespace

void bind_sampling(py::module_& module) {
  module.def("sample_log_prices", [](const std::vector<Timestamps>& times,
                                     const std::vector<Doubles>& prices, const Timestamps& grid) {
    const auto assets = as_assets(times, prices);
    const auto g = as_vector(grid, "grid");
    return sampled_log_prices(assets, g, true);
  });

  module.def("sample_day", sample_day);
  module.def("sample_returns", sample_returns);
}

}  // namespace pycaw::bindings
