// Between NumPy and the kernels. `pycaw.kernels` has converted the types; shapes are checked here.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "gil.hpp"
#include "pycaw/common.hpp"

namespace pycaw::bindings {

namespace py = pybind11;

// Only arrays that are strided, misaligned or of another type are copied.
inline constexpr int kAligned = py::detail::npy_api::NPY_ARRAY_ALIGNED_;
template <class T>
using Array = py::array_t<T, py::array::c_style | kAligned>;
using Doubles = Array<double>;
using Timestamps = Array<std::int64_t>;
using StridedDoubles = py::array_t<double, kAligned>;

void bind_blend(py::module_& module);
void bind_c_api(py::module_& module);
void bind_caw(py::module_& module);
void bind_columns(py::module_& module);
void bind_estimators(py::module_& module);
void bind_files(py::module_& module);
void bind_grouping(py::module_& module);
void bind_matrices(py::module_& module);
void bind_sampling(py::module_& module);
void bind_ticks(py::module_& module);

// The helpers that many bindings call are not inlined, which keeps the build short.
PYBIND11_NOINLINE Doubles new_array(std::initializer_list<Index> shape) {
  return Doubles(std::vector<Index>(shape));
}

PYBIND11_NOINLINE void require_dimensions(const py::array& array, Index wanted, const char* name) {
  if (array.ndim() != wanted)
    detail::refuse(name, " must have ", wanted, " dimension", wanted == 1 ? "" : "s", ", not ",
                   array.ndim());
}

// The length along `axis` of an array that must have so many dimensions.
PYBIND11_NOINLINE Index extent(const py::array& array, Index dimensions, Index axis) {
  require_dimensions(array, dimensions, "an array");
  return array.shape(axis);
}

PYBIND11_NOINLINE void require_shape(const py::array& array, std::initializer_list<Index> shape,
                                     const char* name) {
  require_dimensions(array, Index(shape.size()), name);
  if (!std::equal(shape.begin(), shape.end(), array.shape()))
    detail::refuse(name, " has the wrong shape");
}

// The entries of an array that must have exactly this shape.
template <class T>
const T* shaped(const Array<T>& array, std::initializer_list<Index> shape, const char* name) {
  require_shape(array, shape, name);
  return array.data();
}

template <class T>
Eigen::Map<const Eigen::Matrix<T, Eigen::Dynamic, 1>> as_vector(const Array<T>& array,
                                                                const char* name) {
  require_dimensions(array, 1, name);
  return {array.data(), array.size()};
}

PYBIND11_NOINLINE MatrixView as_matrix(const StridedDoubles& array, const char* name) {
  require_dimensions(array, 2, name);
  constexpr Index size = sizeof(double);
  return {array.data(), array.shape(0), array.shape(1), array.strides(0) / size,
          array.strides(1) / size};
}

PYBIND11_NOINLINE MatrixSeries as_series(const Doubles& array, const char* name) {
  require_dimensions(array, 3, name);
  if (array.shape(1) != array.shape(2))
    detail::refuse(name, " must be square, not ", array.shape(1), " x ", array.shape(2));
  return {array.data(), array.shape(0), array.shape(1)};
}

PYBIND11_NOINLINE std::vector<Ticks> as_assets(const std::vector<Timestamps>& times,
                                               const std::vector<Doubles>& prices) {
  if (times.size() != prices.size())
    detail::refuse("there are times for ", Index(times.size()), " assets and prices for ",
                   Index(prices.size()));
  std::vector<Ticks> assets;
  for (std::size_t j = 0; j < times.size(); ++j) {
    const Index n = as_vector(times[j], "each asset's times").size();
    if (as_vector(prices[j], "each asset's prices").size() != n)
      detail::refuse("asset ", Index(j), " has ", n, " times for ", prices[j].size(), " prices");
    assets.push_back({times[j].data(), prices[j].data(), n});
  }
  return assets;
}

// The assets of rows that lie asset after asset. Asset j has those from offsets[j] to the next.
inline std::vector<Ticks> split_assets(const Ticks& all, const std::int64_t* offsets,
                                       Index n_assets) {
  std::vector<Ticks> assets;
  for (Index j = 0; j < n_assets; ++j) {
    const Index first = offsets[j], stop = offsets[j + 1];
    if (first < 0 || stop <= first || stop > all.size)
      detail::refuse("asset ", j, " has no prices, or lies outside the rows");
    assets.push_back({all.times + first, all.prices + first, stop - first});
  }
  return assets;
}

// Hands an Eigen vector or matrix to NumPy without copying it.
template <class Dense>
PYBIND11_NOINLINE py::array to_numpy(Dense dense) {
  using Scalar = typename Dense::Scalar;
  auto owned = std::make_unique<Dense>(std::move(dense));
  const py::capsule owner(owned.get(), [](void* held) { delete static_cast<Dense*>(held); });
  const Dense& m = *owned.release();
  constexpr Index size = sizeof(Scalar);
  if constexpr (Dense::IsVectorAtCompileTime) return py::array_t<Scalar>(m.size(), m.data(), owner);
  return py::array_t<Scalar>({m.rows(), m.cols()}, {m.rowStride() * size, m.colStride() * size},
                             m.data(), owner);
}

}  // namespace pycaw::bindings
