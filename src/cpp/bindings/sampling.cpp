// Log prices on a grid, for the estimators.
#include "pycaw/sampling.hpp"

#include "arrays.hpp"

namespace pycaw::bindings {
namespace {

py::array sampled_log_prices(const std::vector<Ticks>& assets, const TimesRef& grid,
                             bool checks_order) {
  py::array_t<double, py::array::f_style> log_prices({grid.size(), Index(assets.size())});
  without_gil([&, out = log_prices.mutable_data()] {
    detail::sample_columns(assets, grid, checks_order, out, interruptible());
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
  std::vector<Ticks> assets;
  for (Index j = 0; j + 1 < ends.size(); ++j) {
    if (ends[j] < 0 || ends[j + 1] <= ends[j] || ends[j + 1] > n)
      detail::refuse("asset ", j, " has no prices, or lies outside the rows");
    assets.push_back({all.times + ends[j], all.prices + ends[j], ends[j + 1] - ends[j]});
  }
  return assets;
}

// Clean prices are in order, and on a coarse grid it would be most of the work to check that.
detail::Sampler clean_sampler(const TimesRef& grid) {
  if (grid.size() == 0) detail::refuse("the grid is empty");
  detail::Sampler sampler(grid.data(), grid.size());
  sampler.checks_order = false;
  return sampler;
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
  std::vector<std::tuple<std::vector<Ticks>, detail::Sampler, Index, double*>> work;
  for (const auto& [day, grid] : days) {
    const auto points = as_vector(grid, "grid");
    auto& [assets, sampler, n_points, out] =
        work.emplace_back(assets_of(day), clean_sampler(points), points.size(), nullptr);
    out = returns.emplace_back(std::vector{n_points - 1, Index(assets.size())}).mutable_data();
  }
  without_gil([&] {
    for (auto& [assets, sampler, n_points, out] : work) {
      std::vector<double> logs(n_points);
      for (Index j = 0, n_assets = Index(assets.size()); j < n_assets; ++j) {
        sampler.log_ratios(assets[j], logs.data());
        for (Index i = 1; i < n_points; ++i) out[(i - 1) * n_assets + j] = logs[i] - logs[i - 1];
      }
    }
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
