// The CAW likelihood and its multi-start search.
#include <mutex>
#include <optional>

#include "arrays.hpp"
#include "pycaw/caw_search.hpp"

namespace pycaw::bindings {
namespace {

// Keeps a workspace between calls. A second thread gets a fresh one rather than wait.
class Likelihood : public CawLikelihood {
 public:
  using CawLikelihood::CawLikelihood;

  template <class Work>
  auto with_workspace(const Work& work) {
    return without_gil([&] {
      const std::unique_lock<std::mutex> lock(mutex_, std::try_to_lock);
      if (lock) return work(workspace_);
      Workspace fresh;
      return work(fresh);
    });
  }

 private:
  std::mutex mutex_;
  Workspace workspace_;
};

const double* checked_vector(const Doubles& array, Index size, const char* name) {
  if (as_vector(array, name).size() != size)
    detail::refuse(name, " must have ", size, " entries, not ", array.size());
  return array.data();
}

CawSpec checked_spec(Index p, Index q, int form, int intercept) {
  if (form < 0 || form > 2 || intercept < 0 || intercept > 2) detail::refuse("unknown model");
  return {p, q, Form(form), Intercept(intercept)};
}

std::unique_ptr<Likelihood> make_likelihood(const Doubles& matrices, Index p, Index q, int form,
                                            int intercept, const std::optional<Doubles>& target) {
  const MatrixSeries series = as_series(matrices, "matrices");
  if (target && target->size() != series.size * series.size)
    detail::refuse("the target must have the matrices' shape");
  const CawSpec spec = checked_spec(p, q, form, intercept);
  const double* aim = target ? target->data() : nullptr;
  return without_gil(
      [&] { return std::make_unique<Likelihood>(series, spec, aim, interruptible()); });
}

py::tuple loglik(Likelihood& self, const Doubles& theta) {
  const double* at = checked_vector(theta, 1 + self.n_coefficients(), "theta");
  py::array_t<double> gradient(theta.size());
  double* out = gradient.mutable_data();
  const double value = self.with_workspace(
      [&](auto& workspace) { return self(at, out, workspace, interruptible()); });
  return py::make_tuple(value, std::move(gradient));
}

py::tuple loss(Likelihood& self, const Doubles& coefficients) {
  const double* at = checked_vector(coefficients, self.n_coefficients(), "coefficients");
  Vector gradient = Vector::Zero(coefficients.size());
  const double value = self.with_workspace(
      [&](auto& workspace) { return self.loss(at, gradient.data(), workspace, interruptible()); });
  return py::make_tuple(value, to_numpy(std::move(gradient)));
}

py::array filter(Likelihood& self, const Doubles& coefficients, Index first) {
  const double* at = checked_vector(coefficients, self.n_coefficients(), "coefficients");
  if (first < 0 || first > self.days()) detail::refuse("day ", first, " is not in the sample");
  py::array_t<double> means({self.days() - first, self.size(), self.size()});
  double* out = means.mutable_data();
  self.with_workspace([&](auto& workspace) { self.filter(at, first, out, workspace); });
  return means;
}

py::array stored_matrices(const Likelihood& self) {
  py::array_t<double> matrices({self.days(), self.size(), self.size()});
  self.matrices(matrices.mutable_data());
  return matrices;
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
  without_gil(
      [&] { descend(self, candidates, tolerance, most_steps, n_threads, interruptible()); });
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
  const Index n = series.days, r = series.size;
  Vector sd = Vector::Zero(r);
  py::array_t<double> scaled({n, r, r});
  Eigen::Map<Matrix> out(scaled.mutable_data(), n, r * r);
  without_gil([&] {
    for (Index t = 0; t < n; ++t)
      for (Index i = 0; i < r; ++i) sd[i] += std::abs(series[t](i, i));
    sd = (sd / double(n)).cwiseSqrt();
    const Matrix inverse = sd.lazyProduct(sd.transpose()).cwiseInverse();
    for (Index t = 0; t < n; ++t)
      for (Index e = 0; e < r * r; ++e) out(t, e) = series[t].data()[e] * inverse.data()[e];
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
      .def("search", search)
      .def("mean_loglik", &Likelihood::mean_loglik)
      .def("best_nu", &Likelihood::best_nu);
  module.def("unit_variances", unit_variances);
}

}  // namespace pycaw::bindings
