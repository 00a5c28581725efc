// Types that every kernel shares.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <functional>
#include <stdexcept>
#include <string>

static_assert(EIGEN_VERSION_AT_LEAST(3, 4, 0), "pycaw needs Eigen 3.4 or newer");

namespace pycaw {

using Index = Eigen::Index;
using Matrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Vector = Eigen::VectorXd;
using Times = Eigen::Matrix<std::int64_t, Eigen::Dynamic, 1>;
using Mask = Eigen::Matrix<bool, Eigen::Dynamic, 1>;
using VectorRef = Eigen::Ref<const Vector>;
using TimesRef = Eigen::Ref<const Times>;

// A matrix in anyone's memory, in any storage order. It converts from any Eigen matrix or map.
struct MatrixView {
  const double* data;
  Index rows, cols, row_stride, col_stride;

  MatrixView(const double* first, Index n_rows, Index n_cols, Index row_step, Index col_step)
      : data(first), rows(n_rows), cols(n_cols), row_stride(row_step), col_stride(col_step) {}

  template <class Derived>
  MatrixView(const Eigen::DenseBase<Derived>& m)
      : MatrixView(m.derived().data(), m.rows(), m.cols(), m.derived().rowStride(),
                   m.derived().colStride()) {}

  double operator()(Index i, Index j) const { return data[i * row_stride + j * col_stride]; }
};

// `days` symmetric matrices of `size` x `size`, one after the other.
struct MatrixSeries {
  const double* data;
  Index days, size;

  Eigen::Map<const Matrix> operator[](Index t) const {
    return {data + t * size * size, size, size};
  }
};

// One asset's prices for a day, in anyone's memory.
struct Ticks {
  const std::int64_t* times;
  const double* prices;
  Index size;
};

// Thrown for any input that a kernel cannot use.
class InputError : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

// Long kernels call this often, on the caller's thread. It may throw to abandon the work.
using Poll = std::function<void()>;

namespace detail {

inline void append(std::string& text, const char* part) { text += part; }
inline void append(std::string& text, Index part) { text += std::to_string(part); }

template <class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  std::string message;
  (append(message, parts), ...);
  throw InputError(message);
}

inline void call(const Poll& poll) {
  if (poll) poll();
}

}  // namespace detail
}  // namespace pycaw
