// The bytes of many files in one call. Python would give up the GIL several times for each, and
// another thread's turn costs more than reading a small file does.
#include <pybind11/stl/filesystem.h>

#include <fstream>
#include <string_view>
#include <variant>

#include "arrays.hpp"
#include "pycaw/detail/pack.hpp"

namespace pycaw::bindings {
namespace {

using Path = std::filesystem::path;
// Line ends, separators, quotes, bytes beyond ASCII, and carriage returns before no line end.
using ByteCounts = std::array<Index, 5>;

ByteCounts count_marks(const std::uint8_t* bytes, Index n, std::uint8_t separator) {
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
    detail::prefetch_beyond(bytes + i, 224);
    count(i, 224, 1);
  }
  if (n > 0) count(i, n - 1 - i, 1), count(n - 1, 1, 0);
  return totals;
}

ByteCounts count_bytes(const Array<std::uint8_t>& text, std::uint8_t separator) {
  const Index n = as_vector(text, "text").size();
  return without_gil([&, bytes = text.data()] { return count_marks(bytes, n, separator); });
}

// Unbuffered, so that bytes go straight to where they are wanted.
class File {
 public:
  explicit File(const Path& path) {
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
using Text = std::variant<py::bytes, Path>;

// Copies a file that has `size` bytes, less its header; false if it has another size or header.
bool read_body(const Path& path, Index size, std::string_view header, char* to) {
  File file(path);
  std::string start(header.size(), 0);
  const Index n = Index(header.size());
  return file.read(start.data(), n) == n && start == header &&
         file.read(to, size - n + 1) == size - n;
}

// The length of some lines once they end with exactly one line end. It may write one more byte.
Index close_lines(char* text, Index n) {
  if (text[n - 1] != '\n') text[n++] = '\n';
  while (true) {
    const Index blank = n > 2 && text[n - 2] == '\r' ? 2 : 1;
    if (n == blank || text[n - blank - 1] != '\n') return n;
    n -= blank;
  }
}

// The lines after the header of each text as one block, with each text's counts. None if any has
// another header, no more than that, or cannot be read; or if they hold over `most` bytes in all.
py::object join_bodies(const std::vector<Text>& texts, const py::bytes& header_bytes,
                       std::uint8_t separator, Index most) {
  const std::string_view header(header_bytes);
  const Index n_texts = Index(texts.size()), skipped = Index(header.size());
  std::vector<std::string_view> contents(n_texts);
  for (Index k = 0; k < n_texts; ++k)
    if (const auto* bytes = std::get_if<py::bytes>(&texts[k])) contents[k] = *bytes;
  std::vector<Index> sizes(n_texts);
  const Index room = without_gil([&] {
    Index total = 0;
    for (Index k = 0; k < n_texts; ++k) {
      std::error_code ignored;  // The size is then -1.
      const Path* path = std::get_if<Path>(&texts[k]);
      sizes[k] = Index(path ? std::filesystem::file_size(*path, ignored) : contents[k].size());
      if (sizes[k] <= skipped || sizes[k] > most - total) return Index(0);
      total += sizes[k] - skipped + 1;
    }
    return total;
  });
  if (room == 0) return py::none();
  auto block = py::reinterpret_steal<py::object>(PyBytes_FromStringAndSize(nullptr, room));
  if (!block) throw py::error_already_set();
  std::vector<ByteCounts> counts;
  const Index length = without_gil([&, start = PyBytes_AsString(block.ptr())] {
    char* to = start;
    for (Index k = 0; k < n_texts; ++k) {
      if (const Path* path = std::get_if<Path>(&texts[k])) {
        if (!read_body(*path, sizes[k], header, to)) return Index(0);
      } else {
        if (contents[k].substr(0, skipped) != header) return Index(0);
        contents[k].copy(to, sizes[k] - skipped, skipped);
      }
      const Index n = close_lines(to, sizes[k] - skipped);
      counts.push_back(count_marks(reinterpret_cast<const std::uint8_t*>(to), n, separator));
      to += n;
    }
    return Index(to - start);
  });
  if (length == 0) return py::none();
  PyObject* shortened = block.release().ptr();
  if (_PyBytes_Resize(&shortened, length) != 0) throw py::error_already_set();
  return py::make_tuple(py::reinterpret_steal<py::object>(shortened), counts);
}

}  // namespace

void bind_files(py::module_& module) {
  module.def("count_bytes", count_bytes);
  module.def("join_bodies", join_bodies);
}

}  // namespace pycaw::bindings
