// The Blend forecaster's loops, each over many days.
#include "arrays.hpp"
#include "kernels.hpp"

namespace pycaw::bindings {
namespace {

using detail::kDecays;

py::tuple advance_averages(const Doubles& decays, const Doubles& means, const Doubles& mass,
                           const Doubles& values, bool every_day) {
  const Index n = extent(values, 2, 0), size = values.shape(1);
  if (n < 1) detail::refuse("there are no days to average");
  const Eigen::Map<const Matrix> arrivals(values.data(), n, size);
  const double* rates = shaped(decays, {kDecays}, "decays");
  const double* before = shaped(means, {kDecays, size}, "means");
  Vector total = Eigen::Map<const Vector>(shaped(mass, {kDecays}, "mass"), kDecays);
  Doubles after = new_array({every_day ? n : 1, Index(kDecays), size});
  double* out = after.mutable_data();
  without_gil(
      [&] { kernels.advance_averages(rates, before, total.data(), arrivals, every_day, out); });
  return py::make_tuple(std::move(after), to_numpy(std::move(total)));
}

py::array best_weights(const Doubles& errors, const Doubles& prior, const Doubles& strengths) {
  const Index n = extent(errors, 3, 0), k = extent(prior, 1, 0);
  if (k > detail::kMostWeights) detail::refuse("too many weights");
  const double *forms = shaped(errors, {n, k, k}, "errors"), *centre = prior.data();
  const double* strength = shaped(strengths, {n}, "strengths");
  Matrix weights(n, k);
  without_gil([&] {
    for (Index i = 0; i < n; ++i)
      detail::best_weights(forms + i * k * k, centre, int(k), strength[i], weights.data() + i * k);
  });
  return to_numpy(std::move(weights));
}

py::array hedge_matrices(const Doubles& matrices, const Doubles& scale, const Doubles& hedges,
                         const Doubles& betas, const Doubles& diagonals) {
  const MatrixSeries series = as_series(matrices, "matrices");
  const Index n = series.days, d = series.size;
  const double *s = shaped(scale, {n, d}, "scale"), *h = shaped(hedges, {n, d}, "hedges");
  const double *b = shaped(betas, {n, d}, "betas"), *v = shaped(diagonals, {n, d}, "diagonals");
  Doubles hedged = new_array({n, d, d});
  double* out = hedged.mutable_data();
  without_gil([&] {
    for (Index t = 0, at = 0; t < n; ++t, at += d)
      kernels.hedge_matrix(series[t].data(), d, s + at, h + at, b + at, v + at, out + at * d);
  });
  return hedged;
}

// From (n, 4, d, d) means and (n, h, 5) weights to (n h, d, d) correlations and (n h, d) variances.
py::tuple blend_correlations(const Doubles& means, const Doubles& weights) {
  const Index n = extent(means, 4, 0), d = means.shape(2), h = extent(weights, 3, 1);
  const double* averages = shaped(means, {n, kDecays, d, d}, "means");
  const double* each = shaped(weights, {n, h, kDecays + 1}, "weights");
  Doubles corr = new_array({n * h, d, d});
  Matrix variances(n * h, d);
  double* out = corr.mutable_data();
  without_gil([&] {
    const Poll poll = interruptible();
    Vector scratch(d);
    for (Index i = 0; i < n * h; ++i) {
      if (d > 16) detail::call(poll);
      kernels.blend_correlations(averages + i / h * kDecays * d * d, d, each + i * (kDecays + 1),
                                 out + i * d * d, variances.data() + i * d, scratch.data());
    }
  });
  return py::make_tuple(std::move(corr), to_numpy(std::move(variances)));
}

py::array error_products(const Doubles& days, const Doubles& means, const Doubles& forecasts) {
  const MatrixSeries series = as_series(days, "days");
  const Index n = series.days, d = series.size, k = detail::kMostWeights;
  const double* averages = shaped(means, {n, kDecays, d, d}, "means");
  const double* blends = shaped(forecasts, {n, d, d}, "forecasts");
  Doubles products = new_array({n, k, k});
  double* out = products.mutable_data();
  without_gil([&] { kernels.error_products(series, averages, blends, out); });
  return products;
}

// Also raises `longest` to the most returns that a day has.
std::vector<detail::Returns> as_returns(const std::vector<Doubles>& days, Index d, Index& longest) {
  std::vector<detail::Returns> returns;
  for (const Doubles& day : days) {
    const Index n = extent(day, 2, 0);
    returns.emplace_back(shaped(day, {n, d}, "a day's returns"), n, d);
    longest = std::max(longest, n);
  }
  return returns;
}

// The (days, 4, d + 1) sums and the (days, intervals) activity, which is zero after a day's end.
py::tuple sum_intraday(const std::vector<Doubles>& days, const Doubles& weights,
                       const Doubles& per_variance) {
  const Index n = Index(days.size()), d = extent(weights, 2, 1);
  Index longest = 0;
  const std::vector<detail::Returns> returns = as_returns(days, d, longest);
  const double* w = shaped(weights, {n, d}, "weights");
  const double* v = shaped(per_variance, {n, d}, "per_variance");
  Doubles sums = new_array({n, Index(detail::kIntradaySums), d + 1});
  Matrix activity = Matrix::Zero(n, longest);
  double* out = sums.mutable_data();
  without_gil([&] {
    for (Index t = 0; t < n; ++t)
      kernels.sum_intraday(returns[t], {w + t * d, d}, {v + t * d, d},
                           out + t * detail::kIntradaySums * (d + 1),
                           activity.data() + t * longest);
  });
  return py::make_tuple(std::move(sums), to_numpy(std::move(activity)));
}

// (days, intervals, d), zero after a day's end. Intervals without a weight get the last one.
py::array robust_residuals(const std::vector<Doubles>& days, const Doubles& scale,
                           const Doubles& market, const Doubles& hedged_betas,
                           const Doubles& variances, const Doubles& targets,
                           const Doubles& interval_weights, double limit) {
  const Index n = Index(days.size()), d = extent(market, 1, 0);
  const Index known = extent(interval_weights, 1, 0);
  if (known < 1) detail::refuse("the intervals have no weights");
  Index longest = known;
  const std::vector<detail::Returns> returns = as_returns(days, d, longest);
  Vector weights = Vector::Constant(longest, interval_weights.data()[known - 1]);
  std::copy_n(interval_weights.data(), known, weights.data());
  const double *s = shaped(scale, {n, d}, "scale"), *b = shaped(hedged_betas, {n, d}, "betas");
  const double *v = shaped(variances, {n, d}, "variances"), *m = market.data();
  const double* aim = shaped(targets, {n, d}, "targets");
  Doubles rows = new_array({n, longest, d});
  double* out = rows.mutable_data();
  without_gil([&] {
    for (Index t = 0, at = 0; t < n; ++t, at += d, out += longest * d) {
      kernels.robust_residuals(
          returns[t],
          {{s + at, d}, {m, d}, {b + at, d}, {v + at, d}, {aim + at, d}, weights.data(), limit},
          out);
      std::fill(out + returns[t].size(), out + longest * d, 0.0);
    }
  });
  return rows;
}

}  // namespace

void bind_blend(py::module_& module) {
  module.def("advance_averages", advance_averages);
  module.def("best_weights", best_weights);
  module.def("hedge_matrices", hedge_matrices);
  module.def("blend_correlations", blend_correlations);
  module.def("error_products", error_products);
  module.def("sum_intraday", sum_intraday);
  module.def("robust_residuals", robust_residuals);
}

}  // namespace pycaw::bindings
