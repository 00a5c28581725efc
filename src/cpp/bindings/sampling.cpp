// Log prices on a grid, for the estimators.
#include "pycaw/sampling.hpp"

#include "arrays.hpp"

namespace pycaw::bindings {
namespace {

// Days are sampled one after another, and fresh memory costs half as much as the sampling itself.
// So the last result that Python let go of serves the next call. The GIL guards it.
py::array sampled_log_prices(const std::vector<Ticks>& assets, const TimesRef& grid) {
  using Columns = Eigen::MatrixXd;
  constexpr Index kMostSpare = 1 << 21, size = sizeof(double);
  static Columns& spare = *new Columns;  // Arrays may outlive static objects.
  Columns memory;
  memory.swap(spare);
  auto owned = std::make_unique<Columns>(without_gil(
      [&] { return sample_log_prices(assets, grid, interruptible(), std::move(memory)); }));
  const py::capsule owner(owned.get(), [](void* held) {
    const std::unique_ptr<Columns> freed(static_cast<Columns*>(held));
    if (freed->size() <= kMostSpare) spare.swap(*freed);
  });
  const Columns& m = *owned.release();
  return py::array_t<double>({m.rows(), m.cols()}, {size, m.rows() * size}, m.data(), owner);
}

// `sample_log_prices` for clean prices, asset after asset in two arrays.
py::array sample_asset_days(const Timestamps& offsets, const Timestamps& times,
                            const Doubles& prices, const Timestamps& grid) {
  const auto ends = as_vector(offsets, "offsets"), points = as_vector(grid, "grid");
  const Index n = times.size();
  const Ticks all{shaped(times, {n}, "times"), shaped(prices, {n}, "prices"), n};
  std::vector<Ticks> assets;
  for (Index j = 0; j + 1 < ends.size(); ++j) {
    if (ends[j] < 0 || ends[j + 1] <= ends[j] || ends[j + 1] > n)
      detail::refuse("asset ", j, " has no prices, or lies outside the rows");
    assets.push_back({all.times + ends[j], all.prices + ends[j], ends[j + 1] - ends[j]});
  }
  if (points.size() == 0 || n < 8 * points.size() * Index(assets.size()))
    return sampled_log_prices(assets, points);
  return to_numpy(without_gil([&] {
    detail::Sampler sampler(points.data(), points.size());
    sampler.checks_order = false;
    Eigen::MatrixXd log_prices(points.size(), Index(assets.size()));
    for (Index j = 0; j < log_prices.cols(); ++j)
      sampler.log_ratios(assets[j], log_prices.col(j).data());
    return log_prices;
  }));
}

}  // namespace

void bind_sampling(py::module_& module) {
  module.def("sample_log_prices", [](const std::vector<Timestamps>& times,
                                     const std::vector<Doubles>& prices, const Timestamps& grid) {
    const auto assets = as_assets(times, prices);
    const auto g = as_vector(grid, "grid");
    return sampled_log_prices(assets, g);
  });

  module.def("sample_asset_days", sample_asset_days);
}

}  // namespace pycaw::bindings
