// The CAW likelihood, its multi-start search, and a backtest's warm refits.
#include <mutex>

#include "arrays.hpp"
#include "pycaw/caw_search.hpp"
#include "pycaw/detail/caw_refits.hpp"

namespace pycaw::bindings {
namespace {

// Keeps a workspace between calls. A second thread gets a fresh one rather than wait.
class Likelihood : public CawLikelihood {
 public:
  using CawLikelihood::CawLikelihood;

  template <class Work>
  auto with_workspace(const Work& work) {
    const py::gil_scoped_release released;
    const std::unique_lock<std::mutex> lock(mutex_, std::try_to_lock);
    if (lock) return work(workspace_);
    Workspace fresh;
    return work(fresh);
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

// Refits `windows`, rows of (first, stop, until), the first of which has its optimum in `starts`.
// Returns (coefficients, mean log-likelihoods, forecasts), up to one that needs fresh starts.
py::tuple refit_caw(const Doubles& matrices, const std::optional<Doubles>& loadings,
                    const Timestamps& windows, const std::vector<Start>& starts, Index p, Index q,
                    int form, int intercept, Index horizon, double tolerance, double converged,
                    Index most_steps, double same_loss, double near_loss, double vanished,
                    double margin) {
  const MatrixSeries series = as_series(matrices, "matrices");
  const Index n = extent(windows, 2, 0), d = series.size;
  const Index r = loadings ? extent(*loadings, 3, 2) : d;
  const double* axes = loadings ? shaped(*loadings, {n, d, r}, "loadings") : nullptr;
  const std::int64_t* row = shaped(windows, {n, 3}, "windows");
  const CawSpec spec = checked_spec(p, q, form, intercept);
  if (starts.empty() || horizon < 1 || r < 1) detail::refuse("there is nothing to refit");
  std::vector<detail::CawWindow> plan;
  Index n_origins = 0;
  for (Index i = 0; i < n; ++i, row += 3) {
    if (row[0] < 0 || row[1] <= row[0] || row[2] <= row[1] || row[2] > series.days + 1)
      detail::refuse("window ", i, " is not in the series");
    plan.push_back(
        {Index(row[0]), Index(row[1]), Index(row[2]), axes ? axes + i * d * r : nullptr});
    n_origins += row[2] - row[1];
  }
  detail::CawRefits refit(
      series, r,
      {spec, tolerance, converged, most_steps, same_loss, near_loss, vanished, margin, horizon},
      as_candidates(starts, spec.n_coefficients(r)));
  Matrix coefficients(n, spec.n_coefficients(r));
  Vector logliks(n);
  py::array_t<double> forecasts({n_origins, horizon, r, r});
  double* out = forecasts.mutable_data();
  Index done = 0, made = 0;
  without_gil([&] {
    const Poll poll = interruptible();
    for (; done < n; ++done) {
      const auto found = refit(plan[done], done == 0, out + made * horizon * r * r, poll);
      if (!found) break;
      coefficients.row(done) = found->coefficients;
      logliks[done] = found->mean_loglik;
      made += plan[done].until - plan[done].stop;
    }
  });
  return py::make_tuple(to_numpy(Matrix(coefficients.topRows(done))),
                        to_numpy(Vector(logliks.head(done))), forecasts[py::slice(0, made, 1)]);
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
  module.def("refit_caw", refit_caw);
}

}  // namespace pycaw::bindings
