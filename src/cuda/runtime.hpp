// The CUDA runtime, with every call checked and every resource owned.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <memory>
#include <span>

#include "src/cuda/geometry.hpp"

namespace pliant::cuda {

/// Throws std::runtime_error, naming `call`, unless it succeeded.
void check(cudaError_t status, const char* call);

/// A failed call also leaves its code behind, where the caller's next check would find it.
void forget_error(cudaError_t status);

/// Calls a function of the CUDA runtime and checks it.
#define PLIANT_CUDA_CALL(function, ...) ::pliant::cuda::check(function(__VA_ARGS__), #function)

/// The ordinal of `device`, which may be kCurrentDevice. Throws, saying what is missing, if it
/// cannot be used.
int usable_device(int device);

int current_device();

Limits limits_of(int device);

/// Lets a kernel take all the shared memory of the current device. The limit is one for the whole
/// process, so setting it to a solver's own need could lower it under another solver.
void allow_all_shared_memory(const void* kernel, const Limits& limits);

/// Queues a kernel that was loaded at run time, and takes one argument.
void launch_kernel(const void* kernel, void* argument, std::size_t blocks, int block_size,
                   std::size_t shared_bytes, cudaStream_t stream);

/// Bytes that can still be allocated on the current device.
std::size_t free_memory();

/// The most that a workspace of `held` bytes should grow to. It is outside any framework's
/// allocator, so it leaves that half of the free memory, and obeys PLIANT_CUDA_WORKSPACE_MIB.
std::size_t workspace_allowed(std::size_t held);

bool is_capturing(cudaStream_t stream);
bool has_happened(cudaEvent_t event);

/// Throws std::invalid_argument before an allocation would ruin the caller's capture.
[[noreturn]] void refuse_unprepared_capture();

/// Makes a device current until the end of the scope.
class DeviceScope {
 public:
  explicit DeviceScope(int device);
  DeviceScope(const DeviceScope&) = delete;
  DeviceScope& operator=(const DeviceScope&) = delete;
  ~DeviceScope();

 private:
  bool switched_ = false;
};

/// Releases a resource of the runtime. A failure cannot be thrown from here; one that matters
/// sticks to the context, and the next checked call reports it.
struct Release {
  void operator()(std::byte* memory) const;
  void operator()(cudaStream_t stream) const;
  void operator()(cudaEvent_t event) const;

  int device = 0;
};

using OwnedStream = std::unique_ptr<CUstream_st, Release>;
using OwnedEvent = std::unique_ptr<CUevent_st, Release>;

/// A stream that does not wait for the legacy default stream.
OwnedStream make_stream();
OwnedEvent make_event();

/// Device memory. Releasing it waits for the device.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t size) { reserve(size); }

  /// Grows to at least `size` bytes on the current device, which loses the contents.
  void reserve(std::size_t size);

  /// Grows to `count` items, or as many as a workspace is allowed, but at least one.
  void reserve_items(std::size_t count, std::size_t item_size);

  [[nodiscard]] std::byte* data() const { return memory_.get(); }
  [[nodiscard]] std::size_t size() const { return size_; }

  template <class T>
  [[nodiscard]] T* as() const {
    return reinterpret_cast<T*>(data());
  }

 private:
  std::unique_ptr<std::byte, Release> memory_;
  std::size_t size_ = 0;
};

/// A copy on the current device, complete and visible to every stream on return.
Buffer upload(std::span<const std::byte> bytes);

/// Makes streams take turns with the memory that they share. Whoever launches a graph orders it.
class Turns {
 public:
  /// Runs `queue`, whose work on `stream` comes after the last user's and before the next one's.
  template <class Queue>
  void take(cudaStream_t stream, Queue queue) {
    if (is_capturing(stream)) return queue();
    PLIANT_CUDA_CALL(cudaStreamWaitEvent, stream, last_use_.get(), 0);
    try {
      queue();
    } catch (...) {
      forget_error(cudaEventRecord(last_use_.get(), stream));  // Some of it may be queued.
      throw;
    }
    PLIANT_CUDA_CALL(cudaEventRecord, last_use_.get(), stream);
  }

 private:
  OwnedEvent last_use_ = make_event();
};

}  // namespace pliant::cuda
