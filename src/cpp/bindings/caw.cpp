// The CAW likelihood, its multi-start search, and the process after a sample.
#include <optional>

#include "arrays.hpp"
#include "kernels.hpp"
#include "pycaw/detail/repair.hpp"

namespace pycaw::bindings {
namespace {

const double* checked_vector(const Doubles& array, Index size, const char* name) {
  if (as_vector(array, name).size() != size)
    detail::refuse(name, " must have ", size, " entries, not ", array.size());
  return array.data();
}

// From the numbers of `CawShape.spec`: p, q, form, intercept, initial, asymmetric and components.
CawSpec as_spec(const std::vector<Index>& codes) {
  CawSpec spec;
  const auto is_below = [&](int at, Index count) { return codes[at] >= 0 && codes[at] < count; };
  if (codes.size() < 6 || codes.size() > 6 + spec.components.size() || !is_below(2, 3) ||
      !is_below(3, 3) || !is_below(4, 2))
    detail::refuse("unknown model");
  spec = {codes[0],          codes[1],     Form(codes[2]), Intercept(codes[3]),
          Initial(codes[4]), codes[5] != 0};
  std::copy(codes.begin() + 6, codes.end(), spec.components.begin());
  spec.check();
  return spec;
}

std::unique_ptr<Likelihood> make_likelihood(const Doubles& matrices,
                                            const std::vector<Index>& codes,
                                            const std::optional<Doubles>& falls,
                                            const std::optional<Doubles>& target) {
  const MatrixSeries series = as_series(matrices, "matrices");
  const CawSpec spec = as_spec(codes);
  if (target && target->size() != (spec.asymmetric ? 2 : 1) * series.size * series.size)
    detail::refuse("the target must have the matrices' shape");
  const double* aim = target ? target->data() : nullptr;
  const double* fell = falls ? shaped(*falls, {series.days, series.size}, "falls") : nullptr;
  return without_gil(
      [&] { return kernels.new_likelihood(series, spec, aim, interruptible(), fell); });
}

py::tuple loglik(Likelihood& self, const Doubles& theta) {
  const double* at = checked_vector(theta, 1 + self.n_coefficients(), "theta");
  py::array_t<double> gradient(theta.size());
  double* out = gradient.mutable_data();
  const double value = without_gil([&] { return self.loglik(at, out, interruptible()); });
  return py::make_tuple(value, std::move(gradient));
}

py::tuple loss(Likelihood& self, const Doubles& coefficients) {
  const double* at = checked_vector(coefficients, self.n_coefficients(), "coefficients");
  Vector gradient = Vector::Zero(coefficients.size());
  const double value = without_gil([&] { return self.loss(at, gradient.data(), interruptible()); });
  return py::make_tuple(value, to_numpy(std::move(gradient)));
}

py::array filter(Likelihood& self, const Doubles& coefficients, Index first) {
  const double* at = checked_vector(coefficients, self.n_coefficients(), "coefficients");
  if (first < 0 || first > self.days) detail::refuse("day ", first, " is not in the sample");
  Doubles means = new_array({self.days - first, self.size, self.size});
  double* out = means.mutable_data();
  without_gil([&] { self.filter(at, first, out); });
  return means;
}

py::array stored_matrices(const Likelihood& self) {
  Doubles matrices = new_array({self.days, self.size, self.size});
  self.matrices(matrices.mutable_data());
  return matrices;
}

// The matrices of the process after the sample, and then its two of falls if it has them.
py::array process(Likelihood& self, const Doubles& coefficients) {
  const double* at = checked_vector(coefficients, self.n_coefficients(), "coefficients");
  const CawProcess last = without_gil([&] { return self.process(at); });
  const Index count = Index(last.matrices().size()) + (self.spec.asymmetric ? 2 : 0);
  Doubles state = new_array({count, self.size, self.size});
  double* out = state.mutable_data();
  for (const Matrix& matrix : last.matrices()) out = std::copy_n(matrix.data(), matrix.size(), out);
  out = std::copy_n(last.fall_share().data(), last.fall_share().size(), out);
  std::copy_n(last.fall_offset().data(), last.fall_offset().size(), out);
  return state;
}

// The next S of a stack of processes. A matrix that they share may lack leading axes.
py::array next_means(const std::vector<Index>& codes, const std::vector<Doubles>& matrices) {
  const CawSpec spec = as_spec(codes);
  if (Index(matrices.size()) != detail::ProcessLayout(spec).size)
    detail::refuse("the matrices are not those of this model");
  const Doubles* widest = &matrices[0];
  for (const Doubles& own : matrices) widest = own.ndim() > widest->ndim() ? &own : widest;
  const std::vector<Index> shape(widest->shape(), widest->shape() + widest->ndim());
  std::vector<const double*> firsts;
  std::vector<Index> sizes;
  for (const Doubles& own : matrices) {
    if (own.ndim() < 2 || shape.back() < 1 || shape.back() != shape.end()[-2] ||
        !std::equal(shape.end() - own.ndim(), shape.end(), own.shape()))
      detail::refuse("the matrices of a process must be square, and of one size");
    firsts.push_back(own.data());
    sizes.push_back(own.size());
  }
  py::array_t<double> means(shape);
  double* out = means.mutable_data();
  const Index r = shape.back(), total = means.size();
  without_gil([&] {
    detail::CawStep step(spec, r);
    std::vector<const double*> own(firsts.size());
    for (Index entry = 0; entry < total; entry += r * r) {
      for (std::size_t k = 0; k < own.size(); ++k) own[k] = firsts[k] + entry % sizes[k];
      step(own.data(), out + entry);
    }
  });
  return means;
}

using Start = std::pair<Doubles, std::optional<Doubles>>;

std::vector<CawCandidate> as_candidates(const std::vector<Start>& starts, Index n) {
  std::vector<CawCandidate> candidates(starts.size());
  for (std::size_t i = 0; i < starts.size(); ++i) {
    candidates[i].x = Eigen::Map<const Vector>(checked_vector(starts[i].first, n, "a start"), n);
    if (const std::optional<Doubles>& h = starts[i].second)
      candidates[i].inverse_hessian =
          Eigen::Map<const Matrix>(shaped(*h, {n, n}, "an inverse Hessian"), n, n);
  }
  return candidates;
}

// From (coefficients, inverse Hessian or None) to (loss, coefficients, inverse Hessian or None,
// largest absolute gradient, steps, evaluations).
py::list search(const Likelihood& self, const std::vector<Start>& starts, double tolerance,
                Index most_steps, Index n_threads) {
  std::vector<CawCandidate> candidates = as_candidates(starts, self.n_coefficients());
  without_gil([&] { self.search(candidates, tolerance, most_steps, n_threads, interruptible()); });
  py::list found;
  for (CawCandidate& end : candidates) {
    py::object h = py::none();
    if (end.inverse_hessian.size() > 0) h = to_numpy(std::move(end.inverse_hessian));
    found.append(py::make_tuple(end.value, to_numpy(std::move(end.x)), h, end.largest_gradient,
                                end.steps, end.evaluations));
  }
  return found;
}

// The matrices in units that make each series' mean absolute variance one, and those units' roots.
py::tuple unit_variances(const Doubles& matrices) {
  const MatrixSeries series = as_series(matrices, "matrices");
  Doubles scaled = new_array({series.days, series.size, series.size});
  Vector sd;
  without_gil([&, out = scaled.mutable_data()] {
    sd = detail::typical_sd(series);
    detail::to_unit_variances(series, sd, out);
  });
  return py::make_tuple(std::move(scaled), to_numpy(std::move(sd)));
}

}  // namespace

void bind_caw(py::module_& module) {
  py::class_<Likelihood>(module, "CawLikelihood", py::module_local())
      .def(py::init(&make_likelihood))
      .def("loglik", loglik)
      .def("loss", loss)
      .def("filter", filter)
      .def("matrices", stored_matrices)
      .def("process", process)
      .def("search", search)
      .def("mean_loglik", &Likelihood::mean_loglik)
      .def("best_nu", &Likelihood::best_nu);
  module.def("caw_next_means", next_means);
  module.def("unit_variances", unit_variances);
}

}  // namespace pycaw::bindings
