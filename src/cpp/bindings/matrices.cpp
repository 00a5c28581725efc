// Work on a whole series of matrices.
#include "arrays.hpp"
#include "pycaw/definiteness.hpp"
#include "pycaw/factors.hpp"

namespace pycaw::bindings {

void bind_matrices(py::module_& module) {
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
