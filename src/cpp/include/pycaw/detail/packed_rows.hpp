// Rows that wait for their day, in a third of their size and without loss.
//
// A market's timestamps are whole microseconds or coarser, and its prices have few decimals. So a
// block of either is kept as small counts of steps from its first value, if every value comes back
// to the bit; otherwise it is kept as it is.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>

#include "pycaw/detail/pack.hpp"
#include "pycaw/detail/tick_checks.hpp"

namespace pycaw::detail {

// From 2^52 on, a double's low bits are those of an integer. This leaves room for negative ones.
inline constexpr double kIntegersInBits = 6755399441055744.0;
inline constexpr Word kScales = 4;

class TimeSteps {
 public:
  using Value = std::int64_t;

  TimeSteps(Value first, Word scale) : first_(Word(first)), unit_(kUnits[scale]) {}

  std::int32_t steps(Value time) const {
    const Word since = Word(time) - first_ + same_bits<Word>(kIntegersInBits);
    const double nanoseconds = same_bits<double>(since) - kIntegersInBits;
    return std::int32_t(same_bits<Word>(nanoseconds * per_unit_ + kIntegersInBits));
  }
  Value value(std::int32_t steps) const { return Value(first_ + Word(Value(steps) * unit_)); }

 private:
  static constexpr std::int32_t kUnits[kScales] = {1'000'000'000, 1'000'000, 1'000, 1};
  Word first_;
  std::int32_t unit_;
  double per_unit_ = 1.0 / unit_;
};

class PriceSteps {
 public:
  using Value = double;

  PriceSteps(Value first, Word scale) : ticks_(kTicks[scale]), first_(std::rint(first * ticks_)) {}

  std::int32_t steps(Value price) const {
    return std::int32_t(same_bits<Word>(price * ticks_ + (kIntegersInBits - first_)));
  }
  // Dividing gives the double nearest to the decimal, as parsing did; multiplying would not.
  Value value(std::int32_t steps) const { return (first_ + steps) / ticks_; }

 private:
  static constexpr double kTicks[kScales] = {1e2, 1e4, 1e6, 1e8};
  double ticks_, first_;
};

inline constexpr Index kPackedBlock = 128, kFewestPacked = 6;

inline Index words_for(Index n_bytes) { return (n_bytes + 7) / 8; }

template <class Count>
Word* store_steps(const std::int32_t* steps, Index n, Word* to) {
  Count counts[kPackedBlock];
  std::copy_n(steps, n, counts);
  const Index n_bytes = n * Index(sizeof(Count)), n_words = words_for(n_bytes);
  to[n_words - 1] = 0;
  std::memcpy(to, counts, n_bytes);
  return to + n_words;
}

// A block is a word with its width and scale, its first value, and a count for each value; or a
// zero and the values themselves. One of very few values is just those.
template <class Steps>
Word* pack_block(const typename Steps::Value* values, Index n, Word* to) {
  prefetch_beyond(values, n);
  for (Word scale = 0; n >= kFewestPacked && scale < kScales; ++scale) {
    const Steps line(values[0], scale);
    std::int32_t steps[kPackedBlock], reach = 0;
    const auto lost = [&](Index i) {
      steps[i] = line.steps(values[i]);
      return same_bits<Word>(line.value(steps[i])) ^ same_bits<Word>(values[i]);
    };
    if (lost(n - 1) || lost(n / 2)) continue;
    Word differences = 0;
    for (Index i = 0; i < n; ++i) differences |= lost(i);
    if (differences) continue;
    for (Index i = 0; i < n; ++i) reach |= steps[i] < 0 ? ~steps[i] : steps[i];
    const Word width = reach <= INT8_MAX ? 1 : reach <= INT16_MAX ? 2 : 4;
    *to++ = width * kScales + scale;
    *to++ = same_bits<Word>(values[0]);
    if (width == 1) return store_steps<std::int8_t>(steps, n, to);
    if (width == 2) return store_steps<std::int16_t>(steps, n, to);
    return store_steps<std::int32_t>(steps, n, to);
  }
  if (n >= kFewestPacked) *to++ = 0;
  std::memcpy(to, values, 8 * n);
  return to + n;
}

// Reads blocks, and never beyond its words, whatever they hold.
class Unpacker {
 public:
  Unpacker(const Word* words, Index n_words) : next_(words), end_(words + n_words) {}

