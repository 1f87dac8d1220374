// What the stand-ins for cuBLAS, cuSOLVER and cuSPARSE share. They take the place of the loader,
// have the signatures of the real headers, and hold callers to the documented contracts.
#pragma once

#include <map>
#include <string>
#include <type_traits>

#include "tests/cuda/emulator/machine.hpp"

namespace emulator {

using Functions = std::map<std::string, void*>;

Functions dense_functions();
Functions sparse_functions();
Functions driver_functions();

/// An entry of Functions. It compiles only if the stand-in has the real function's type.
#define PLIANT_STAND_IN(real, ...) \
  {#real, reinterpret_cast<void*>(std::type_identity_t<decltype(&(real))>{__VA_ARGS__})}

/// A library handle belongs to the device that was current when it was made.
struct Context {
  int device = current_device();
  cudaStream_t stream = nullptr;
};

/// Every library has success at 0, and these at the same places.
enum class Outcome : std::uint8_t { success = 0, not_initialised = 1 };

template <class Code, class Handle>
Code create(Handle** handle) {
  const auto lock = lock_machine();
  if (told_to_fail("Create")) return static_cast<Code>(Outcome::not_initialised);
  *handle = new Handle;
  return {};
}

template <class Code, class Handle>
Code destroy(Handle* handle) {
  const auto lock = lock_machine();
  if (handle->device != current_device()) fault("a handle is destroyed on another device");
  finish_device(handle->device);
  delete handle;
  return {};
}

template <class Code, class Handle>
Code set_stream(Handle* handle, cudaStream_t stream) {
  handle->stream = stream;
  return {};
}

/// Queues a routine's work on its handle's stream.
template <class Code>
Code submit(const char* name, const Context& context, std::function<void()> work) {
  const auto lock = lock_machine();
  if (context.device != current_device()) fault("a handle is used on another device");
  if (told_to_fail(name) || enqueue(context.stream, std::move(work)) != cudaSuccess) {
    return static_cast<Code>(Outcome::not_initialised);
  }
  return {};
}

/// Reads alpha or beta, which the default pointer mode wants in host memory.
template <class T>
T host_scalar(const T* scalar) {
  const auto lock = lock_machine();
  if (device_holding(scalar, 1) >= 0) fault("a scalar is in device memory");
  return *scalar;
}

}  // namespace emulator
