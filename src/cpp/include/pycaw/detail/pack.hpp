// A vector register's worth of doubles.
#pragma once

#include <cstring>
#include <vector>

#include "pycaw/common.hpp"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

#if defined(__GNUC__) && !defined(__SANITIZE_ADDRESS__)
#define PYCAW_UNROLL _Pragma("GCC unroll 24")
#define PYCAW_UNROLL_BY_4 _Pragma("GCC unroll 4")
#else
#define PYCAW_UNROLL
#define PYCAW_UNROLL_BY_4
#endif

#if defined(__GNUC__)
#define PYCAW_INLINE inline __attribute__((always_inline))
#define PYCAW_APART \
  __attribute__((noinline))  // For a loop that needs every register, or a long one.
#else
#define PYCAW_INLINE EIGEN_STRONG_INLINE
#define PYCAW_APART
#endif

namespace pycaw::detail {

// Eight lanes serve sampling and the estimators only, so they are asked for by name.
#if defined(PYCAW_AVX512)
inline constexpr int kLanes = 8;
#elif defined(__AVX2__)
inline constexpr int kLanes = 4;
#else
inline constexpr int kLanes = 2;
#endif

#if defined(__GNUC__) && !defined(PYCAW_EIGEN_PACKS)

using Pack = double __attribute__((vector_size(kLanes * sizeof(double))));

PYCAW_INLINE Pack broadcast(double value) { return value - Pack{}; }
PYCAW_INLINE Pack lesser(const Pack& a, const Pack& b) { return a < b ? a : b; }
PYCAW_INLINE Pack magnitude(const Pack& a) {
  using Bits = std::int64_t __attribute__((vector_size(sizeof(Pack))));
  return Pack(Bits(a) & INT64_MAX);
}
// Zero where a < b, and `value` elsewhere, also where either is NaN.
PYCAW_INLINE Pack zero_if_less(const Pack& a, const Pack& b, const Pack& value) {
  return a < b ? Pack{} : value;
}
PYCAW_INLINE Pack load(const double* from) {
  Pack pack;
  std::memcpy(&pack, from, sizeof pack);
  return pack;
}

#else  // Slower to compile, but needs no compiler extension.

using Pack = Eigen::Array<double, kLanes, 1>;

PYCAW_INLINE Pack broadcast(double value) { return Pack::Constant(value); }
PYCAW_INLINE Pack lesser(const Pack& a, const Pack& b) { return a.min(b); }
PYCAW_INLINE Pack magnitude(const Pack& a) { return a.abs(); }
PYCAW_INLINE Pack zero_if_less(const Pack& a, const Pack& b, const Pack& value) {
  return (a < b).select(Pack::Zero(), value);
}
PYCAW_INLINE Pack load(const double* from) { return Eigen::Map<const Pack>(from); }

#endif

using Packs = std::vector<Pack>;

inline Index packs_for(Index n_values) { return (n_values + kLanes - 1) / kLanes; }
inline double* values(Pack* packs) { return reinterpret_cast<double*>(packs); }
inline const double* values(const Pack* packs) { return reinterpret_cast<const double*>(packs); }

PYCAW_INLINE double sum(const Pack& pack) {
  double total = pack[0];
  for (int lane = 1; lane < kLanes; ++lane) total += pack[lane];
  return total;
}

PYCAW_INLINE double least(const Pack& pack) {
  double lowest = pack[0];
  for (int lane = 1; lane < kLanes; ++lane) lowest = pack[lane] < lowest ? pack[lane] : lowest;
  return lowest;
}

// Asks the cache for base[offset], which need not exist.
template <class T>
PYCAW_INLINE void prefetch([[maybe_unused]] const T* base, [[maybe_unused]] Index offset) {
#if defined(__GNUC__)
  const std::uintptr_t address = std::uintptr_t(base) + std::uintptr_t(offset) * sizeof(T);
  __builtin_prefetch(reinterpret_cast<const void*>(address), 0, 2);
#endif
}

// Asks for what lies a page beyond `n` values, since the processor fetches nothing across pages.
template <class T>
PYCAW_INLINE void prefetch_beyond(const T* first, Index n) {
  constexpr Index kLine = 64 / sizeof(T), kPage = 4096 / sizeof(T);
  for (Index i = 0; i < n; i += kLine) prefetch(first, kPage + i);
}

// Transposes a square of kLanes packs, read `from_step` apart and written `to_step` apart.
PYCAW_INLINE void transpose(const Pack* from, Index from_step, Pack* to, Index to_step) {
#if defined(PYCAW_AVX512)
  // Three rounds swap the off-diagonal parts of squares of 2, 4 and 8.
  const __m512i firsts[] = {_mm512_setr_epi64(0, 8, 2, 10, 4, 12, 6, 14),
                            _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13),
                            _mm512_setr_epi64(0, 1, 2, 3, 8, 9, 10, 11)};
  __m512d rows[8];
  PYCAW_UNROLL
  for (int i = 0; i < 8; ++i) rows[i] = _mm512_loadu_pd(values(from + i * from_step));
  PYCAW_UNROLL
  for (int round = 0; round < 3; ++round) {
    const int half = 1 << round;
    const __m512i seconds = _mm512_add_epi64(firsts[round], _mm512_set1_epi64(half));
    PYCAW_UNROLL
    for (int i = 0; i < 8; ++i) {
      if (i & half) continue;
      const __m512d a = rows[i], b = rows[i + half];
      rows[i] = _mm512_permutex2var_pd(a, firsts[round], b);
      rows[i + half] = _mm512_permutex2var_pd(a, seconds, b);
    }
  }
  PYCAW_UNROLL
  for (int i = 0; i < 8; ++i) _mm512_storeu_pd(values(to + i * to_step), rows[i]);
#elif defined(__AVX2__)
  const auto read = [&](int i) { return _mm256_loadu_pd(values(from + i * from_step)); };
  const auto write = [&](int i, __m256d row) { _mm256_storeu_pd(values(to + i * to_step), row); };
  const __m256d a = read(0), b = read(1), c = read(2), d = read(3);
  const __m256d ab_even = _mm256_unpacklo_pd(a, b), ab_odd = _mm256_unpackhi_pd(a, b);
  const __m256d cd_even = _mm256_unpacklo_pd(c, d), cd_odd = _mm256_unpackhi_pd(c, d);
  write(0, _mm256_insertf128_pd(ab_even, _mm256_castpd256_pd128(cd_even), 1));
  write(1, _mm256_insertf128_pd(ab_odd, _mm256_castpd256_pd128(cd_odd), 1));
  write(2, _mm256_permute2f128_pd(ab_even, cd_even, 0x31));
  write(3, _mm256_permute2f128_pd(ab_odd, cd_odd, 0x31));
#else
  const Pack a = from[0], b = from[from_step];
  to[0] = Pack{a[0], b[0]};
  to[to_step] = Pack{a[1], b[1]};
#endif
}

}  // namespace pycaw::detail
