// The estimators of one day's matrix.
#include "pycaw/estimators.hpp"

#include "arrays.hpp"
#include "pycaw/hayashi_yoshida.hpp"
#include "pycaw/jumps.hpp"

namespace pycaw::bindings {
namespace {

template <class... Options, class Estimator>
void bind_estimator(py::module_& module, const char* name, Estimator estimator) {
  module.def(name, [estimator](const StridedDoubles& log_prices, Options... options) {
    const MatrixView prices = as_matrix(log_prices, "log_prices");
    return to_numpy(without_gil([&] { return estimator(prices, options..., interruptible()); }));
  });
}

}  // namespace

void bind_estimators(py::module_& module) {
  using Bandwidth = std::optional<Index>;
  bind_estimator<>(module, "rv", rv);
  bind_estimator<Bandwidth, bool>(module, "msrvm", msrvm);
  bind_estimator<Bandwidth, bool>(module, "subsampled_rv", subsampled_rv);
  bind_estimator<Bandwidth, bool>(module, "two_scale", two_scale);
  bind_estimator<Bandwidth, bool>(module, "preaveraging", preaveraging);
  bind_estimator<Bandwidth>(module, "realized_kernel", realized_kernel);
  bind_estimator<bool>(module, "bipower", bipower);
  bind_estimator<Bandwidth, double, bool>(module, "truncated", truncated);
  bind_estimator<std::string>(
      module, "semicovariance",
      [](const MatrixView& prices, const std::string& signs, const Poll& poll) {
        if (signs == "mixed") return semicovariance(prices, Signs::mixed, poll);
        return semicovariance(prices, signs == "positive" ? Signs::positive : Signs::negative,
                              poll);
      });

  module.def("hayashi_yoshida", [](const std::vector<Timestamps>& times,
                                   const std::vector<Doubles>& log_prices) {
    const auto assets = as_assets(times, log_prices);
    return to_numpy(without_gil([&] { return hayashi_yoshida(assets, interruptible()); }));
  });
}

}  // namespace pycaw::bindings
