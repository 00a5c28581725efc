// Touching megabytes of small pages for the first time costs as much as filling them.
#pragma once

#include "pycaw/common.hpp"

#if defined(__linux__)
#include <sys/mman.h>
#endif

namespace pycaw::detail {

// As NumPy does for its arrays.
template <class T>
void prefer_huge_pages([[maybe_unused]] T* data, [[maybe_unused]] Index size) {
#if defined(MADV_HUGEPAGE)
  const std::uintptr_t page = 4096, bytes = std::uintptr_t(size) * sizeof(T);
  const std::uintptr_t start = (std::uintptr_t(data) + page - 1) / page * page;
  if (bytes >= 4 << 20) madvise(reinterpret_cast<void*>(start), bytes - page, MADV_HUGEPAGE);
#endif
}

}  // namespace pycaw::detail
