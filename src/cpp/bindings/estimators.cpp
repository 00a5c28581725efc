// The estimators of one day's matrix.
#include "arrays.hpp"
#include "kernels.hpp"

namespace pycaw::bindings {
namespace {

// `estimator` is an entry of the table, and is read at each call.
template <class... Options, class Estimator>
void bind_estimator(py::module_& module, const char* name, const Estimator& estimator) {
  module.def(name, [&estimator](const StridedDoubles& log_prices, Options... options) {
    const MatrixView prices = as_matrix(log_prices, "log_prices");
    return to_numpy(without_gil([&] { return estimator(prices, options..., interruptible()); }));
  });
}

Matrix named_semicovariance(const MatrixView& prices, const std::string& name, const Poll& poll) {
  const Signs alike = name == "positive" ? Signs::positive : Signs::negative;
  return day_kernels.semicovariance(prices, name == "mixed" ? Signs::mixed : alike, poll);
}

}  // namespace

void bind_estimators(py::module_& module) {
  using Bandwidth = std::optional<Index>;
  bind_estimator<>(module, "rv", day_kernels.rv);
  bind_estimator<Bandwidth, bool>(module, "msrvm", day_kernels.msrvm);
  bind_estimator<Bandwidth, bool>(module, "subsampled_rv", day_kernels.subsampled_rv);
  bind_estimator<Bandwidth, bool>(module, "two_scale", day_kernels.two_scale);
  bind_estimator<Bandwidth, bool>(module, "preaveraging", day_kernels.preaveraging);
  bind_estimator<Bandwidth>(module, "realized_kernel", day_kernels.realized_kernel);
  bind_estimator<bool>(module, "bipower", day_kernels.bipower);
  bind_estimator<Bandwidth, double, bool>(module, "truncated", day_kernels.truncated);
  bind_estimator<std::string>(module, "semicovariance", named_semicovariance);

  module.def("hayashi_yoshida",
             [](const std::vector<Timestamps>& times, const std::vector<Doubles>& log_prices) {
               const auto assets = as_assets(times, log_prices);
               return to_numpy(without_gil(
                   [&] { return day_kernels.hayashi_yoshida(assets, interruptible()); }));
             });
}

}  // namespace pycaw::bindings
