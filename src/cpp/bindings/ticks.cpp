// Cleaning and sampling.
#include "arrays.hpp"
#include "pycaw/cleaning.hpp"
#include "pycaw/sampling.hpp"

namespace pycaw::bindings {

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

void bind_ticks(py::module_& module) {
  module.def("merge_stamps", [](const Timestamps& times, const Doubles& prices) {
    const auto t = as_vector(times, "times");
    const auto p = as_vector(prices, "prices");
    Trades merged = without_gil([&] { return merge_stamps(t, p); });
    return py::make_tuple(to_numpy(std::move(merged.times)), to_numpy(std::move(merged.prices)));
  });

  module.def("find_outliers", [](const Doubles& prices, Index window, std::optional<double> slack) {
    const auto p = as_vector(prices, "prices");
    return to_numpy(without_gil([&] { return find_outliers(p, window, slack); }));
  });

  module.def("clean_trades", [](const Timestamps& times, const Doubles& prices, Index window,
                                double slack_multiple) {
    const auto t = as_vector(times, "times");
    const auto p = as_vector(prices, "prices");
    auto clean = without_gil([&] { return clean_trades(t, p, window, slack_multiple); });
    return py::make_tuple(to_numpy(std::move(clean.times)), to_numpy(std::move(clean.prices)),
                          clean.n_invalid, clean.n_merged, clean.n_outliers);
  });

  module.def("previous_tick",
             [](const Timestamps& times, const Doubles& prices, const Timestamps& grid) {
               const auto t = as_vector(times, "times"), g = as_vector(grid, "grid");
               const auto p = as_vector(prices, "prices");
               return to_numpy(without_gil([&] { return previous_tick(t, p, g); }));
             });

  module.def("sample_log_prices", [](const std::vector<Timestamps>& times,
                                     const std::vector<Doubles>& prices, const Timestamps& grid) {
    const auto assets = as_assets(times, prices);
    const auto g = as_vector(grid, "grid");
    return sampled_log_prices(assets, g);
  });

  module.def("refresh_times", [](const std::vector<Timestamps>& times) {
    std::vector<Ticks> assets;
    for (const Timestamps& own : times)
      assets.push_back({own.data(), nullptr, as_vector(own, "each asset's times").size()});
    return to_numpy(without_gil([&] { return refresh_times(assets); }));
  });
}

}  // namespace pycaw::bindings
