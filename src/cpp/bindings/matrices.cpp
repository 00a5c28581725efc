// Work on a whole series of matrices.
#include <optional>

#include "arrays.hpp"
#include "kernels.hpp"

namespace pycaw::bindings {

namespace {

// The rows (first, stop) of `windows`, which must each hold some of so many days.
const std::int64_t* checked_windows(const Timestamps& windows, Index n, Index days) {
  const std::int64_t* rows = shaped(windows, {n, 2}, "windows");
  for (Index i = 0; i < n; ++i)
    if (rows[2 * i] < 0 || rows[2 * i + 1] <= rows[2 * i] || rows[2 * i + 1] > days)
      detail::refuse("window ", i, " is not in the series");
  return rows;
}

py::array running_totals(const Doubles& start, const Doubles& terms) {
  const Index n = extent(terms, 2, 0), size = terms.shape(1);
  const double *before = shaped(start, {size}, "start"), *term = terms.data();
  Doubles totals = new_array({n, size});
  double* out = totals.mutable_data();
  without_gil([&] { detail::running_totals(before, term, n, size, out); });
  return totals;
}

py::array mapped_products(const Doubles& rows, const Doubles& start, Index n_known,
                          const Timestamps& windows, const Doubles& maps) {
  const Index days = extent(rows, 2, 0), size = rows.shape(1);
  const Index n = extent(maps, 3, 0), block = maps.shape(1), k = maps.shape(2);
  if (block < 1 || k < 1 || size % block != 1 % block || size < 1 || n_known < 0)
    detail::refuse("the maps do not fit the rows");
  const detail::Windows ranges{checked_windows(windows, n, days), n};
  const Eigen::Map<const Matrix> known(shaped(start, {size, size}, "start"), size, size);
  const Index width = 1 + (size - 1) / block * k;
  Doubles products = new_array({n, width, width});
  double* out = products.mutable_data();
  without_gil([&] {
    kernels.mapped_products({rows.data(), days, size}, known, n_known, ranges, maps.data(), block,
                            k, out, interruptible());
  });
  return products;
}

py::array discounted_sums(const Doubles& values, const Timestamps& windows, double decay) {
  const Index days = extent(values, 2, 0), n = extent(windows, 2, 0);
  const detail::Windows rows{checked_windows(windows, n, days), n};
  const Eigen::Map<const Matrix> all(values.data(), days, values.shape(1));
  return to_numpy(
      without_gil([&] { return kernels.discounted_sums(all, rows, decay, interruptible()); }));
}

py::array mean_exponentials(const Doubles& terms, const Timestamps& windows,
                            const Doubles& slopes) {
  const Index days = extent(terms, 3, 1), d = terms.shape(2), n = extent(windows, 2, 0);
  if (d < 1) detail::refuse("the terms are empty");
  const detail::Windows rows{checked_windows(windows, n, days), n};
  const detail::ConstMap all(shaped(terms, {4, days, d}, "terms"), 4, days * d);
  const double* each = shaped(slopes, {n, 3}, "slopes");
  return to_numpy(
      without_gil([&] { return kernels.mean_exponentials(all, d, rows, each, interruptible()); }));
}

// Returns the products, the sums and the last month's sums, once `first` days and each later one
// have been added.
py::tuple har_sums(const Doubles& values, Index week, Index month, const Doubles& products,
                   const Doubles& sums, Index first) {
  const Index days = extent(values, 2, 0), n = values.shape(1), count = days - month - first + 1;
  if (week < 1 || month < week || first < 0 || count < 1) detail::refuse("too few days");
  const double *start = shaped(products, {4, 4}, "products"),
               *totals = shaped(sums, {4, n}, "sums");
  Doubles all_products = new_array({count, 4, 4}), all_sums = new_array({count, 4, n});
  Doubles months = new_array({count, n});
  const detail::HarSums out{all_products.mutable_data(), all_sums.mutable_data(),
                            months.mutable_data()};
  without_gil(
      [&] { kernels.har_sums({values.data(), days, n}, week, month, start, totals, first, out); });
  return py::make_tuple(std::move(all_products), std::move(all_sums), std::move(months));
}

py::array project_again(const Projection& self, Index first, Index stop, const Doubles& loadings) {
  const Index r = extent(loadings, 2, 1);
  const double* axes = shaped(loadings, {self.size, r}, "loadings");
  if (first < 0 || stop < first || stop > self.days || r < 1)
    detail::refuse("the days are not in the series, or there is no factor");
  Doubles factors = new_array({stop - first, r, r});
  double* out = factors.mutable_data();
  without_gil([&] { self.project(first, stop, axes, r, out); });
  return factors;
}

// Returns (returns, extra variances, unexplained covariance), and writes the matrix to `out`. The
// last can be given back as `known` for another day with the same assets.
py::tuple fill_day(const Timestamps& present, const std::optional<Doubles>& matrix,
                   const std::optional<Doubles>& returns, const Doubles& precision,
                   const std::optional<Doubles>& known, const Doubles& units, double ridge,
                   double spike, bool correlated, std::optional<Doubles> out) {
  const Index d = extent(units, 1, 0), k = extent(present, 1, 0);
  const Index n = returns ? extent(*returns, 2, 0) : 0;
  detail::PartialDay day{{},
                         {},
                         {matrix ? shaped(*matrix, {k, k}, "the matrix") : nullptr, k, k},
                         {returns ? shaped(*returns, {n, k}, "the returns") : nullptr, n, k}};
  for (Index i = 0, j = 0; i < d; ++i) {
    const bool is_present = j < k && present.data()[j] == i;
    (is_present ? day.present : day.absent).push_back(i);
    j += is_present;
  }
  const Index a = Index(day.absent.size());
  if (a != d - k) detail::refuse("the present assets must be increasing positions");
  const detail::ConstMap rows(shaped(precision, {d, d}, "the precision"), d, d);
  Matrix unexplained;
  if (known) unexplained = detail::ConstMap(shaped(*known, {a, a}, "known"), a, a);
  if (out) shaped(*out, {d, d}, "out");
  Doubles wide = new_array({n, d}), extra = new_array({d});
  double *to_wide = wide.mutable_data(), *to_extra = extra.mutable_data();
  double* to_matrix = out ? out->mutable_data() : nullptr;
  const auto expected = as_vector(units, "units");
  without_gil([&] {
    if (!known) unexplained = kernels.unexplained_covariance(rows, day.absent);
    kernels.fill_day(day, rows, unexplained, expected, {ridge, spike, correlated}, to_extra,
                     to_wide, to_matrix);
  });
  return py::make_tuple(std::move(wide), std::move(extra), to_numpy(std::move(unexplained)));
}

}  // namespace

void bind_matrices(py::module_& module) {
  module.def("running_totals", running_totals);
  module.def("mapped_products", mapped_products);
  module.def("discounted_sums", discounted_sums);
  module.def("mean_exponentials", mean_exponentials);
  module.def("har_sums", har_sums);
  module.def("fill_day", fill_day);

  py::class_<Projection>(module, "RepeatedProjection", py::module_local())
      .def(py::init([](const Doubles& matrices) {
        return kernels.new_projection(as_series(matrices, "matrices"));
      }))
      .def("__call__", project_again);

  module.def("project", [](const Doubles& matrices, const StridedDoubles& loadings) {
    const MatrixSeries series = as_series(matrices, "matrices");
    const MatrixView a = as_matrix(loadings, "loadings");
    Doubles factors = new_array({series.days, a.cols, a.cols});
    double* out = factors.mutable_data();
    without_gil([&] { kernels.project(series, a, out, interruptible()); });
    return factors;
  });

  module.def("positive_definite", [](const Doubles& matrices, double margin) {
    const MatrixSeries series = as_series(matrices, "matrices");
    return to_numpy(
        without_gil([&] { return kernels.positive_definite(series, margin, interruptible()); }));
  });
}

}  // namespace pycaw::bindings
