// The CAW recursion on packed days, and its adjoint, which gives the gradient in one pass back.
#pragma once

#include <type_traits>

#include "pycaw/caw_spec.hpp"
#include "pycaw/detail/dense.hpp"
#include "pycaw/detail/packed_days.hpp"

namespace pycaw::detail {

// Rows of `width` packs. The recursion fills `means` from day `first` to day `last` - 1.
// `terms` is the row that A_1 acts on, on day `first`; each later A and G reads `stride` further.
struct Path {
  const Pack* terms;
  Pack* means;
  Index stride, first, last;
};

class CawRecursion {
 public:
  // `target` has the rows of `CawTerms::means`, and is read only for a targeted intercept.
  void set(const CawSpec& spec, Index r, const double* coefficients, const Pack* target) {
    spec_ = spec;
    r_ = r;
    n_lags_ = spec.n_lags();
    width_ = packs_for(triangle_size(r));
    coefficients_ = coefficients;
    target_ = target;
    weights_.assign((1 + (is_full() ? 0 : n_lags_)) * width_, broadcast(0));
    if (!is_full()) set_entry_weights();
    set_intercept();
  }

  const Pack* intercept() const { return weights_.data(); }

  // A B, A or G as a whole matrix.
  Matrix lag_matrix(Index lag) const {
    if (is_full()) return matrix(lag);
    Matrix whole = Matrix::Zero(r_, r_);
    const Index step = spec_.form == Form::diagonal;
    for (Index i = 0; i < r_; ++i) whole(i, i) = coefficients_[lag_offset(lag) + i * step];
    return whole;
  }

  void forward(const Path& path, const Poll& poll = {}) {
    if (is_full()) return full_forward(path, poll);
    in_groups([&](auto count, Index e) { entry_forward<count()>(path, e); });
  }

  // `adjoint` holds each day's derivative in S, and is overwritten; it has p more rows of zeros.
  void backward(const Path& path, Pack* adjoint, double* gradient, const Poll& poll) {
    std::fill_n(gradient, spec_.n_coefficients(r_), 0.0);
    sums_.assign(weights_.size(), broadcast(0));
    if (is_full()) {
      full_backward(path, adjoint, gradient, poll);
    } else {
      in_groups([&](auto count, Index e) { entry_backward<count()>(path, adjoint, e); });
      entry_gradient(gradient);
    }
    intercept_gradient(gradient);
  }

 private:
  bool is_full() const { return spec_.form == Form::full; }
  bool is_targeted() const { return spec_.intercept == Intercept::target; }
  Index lag_offset(Index lag) const { return spec_.intercept_size(r_) + lag * spec_.lag_size(r_); }

  // The row that lag number `lag` reads on day t: of S for the B matrices, else of a term.
  const Pack* lagged(const Path& path, Index lag, Index t) const {
    return lag < spec_.p ? path.means + (t - 1 - lag) * width_
                         : path.terms + ((lag - spec_.p) * path.stride + (t - path.first) * width_);
  }

  // The long-run mean of that row.
  const Pack* target(Index lag) const {
    return target_ + ((lag >= spec_.p) + (lag >= spec_.p + spec_.n_terms())) * width_;
  }

  void set_intercept() {
    double* omega = values(weights_.data());
    const double* c = coefficients_;
    if (spec_.intercept == Intercept::diagonal) {
      for (Index i = 0; i < r_; ++i) omega[triangle_index(i, i)] = c[i] * c[i];
    } else if (spec_.intercept == Intercept::full) {
      for (Index i = 0; i < r_; ++i)
        for (Index j = 0; j <= i; ++j, ++omega)
          for (Index k = 0; k <= j; ++k)
            *omega += c[triangle_size(i) + k] * c[triangle_size(j) + k];
    } else if (is_full()) {
      resize_squares();
      unpack_symmetric(target_, total_);
      for (Index lag = 0; lag < n_lags_; ++lag) total_ -= sandwich(matrix(lag), target(lag));
      pack_symmetric(total_, weights_.data());
    } else {
      std::copy_n(target_, width_, weights_.begin());
      for (Index lag = 0; lag < n_lags_; ++lag) {
        const Pack *weight = &weights_[(1 + lag) * width_], *mean = target(lag);
        for (Index e = 0; e < width_; ++e) weights_[e] -= weight[e] * mean[e];
      }
    }
  }

