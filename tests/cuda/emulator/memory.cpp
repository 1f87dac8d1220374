// Device memory: out of reach of the host and of other devices, and between guard pages.
#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <map>
#include <memory>

#include "tests/cuda/emulator/machine.hpp"

// NOLINTBEGIN(bugprone-reserved-identifier, readability-identifier-naming): null unless linked.
extern "C" {
[[gnu::weak]] void __asan_poison_memory_region(const volatile void* data, size_t size);
[[gnu::weak]] void __asan_unpoison_memory_region(const volatile void* data, size_t size);
}
// NOLINTEND(bugprone-reserved-identifier, readability-identifier-naming)

namespace emulator {
namespace {

std::size_t round_up(std::size_t size, std::size_t multiple) {
  return (size + multiple - 1) / multiple * multiple;
}

class Allocation {
 public:
  Allocation(std::size_t size, int device)
      : size_(size), span_(round_up(size, page_)), device_(device) {
    void* mapping = mmap(nullptr, span_ + (2 * page_), PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0);
    if (mapping == MAP_FAILED) fault("the host has no memory left for the device");
    pages_ = static_cast<char*>(mapping) + page_;
    expose(true);
    std::memset(pages_, kGarbage, span_);
    expose(false);
    if (__asan_poison_memory_region != nullptr) {
      __asan_poison_memory_region(pages_, span_);
      __asan_unpoison_memory_region(data(), size_);
    }
  }
  Allocation(const Allocation&) = delete;
  Allocation& operator=(const Allocation&) = delete;
  ~Allocation() {
    if (__asan_unpoison_memory_region != nullptr) __asan_unpoison_memory_region(pages_, span_);
    munmap(pages_ - page_, span_ + (2 * page_));
  }

  /// As near the guard page as CUDA's alignment allows.
  [[nodiscard]] char* data() const { return pages_ + span_ - round_up(size_, 256); }
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] int device() const { return device_; }

  void expose(bool exposed) const {
    mprotect(pages_, span_, exposed ? PROT_READ | PROT_WRITE : PROT_NONE);
  }

 private:
  std::size_t page_ = getpagesize();
  std::size_t size_;
  std::size_t span_;
  int device_;
  char* pages_ = nullptr;
};

/// By address, from the highest down.
auto& allocations() {
  static auto& all = *new std::map<const char*, std::unique_ptr<Allocation>, std::greater<>>;
  return all;
}

bool may_allocate() { return capture_mode() == cudaStreamCaptureModeRelaxed || !break_captures(); }

std::size_t free_bytes() {
  std::size_t used = 0;
  for (const auto& [data, allocation] : allocations()) {
    if (allocation->device() == current_device()) used += allocation->size();
  }
  return faults().memory - std::min(used, faults().memory);
}

}  // namespace

int device_holding(const void* data, std::size_t size) {
  const auto* first = static_cast<const char*>(data);
  const auto found = allocations().lower_bound(first);
  if (found == allocations().end()) return -1;
  const Allocation& allocation = *found->second;
  return first + size <= allocation.data() + allocation.size() ? allocation.device() : -1;
}

void require_device_memory(const void* data, std::size_t size, const char* name) {
  if (size != 0 && device_holding(data, size) != current_device()) {
    fault(std::string(name) + " does not lie in the memory of the current device");
  }
}

void expose_memory_of(int device) {
  static int exposed = -1;
  if (device == exposed) return;
  for (const auto& [data, allocation] : allocations()) {
    if (allocation->device() == exposed) allocation->expose(false);
    if (allocation->device() == device) allocation->expose(true);
  }
  exposed = device;
}

}  // namespace emulator

using namespace emulator;  // NOLINT(google-build-using-namespace)

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaMalloc(void** data, size_t size) {
  return runtime_call(__func__, [&] {
    if (!may_allocate()) return cudaErrorStreamCaptureUnsupported;
    if (size > free_bytes()) return cudaErrorMemoryAllocation;
    *data = nullptr;
    if (size == 0) return cudaSuccess;
    auto allocation = std::make_unique<Allocation>(size, current_device());
    *data = allocation->data();
    allocations().emplace(static_cast<char*>(*data), std::move(allocation));
    ++counters().allocations;
    ++counters().live_allocations;
    return cudaSuccess;
  });
}

cudaError_t cudaHostAlloc(void** data, size_t size, unsigned /*flags*/) {
  return runtime_call(__func__, [&] {
    if (!may_allocate()) return cudaErrorStreamCaptureUnsupported;
    *data = ::operator new(size);
    return cudaSuccess;
  });
}

cudaError_t cudaFree(void* data) {
  const auto lock = lock_machine();
  if (data == nullptr) return cudaSuccess;
  if (break_captures()) return cudaErrorStreamCaptureUnsupported;
  const auto found = allocations().find(static_cast<char*>(data));
  if (found == allocations().end()) fault("cudaFree of something that cudaMalloc did not give");
  use_context();
  allocations().erase(found);  // It need not wait, so work that still uses the memory will crash.
  --counters().live_allocations;
  return cudaSuccess;
}

cudaError_t cudaMemGetInfo(size_t* free, size_t* total) {
  return runtime_call(__func__, [&] {
    *free = free_bytes();
    *total = faults().memory;
    return cudaSuccess;
  });
}

cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* data) {
  return runtime_call(__func__, [&] {
    const int device = device_holding(data, 1);
    *attributes = {};
    attributes->type = device < 0 ? cudaMemoryTypeUnregistered : cudaMemoryTypeDevice;
    attributes->device = device < 0 ? cudaInvalidDeviceId : device;
    return cudaSuccess;
  });
}

/// Even pageable memory is read and written late: CUDA promises nothing else.
cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t size, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  return runtime_call(__func__, [&] {
    if (size == 0) return cudaSuccess;
    const bool to_device = kind == cudaMemcpyHostToDevice || kind == cudaMemcpyDeviceToDevice;
    const bool from_device = kind == cudaMemcpyDeviceToHost || kind == cudaMemcpyDeviceToDevice;
    if (device_holding(to, size) != (to_device ? current_device() : -1) ||
        device_holding(from, size) != (from_device ? current_device() : -1)) {
      return cudaErrorInvalidValue;
    }
    return enqueue(stream, [=] { std::memcpy(to, from, size); });
  });
}

cudaError_t cudaMemsetAsync(void* data, int value, size_t size, cudaStream_t stream) {
  return runtime_call(__func__, [&] {
    if (size == 0) return cudaSuccess;
    if (device_holding(data, size) != current_device()) return cudaErrorInvalidValue;
    return enqueue(stream, [=] { std::memset(data, value, size); });
  });
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
