// The CUDA runtime, with every call checked and every resource owned.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <memory>
#include <span>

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

/// What a device offers to a launch.
struct Limits {
  int multiprocessors = 0;
  int threads_per_multiprocessor = 0;
  int blocks_per_multiprocessor = 0;
  std::size_t shared_per_multiprocessor = 0;
  std::size_t shared_per_block = 0;  ///< With the opt-in.
  std::size_t reserved_shared = 0;   ///< What the driver adds to each block.
};

Limits limits_of(int device);

/// Bytes that can still be allocated on the current device.
std::size_t free_memory();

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
  int previous_ = 0;
  bool switched_ = false;
};

/// Releases a resource of the runtime. A failure cannot be thrown from here; one that matters
/// sticks to the context, and the next checked call reports it.
struct Release {
  void operator()(std::byte* memory) const;
  void operator()(cudaStream_t stream) const;
  void operator()(cudaEvent_t event) const;
};

using OwnedStream = std::unique_ptr<CUstream_st, Release>;
using OwnedEvent = std::unique_ptr<CUevent_st, Release>;

/// A stream that does not wait for the legacy default stream.
OwnedStream make_stream();
OwnedEvent make_event();

constexpr std::size_t round_up(std::size_t size, std::size_t multiple) {
  return (size + multiple - 1) / multiple * multiple;
}

/// The alignment of an allocation, which is enough for every vendor routine.
inline constexpr std::size_t kAlignment = 256;

/// Device memory. Releasing it waits for the device.
class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t size) { reserve(size); }

  /// Grows to at least `size` bytes on the current device, which loses the contents.
  void reserve(std::size_t size);

  /// Grows to `count` items, or as many as half of the free memory holds, but at least one.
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
