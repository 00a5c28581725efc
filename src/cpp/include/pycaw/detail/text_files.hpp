// Joining the bodies of many text files, and counting the bytes that matter to a CSV parser.
#pragma once

#include <array>
#include <filesystem>
#include <fstream>
#include <string_view>
#include <variant>
#include <vector>

#include "pycaw/detail/pack.hpp"

namespace pycaw::detail {

using FilePath = std::filesystem::path;
// Line ends, separators, quotes, bytes beyond ASCII, and carriage returns before no line end.
using ByteCounts = std::array<Index, 5>;

inline ByteCounts count_marks(const std::uint8_t* bytes, Index n, std::uint8_t separator) {
  ByteCounts totals{};
  const auto count = [&](Index first, Index size, Index ahead) {
    // Counters of one byte fill the widest vectors.
    std::uint8_t lines = 0, marks = 0, quotes = 0, high = 0, returns = 0;
    for (Index i = first; i < first + size; ++i) {
      lines += bytes[i] == '\n';
      marks += bytes[i] == separator;
      quotes += bytes[i] == '"';
      high += bytes[i] > 127;
      returns += (bytes[i] == '\r') & (bytes[i + ahead] != '\n');
    }
    const std::uint8_t found[] = {lines, marks, quotes, high, returns};
    for (int k = 0; k < 5; ++k) totals[k] += found[k];
  };
  Index i = 0;
  for (; i + 224 < n; i += 224) {
    prefetch_beyond(bytes + i, 224);
    count(i, 224, 1);
  }
  if (n > 0) count(i, n - 1 - i, 1), count(n - 1, 1, 0);
  return totals;
}

// Unbuffered, so that bytes go straight to where they are wanted.
class File {
 public:
  explicit File(const FilePath& path) {
    buffer_.pubsetbuf(nullptr, 0);
    buffer_.open(path, std::ios::in | std::ios::binary);
  }

  // The number of bytes read; -1 on an error.
  Index read(char* to, Index most) {
    try {
      return buffer_.is_open() ? Index(buffer_.sgetn(to, most)) : -1;
    } catch (const std::ios_base::failure&) {
      return -1;
    }
  }

 private:
  std::filebuf buffer_;
};

// A file's content, or its path.
using Text = std::variant<std::string_view, FilePath>;

// Copies a file that has `size` bytes, less its header; false if it has another size or header.
inline bool read_body(const FilePath& path, Index size, std::string_view header, char* to) {
  File file(path);
  std::string start(header.size(), 0);
  const Index n = Index(header.size());
  return file.read(start.data(), n) == n && start == header &&
         file.read(to, size - n + 1) == size - n;
}

// The length of some lines once they end with exactly one line end. It may write one more byte.
inline Index close_lines(char* text, Index n) {
  if (text[n - 1] != '\n') text[n++] = '\n';
  while (true) {
    const Index blank = n > 2 && text[n - 2] == '\r' ? 2 : 1;
    if (n == blank || text[n - blank - 1] != '\n') return n;
    n -= blank;
  }
}

// Sets each text's size, and returns the bytes that `join_bodies` needs for them. Zero if a text
// cannot be read or has nothing after its header, or if they hold over `most` bytes in all.
inline Index measure_bodies(const std::vector<Text>& texts, Index header_size, Index most,
                            std::vector<Index>& sizes) {
  Index total = 0;
  for (const Text& text : texts) {
    std::error_code ignored;  // The size is then -1.
    const FilePath* path = std::get_if<FilePath>(&text);
    const Index size = Index(path ? std::filesystem::file_size(*path, ignored)
                                  : std::get<std::string_view>(text).size());
    if (size <= header_size || size > most - total) return 0;
    sizes.push_back(size);
    total += size - header_size + 1;
  }
  return total;
}

// Copies the lines after each text's header to `block`, adds their counts, and returns the length
// of all. Zero if a text has another header, or no longer has its size.
inline Index join_bodies(const std::vector<Text>& texts, const std::vector<Index>& sizes,
                         std::string_view header, std::uint8_t separator, char* block,
                         std::vector<ByteCounts>& counts) {
  char* to = block;
  for (std::size_t k = 0; k < texts.size(); ++k) {
    const Index body_size = sizes[k] - Index(header.size());
    if (const auto* content = std::get_if<std::string_view>(&texts[k])) {
      if (content->substr(0, header.size()) != header) return 0;
      content->copy(to, body_size, header.size());
    } else if (!read_body(std::get<FilePath>(texts[k]), sizes[k], header, to)) {
      return 0;
    }
    const Index n = close_lines(to, body_size);
    counts.push_back(count_marks(reinterpret_cast<const std::uint8_t*>(to), n, separator));
    to += n;
  }
  return to - block;
}

}  // namespace pycaw::detail