  void intercept_gradient(double* gradient) const {
    const double *slope = values(sums_.data()), *c = coefficients_;
    for (Index i = 0; i < r_; ++i) {
      if (spec_.intercept == Intercept::diagonal)
        gradient[i] = 2 * slope[triangle_index(i, i)] * c[i];
      if (spec_.intercept != Intercept::full) continue;
      for (Index j = 0; j <= i; ++j)
        for (Index k = j; k < r_; ++k)
          gradient[triangle_size(i) + j] +=
              2 * slope[triangle_index(i, k)] * c[triangle_size(k) + j];
    }
  }

  // Scalar and diagonal forms act entry by entry: B S B' is S times the weights b_i b_j.

  void set_entry_weights() {
    const Index step = spec_.form == Form::diagonal;
    for (Index lag = 0; lag < n_lags_; ++lag) {
      const double* b = coefficients_ + lag_offset(lag);
      double* weight = values(&weights_[(1 + lag) * width_]);
      for (Index i = 0; i < r_; ++i)
        for (Index j = 0; j <= i; ++j) *weight++ = b[i * step] * b[j * step];
    }
  }

  // Up to three packs go through the days together, which hides each one's wait for yesterday.
  template <class Work>
  void in_groups(const Work& work) const {
    Index e = 0;
    for (; e + 3 <= width_; e += 3) work(std::integral_constant<int, 3>{}, e);
    if (width_ - e == 2) work(std::integral_constant<int, 2>{}, e);
    if (width_ - e == 1) work(std::integral_constant<int, 1>{}, e);
  }

  template <int Count>
  void entry_forward(const Path& path, Index e) const {
    const Index width = width_, p = spec_.p, q = n_lags_ - p, last = path.last;
    const Index stride = path.stride;
    const Pack *omega = &weights_[e], *b = omega + width, *a = b + p * width;
    const Pack* x = path.terms + e;
    Pack* s = path.means + (path.first - 1) * width + e;
    Pack today[Count], b1[Count];
    for (int k = 0; k < Count; ++k) {
      today[k] = p > 0 ? s[k] : broadcast(0);
      b1[k] = p > 0 ? b[k] : broadcast(0);
    }
    for (Index t = path.first; t < last; ++t, x += width, s += width) {
      Pack rest[Count];
      for (int k = 0; k < Count; ++k) rest[k] = omega[k] + a[k] * x[k];
      for (Index j = 1; j < q; ++j)
        for (int k = 0; k < Count; ++k) rest[k] += a[j * width + k] * x[k + j * stride];
      for (Index i = p - 1; i > 0; --i)
        for (int k = 0; k < Count; ++k) rest[k] += b[i * width + k] * s[k - i * width];
      for (int k = 0; k < Count; ++k) s[width + k] = today[k] = rest[k] + b1[k] * today[k];
    }
  }

  template <int Count>
  void entry_backward(const Path& path, Pack* adjoint, Index e) {
    const Index width = width_, p = spec_.p, days = path.last - path.first;
    const Pack* b = &weights_[width + e];
    const Pack* x = lagged(path, p, path.first) + e;
    const Pack* s = lagged(path, 0, path.first) + e;
    Pack* g = adjoint + path.first * width + e;
    Pack today[Count], total[Count], with_x[Count], with_s[Count], b1[Count];
    for (int k = 0; k < Count; ++k) {
      today[k] = total[k] = with_x[k] = with_s[k] = broadcast(0);
      b1[k] = p > 0 ? b[k] : broadcast(0);
    }
    for (Index row = (days - 1) * width; row >= 0; row -= width) {
      Pack rest[Count];
      for (int k = 0; k < Count; ++k) rest[k] = g[row + k];
      for (Index i = p - 1; i > 0; --i)
        for (int k = 0; k < Count; ++k) rest[k] += b[i * width + k] * g[row + (i + 1) * width + k];
      for (int k = 0; k < Count; ++k) {
        g[row + k] = today[k] = rest[k] + b1[k] * today[k];
        total[k] += today[k];
        with_x[k] += today[k] * x[row + k];
        with_s[k] += today[k] * s[row + k];
      }
    }
    for (int k = 0; k < Count; ++k) {
      sums_[e + k] = total[k];
      sums_[width + e + k] = with_s[k];
      sums_[(1 + p) * width + e + k] = with_x[k];
    }
    for (Index lag = 1; lag < n_lags_; ++lag) {
      if (lag == p) continue;
      const Pack* earlier = lagged(path, lag, path.first) + e;
      for (int k = 0; k < Count; ++k) total[k] = broadcast(0);
      for (Index row = 0; row < days * width; row += width)
        for (int k = 0; k < Count; ++k) total[k] += g[row + k] * earlier[row + k];
      for (int k = 0; k < Count; ++k) sums_[(1 + lag) * width + e + k] = total[k];
    }
  }

