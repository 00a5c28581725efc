// Symmetric matrices as rows of packs: a row a day, holding the lower triangle by rows.
#pragma once

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

constexpr Index triangle_size(Index r) { return r * (r + 1) / 2; }
constexpr Index triangle_index(Index i, Index j) {
  return i >= j ? triangle_size(i) + j : triangle_size(j) + i;
}

template <class Square>
void pack_symmetric(const Square& matrix, Pack* row) {
  double* entry = values(row);
  for (Index i = 0; i < matrix.rows(); ++i)
    for (Index j = 0; j <= i; ++j) *entry++ = matrix(i, j);
}

template <class Square>
void unpack_symmetric(const Pack* row, Square&& matrix) {
  const double* entry = values(row);
  for (Index i = 0; i < matrix.rows(); ++i)
    for (Index j = 0; j <= i; ++j) matrix(i, j) = matrix(j, i) = *entry++;
}

}  // namespace pycaw::detail
