// Work on a whole series of matrices.
#include "arrays.hpp"
#include "pycaw/definiteness.hpp"
#include "pycaw/factors.hpp"

namespace pycaw::bindings {

namespace {

// For each window, a row (first, stop) of days, the mean over it of exp(weights . terms), where
// `terms` is k x days x d and `weights` windows x k.
Matrix mean_exponentials(const double* terms, Index k, Index days, Index d,
                         const std::int64_t* windows, const double* weights, Index n,
                         const Poll& poll) {
  const Index chunk = std::max<Index>(1, 1024 / d);
  Matrix means = Matrix::Zero(n, d);
  // Always of one length, so that no entry's rounding depends on how many days follow it.
  Eigen::ArrayXd buffer = Eigen::ArrayXd::Zero((chunk * d + 7) / 8 * 8);
  for (Index i = 0; i < n; ++i, windows += 2, weights += k) {
    detail::call(poll);
    double* mean = &means(i, 0);
    for (Index first = windows[0]; first < windows[1]; first += chunk) {
      const Index size = std::min<Index>(chunk, windows[1] - first) * d;
      buffer.setZero();
      for (Index j = 0; j < k; ++j) {
        const double *term = terms + j * days * d + first * d, weight = weights[j];
        for (Index e = 0; e < size; ++e) buffer[e] += weight * term[e];
      }
      buffer = buffer.exp();
      for (Index e = 0; e < size; e += d)
        for (Index j = 0; j < d; ++j) mean[j] += buffer[e + j];
    }
    means.row(i) /= double(windows[1] - windows[0]);
  }
  return means;
}

}  // namespace

void bind_matrices(py::module_& module) {
  module.def(
      "mean_exponentials", [](const Doubles& terms, const Stamps& windows, const Doubles& weights) {
        const Index k = extent(terms, 3, 0), days = terms.shape(1), d = terms.shape(2);
        const Index n = extent(windows, 2, 0);
        const std::int64_t* rows = shaped(windows, {n, 2}, "windows");
        const double* each = shaped(weights, {n, k}, "weights");
        for (Index i = 0; i < n; ++i)
          if (d < 1 || rows[2 * i] < 0 || rows[2 * i + 1] <= rows[2 * i] || rows[2 * i + 1] > days)
            detail::refuse("window ", i, " is not in the series");
        return to_numpy(without_gil([&] {
          return mean_exponentials(terms.data(), k, days, d, rows, each, n, interruptible());
        }));
      });

  module.def("project", [](const Doubles& matrices, const StridedDoubles& loadings) {
    const MatrixSeries series = as_series(matrices, "matrices");
    const MatrixView a = as_matrix(loadings, "loadings");
    py::array_t<double> factors({series.days, a.cols, a.cols});
    double* out = factors.mutable_data();
    without_gil([&] { project(series, a, out, interruptible()); });
    return factors;
  });

  module.def("positive_definite", [](const Doubles& matrices, double margin) {
    const MatrixSeries series = as_series(matrices, "matrices");
    return to_numpy(
        without_gil([&] { return positive_definite(series, margin, interruptible()); }));
  });
}

}  // namespace pycaw::bindings
