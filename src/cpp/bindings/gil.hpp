// The only place that releases and retakes the GIL.
//
// Once Python is shutting down, it ends any daemon thread that asks for the GIL, by unwinding the
// thread's stack. With pybind11's scoped classes that happens in a destructor, which aborts the
// process. Here the thread sleeps until the process ends, as Python itself has it do from 3.14 on.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>
#include <utility>

#include "pycaw/common.hpp"

namespace pycaw::bindings {

// Runs `step`, which may wait for the GIL. It must neither throw nor own a Python object.
// Inlined into a destructor, this could lose its cleanup.
template <class Step>
PYBIND11_NOINLINE void sleep_if_thread_is_ended(const Step& step) {
  struct Sleeper {
    bool is_unwinding = true;
    ~Sleeper() {
      while (is_unwinding) std::this_thread::sleep_for(std::chrono::hours(1));
    }
  } sleeper;
  step();
  sleeper.is_unwinding = false;
}

// This thread's Python state while a kernel runs without the GIL; otherwise null.
inline thread_local PyThreadState* released_state = nullptr;

inline void release_gil() { released_state = PyEval_SaveThread(); }

inline void retake_gil() {
  sleep_if_thread_is_ended([] { PyEval_RestoreThread(std::exchange(released_state, nullptr)); });
}

// Calls `enter` now, and `leave` at the end of the scope.
template <void (*enter)(), void (*leave)()>
struct Scoped {
  Scoped() { enter(); }
  Scoped(const Scoped&) = delete;
  ~Scoped() { leave(); }
};

template <class Work>
auto without_gil(const Work& work) {
  const Scoped<release_gil, retake_gil> released;
  return work();
}

// Throws after Ctrl-C, or if this thread's task was cancelled. It runs Python code, which may hand
// the GIL over and wait for it again.
inline void check_interrupted() {
  const Scoped<retake_gil, release_gil> held;
  sleep_if_thread_is_ended([] {
    if (PyErr_CheckSignals() != 0) return;
    PyObject* module = PyImport_ImportModule("pycaw._utils.parallel");
    PyObject* result = module ? PyObject_CallMethod(module, "check_cancelled", nullptr) : nullptr;
    Py_XDECREF(result);
    Py_XDECREF(module);
  });
  if (PyErr_Occurred()) throw pybind11::error_already_set();
}

// Lets Ctrl-C stop a kernel that runs in `without_gil`, also on a worker thread. It takes the GIL
// ten times a second at most.
inline Poll interruptible() {
  using Clock = std::chrono::steady_clock;
  return [due = Clock::time_point{}]() mutable {
    const Clock::time_point now = Clock::now();
    if (now < due) return;
    if (due != Clock::time_point{} && released_state) check_interrupted();
    due = now + std::chrono::milliseconds(100);
  };
}

}  // namespace pycaw::bindings
