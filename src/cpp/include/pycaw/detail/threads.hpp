// A loop over independent items on threads that live for one call, so that a fork finds none.
#pragma once

#include <atomic>
#include <chrono>
#include <future>
#include <system_error>
#include <vector>

#include "pycaw/common.hpp"

namespace pycaw::detail {

// Each thread calls `make_worker(poll)` once, and then the worker with item after item. The
// caller's `poll` runs on the caller's thread only; when it throws, the others stop too.
template <class MakeWorker>
void parallel_for(Index n_items, Index n_threads, const Poll& poll, const MakeWorker& make_worker) {
  struct Abandoned {};
  std::atomic<Index> next{0};
  std::atomic<bool> abandoned{false};
  const auto work = [&](const Poll& own_poll) {
    auto worker = make_worker(own_poll);
    for (Index item; (item = next++) < n_items;) worker(item);
  };
  const Poll watch = [&] {
    if (abandoned) throw Abandoned{};
  };
  std::vector<std::future<void>> helpers;
  try {
    try {
      for (Index i = 1; i < n_threads && i < n_items; ++i)
        helpers.push_back(std::async(std::launch::async, [&] { work(watch); }));
    } catch (const std::system_error&) {
      // The threads that did start do all the work.
    }
    work(poll);
    for (std::future<void>& helper : helpers) {
      while (helper.wait_for(std::chrono::milliseconds(20)) != std::future_status::ready)
        call(poll);
      helper.get();
    }
  } catch (...) {
    abandoned = true;
    next = n_items;
    throw;
  }
}

}  // namespace pycaw::detail
