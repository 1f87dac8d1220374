// Device memory that Python holds: another library's, taken through DLPack, or our own.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "src/cuda/runtime.hpp"

namespace pliant::python {

/// Memory that queued work fills. That work's inputs are held until it has run, since their
/// library may hand them out again as soon as we let go.
class DeviceMemory {
 public:
  using Shared = std::shared_ptr<DeviceMemory>;

  explicit DeviceMemory(nanobind::ndarray<nanobind::ro> borrowed)
      : borrowed_(std::move(borrowed)), device_(borrowed_.device_id()) {}

  /// On the current device, which is `device`.
  DeviceMemory(std::size_t bytes, int device)
      : buffer_(std::max<std::size_t>(bytes, 1)), filled_(cuda::make_event()), device_(device) {}

  DeviceMemory(const DeviceMemory&) = delete;
  DeviceMemory& operator=(const DeviceMemory&) = delete;
  ~DeviceMemory() {
    buffer_ = {};  // That waits for the device, so the inputs are free to go.
    const nanobind::error_scope pending;  // A deleter may run Python while an exception unwinds.
    borrowed_ = {};
  }

  [[nodiscard]] int device() const { return device_; }
  [[nodiscard]] std::byte* data() const {
    return filled_ ? buffer_.data() : static_cast<std::byte*>(const_cast<void*>(borrowed_.data()));
  }

  /// Says that what is now on `stream` fills `memory` from `inputs`. Needs the GIL.
  static void fill(const Shared& memory, cudaStream_t stream, std::vector<Shared> inputs) {
    memory->inputs_ = std::move(inputs);
    PLIANT_CUDA_CALL(cudaEventRecord, memory->filled_.get(), stream);

    // Otherwise a result would keep alive every result that it was warm-started from.
    static auto& holding = *new std::vector<std::weak_ptr<DeviceMemory>>;
    std::vector<Shared> released;  // Their deleters may run Python, so they go last.
    std::erase_if(holding, [&](const std::weak_ptr<DeviceMemory>& entry) {
      const Shared earlier = entry.lock();
      if (earlier && !cuda::has_happened(earlier->filled_.get())) return false;
      if (!earlier) return true;
      released.push_back(earlier);
      released.insert(released.end(), earlier->inputs_.begin(), earlier->inputs_.end());
      earlier->inputs_.clear();
      return true;
    });
    holding.push_back(memory);
  }

  /// Makes later work on `stream` wait until this memory is filled.
  void hand_to(cudaStream_t stream) const {
    const cuda::DeviceScope scope(device_);
    PLIANT_CUDA_CALL(cudaStreamWaitEvent, stream, filled_.get(), 0);
  }

 private:
  std::vector<Shared> inputs_;
  nanobind::ndarray<nanobind::ro> borrowed_;
  cuda::Buffer buffer_;
  cuda::OwnedEvent filled_;
  int device_;
};

}  // namespace pliant::python