  template <class Steps>
  void block(typename Steps::Value* values, Index n) {
    prefetch_beyond(values, n);
    const Word kind = n < kFewestPacked ? 0 : *take(1), width = kind / kScales;
    if (kind == 0) return void(std::memcpy(values, take(n), 8 * n));
    const Steps line(same_bits<typename Steps::Value>(*take(1)), kind % kScales);
    if (width == 1) return restore<std::int8_t>(line, values, n);
    if (width == 2) return restore<std::int16_t>(line, values, n);
    restore<std::int32_t>(line, values, n);
  }

 private:
  const Word* take(Index n_words) {
    if (n_words > end_ - next_) refuse("packed rows end too soon");
    return (next_ += n_words) - n_words;
  }

  template <class Count, class Steps>
  void restore(const Steps line, typename Steps::Value* values, Index n) {
    Count counts[kPackedBlock];
    const Index n_bytes = n * Index(sizeof(Count));
    std::memcpy(counts, take(words_for(n_bytes)), n_bytes);
    for (Index i = 0; i < n; ++i) values[i] = line.value(counts[i]);
  }

  const Word *next_, *end_;
};

// One asset-day's rows of one batch: a header, then blocks of times, prices and perhaps opens. The
// header has a checksum in its low 32 bits, then a bit for opens, and then the size.
class PackedRows {
 public:
  // Enough words for `n` rows, however little they shrink.
  static Index room(Index n, Index n_columns) {
    return 1 + n_columns * (n + (n + kPackedBlock - 1) / kPackedBlock);
  }

  // Returns the end of what was written.
  static Word* pack(const Ticks& rows, const double* opens, Word* start) {
    if (room(rows.size, 3) >> 31) refuse("too many rows in one batch");
    Word* to = start + 1;
    for (Index i = 0; i < rows.size; i += kPackedBlock) {
      const Index n = std::min(kPackedBlock, rows.size - i);
      to = pack_block<TimeSteps>(rows.times + i, n, to);
      to = pack_block<PriceSteps>(rows.prices + i, n, to);
      if (opens) to = pack_block<PriceSteps>(opens + i, n, to);
    }
    *start = Word(to - start) << 33 | Word(opens != nullptr) << 32 | checksum(start + 1, to);
    return to;
  }

  // Those that start at `words`, of which there are at least one and at most `n_words`.
  PackedRows(const Word* words, Index n_words) : words_(words), size_(Index(*words >> 33)) {
    if (size_ > n_words) size_ = 0;
  }

  // In words; zero if the header is not one.
  Index size() const { return size_; }
  bool has_opens() const { return *words_ >> 32 & 1; }

  // A checksum is cheaper than waiting for the disk, and notices what a power cut has lost.
  bool is_intact() const {
    return size_ > 0 && std::uint32_t(*words_) == checksum(words_ + 1, words_ + size_);
  }

  void unpack(Index n_rows, std::int64_t* times, double* prices, double* opens) const {
    Unpacker from(words_ + 1, size_ - 1);
    for (Index i = 0; i < n_rows; i += kPackedBlock) {
      const Index n = std::min(kPackedBlock, n_rows - i);
      from.block<TimeSteps>(times + i, n);
      from.block<PriceSteps>(prices + i, n);
      if (has_opens()) from.block<PriceSteps>(opens + i, n);
    }
  }

 private:
  static std::uint32_t checksum(const Word* first, const Word* last) {
    Word sum = 0;
    for (; first != last; ++first) sum += *first;
    return std::uint32_t(sum * 0x9E3779B97F4A7C15 >> 32);
  }

  const Word* words_;
  Index size_;
};

}  // namespace pycaw::detail
