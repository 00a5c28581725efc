// Cleaning and sampling.
#include "arrays.hpp"
#include "kernels.hpp"

namespace pycaw::bindings {

void bind_ticks(py::module_& module) {
  module.def("merge_stamps", [](const Timestamps& times, const Doubles& prices) {
    const auto t = as_vector(times, "times");
    const auto p = as_vector(prices, "prices");
    Trades merged = without_gil([&] { return kernels.merge_stamps(t, p); });
    return py::make_tuple(to_numpy(std::move(merged.times)), to_numpy(std::move(merged.prices)));
  });

  module.def("find_outliers", [](const Doubles& prices, Index window, std::optional<double> slack) {
    const auto p = as_vector(prices, "prices");
    return to_numpy(without_gil([&] { return kernels.find_outliers(p, window, slack); }));
  });

  module.def("clean_trades", [](const Timestamps& times, const Doubles& prices, Index window,
                                double slack_multiple) {
    const auto t = as_vector(times, "times");
    const auto p = as_vector(prices, "prices");
    auto clean = without_gil([&] { return kernels.clean_trades(t, p, window, slack_multiple); });
    return py::make_tuple(to_numpy(std::move(clean.times)), to_numpy(std::move(clean.prices)),
                          clean.n_invalid, clean.n_merged, clean.n_outliers);
  });

  module.def("previous_tick",
             [](const Timestamps& times, const Doubles& prices, const Timestamps& grid) {
               const auto t = as_vector(times, "times"), g = as_vector(grid, "grid");
               const auto p = as_vector(prices, "prices");
               return to_numpy(without_gil([&] { return kernels.previous_tick(t, p, g); }));
             });

  module.def("refresh_times", [](const std::vector<Timestamps>& times) {
    std::vector<Ticks> assets;
    for (const Timestamps& own : times)
      assets.push_back({own.data(), nullptr, as_vector(own, "each asset's times").size()});
    return to_numpy(without_gil([&] { return kernels.refresh_times(assets); }));
  });

  module.def("moving_quantiles", [](const Array<float>& values, Index window, double share) {
    const Index n_rows = extent(values, 2, 0), n_columns = extent(values, 2, 1);
    if (window < 1 || !(share >= 0 && share <= 1))
      detail::refuse("window must be positive, and share between 0 and 1");
    Array<float> quantiles({n_rows, n_columns});
    float* out = quantiles.mutable_data();
    without_gil([&] {
      detail::moving_quantiles(values.data(), n_rows, n_columns, std::min(window, n_rows), share,
                               out);
    });
    return quantiles;
  });
}

}  // namespace pycaw::bindings