  void entry_gradient(double* gradient) {
    const Index step = spec_.form == Form::diagonal;
    for (Index lag = 0; lag < n_lags_; ++lag) {
      Pack* sums = &sums_[(1 + lag) * width_];
      const Pack* mean = target(lag);
      if (is_targeted())
        for (Index e = 0; e < width_; ++e) sums[e] -= sums_[e] * mean[e];
      const double *b = coefficients_ + lag_offset(lag), *slope = values(sums);
      double* out = gradient + lag_offset(lag);
      for (Index i = 0; i < r_; ++i) {
        for (Index j = 0; j < i; ++j, ++slope) {
          out[i * step] += 2 * *slope * b[j * step];
          out[j * step] += 2 * *slope * b[i * step];
        }
        out[i * step] += 2 * *slope++ * b[i * step];
      }
    }
  }

  // The full form works on whole matrices.

  Eigen::Map<const Matrix> matrix(Index lag) const {
    return {coefficients_ + lag_offset(lag), r_, r_};
  }

  void resize_squares() {
    for (Matrix* square : {&total_, &middle_, &half_, &product_}) square->resize(r_, r_);
  }

  const Matrix& sandwich(const MatrixView& outer, const Pack* inner) {
    unpack_symmetric(inner, middle_);
    multiply(outer, middle_, half_.data(), panel_);
    multiply(half_, transposed(outer), product_.data(), panel_);
    return product_;
  }

  void full_forward(const Path& path, const Poll& poll) {
    resize_squares();
    for (Index t = path.first; t < path.last; ++t) {
      if (t % 16 == 15) call(poll);
      unpack_symmetric(intercept(), total_);
      for (Index lag = 0; lag < n_lags_; ++lag)
        total_ += sandwich(matrix(lag), lagged(path, lag, t));
      pack_symmetric(total_, path.means + t * width_);
    }
  }

  void full_backward(const Path& path, Pack* adjoint, double* gradient, const Poll& poll) {
    Packs passed(width_, broadcast(0));
    for (Index t = path.last - 1; t >= path.first; --t) {
      if (t % 16 == 15) call(poll);
      unpack_symmetric(adjoint + t * width_, total_);
      for (Index e = 0; e < width_; ++e) sums_[e] += adjoint[t * width_ + e];
      for (Index lag = 0; lag < n_lags_; ++lag) {
        add_lag_gradient(lag, lagged(path, lag, t), 2, gradient);
        if (lag >= spec_.p) continue;
        multiply(transposed(matrix(lag)), half_, product_.data(), panel_);
        pack_symmetric(product_, passed.data());
        for (Index e = 0; e < width_; ++e) adjoint[(t - 1 - lag) * width_ + e] += passed[e];
      }
    }
    if (!is_targeted()) return;
    unpack_symmetric(sums_.data(), total_);
    for (Index lag = 0; lag < n_lags_; ++lag) add_lag_gradient(lag, target(lag), -2, gradient);
  }

  // Adds factor * total_ * B * inner to B's gradient, and leaves total_ * B in half_.
  void add_lag_gradient(Index lag, const Pack* inner, double factor, double* gradient) {
    unpack_symmetric(inner, middle_);
    multiply(total_, matrix(lag), half_.data(), panel_);
    multiply(half_, middle_, product_.data(), panel_);
    Eigen::Map<Matrix>(gradient + lag_offset(lag), r_, r_) += factor * product_;
  }

  CawSpec spec_;
  Index r_ = 0, width_ = 0, n_lags_ = 0;
  const double* coefficients_ = nullptr;
  const Pack* target_ = nullptr;
  // Packed rows: the intercept, then each lag's entry weights; and the loss's gradient in each.
  Packs weights_, sums_;
  Matrix total_, middle_, half_, product_;
  Packs panel_;
};

}  // namespace pycaw::detail
