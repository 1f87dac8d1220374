// The devices, their launch limits, and the runtime's errors.
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <cstring>
#include <iostream>
#include <map>
#include <utility>

#include "tests/cuda/emulator/machine.hpp"

namespace emulator {
namespace {

struct Model {
  int threads_per_multiprocessor;
  int blocks_per_multiprocessor;
  int shared_per_multiprocessor;
  int reserved_shared;

  [[nodiscard]] int shared_per_block() const { return shared_per_multiprocessor - reserved_shared; }
};

/// An sm_89 and an sm_75, cut down to one multiprocessor so that small batches overflow them.
Model model_of(int device) {
  return device == 0 ? Model{1536, 24, faults().shared_memory, kReservedShared}
                     : Model{1024, 16, 64 << 10, 0};
}

constexpr int kSharedWithoutOptIn = 48 << 10;
constexpr unsigned kMaxThreadsPerBlock = 1024;
constexpr unsigned kMaxBlocks = (1U << 31) - 1;

thread_local cudaError_t last_error = cudaSuccess;

/// The dynamic shared memory that a kernel may take on the current device.
int& shared_limit(const void* kernel) {
  static std::map<std::pair<int, const void*>, int> limits;
  return limits.try_emplace({current_device(), kernel}, kSharedWithoutOptIn).first->second;
}

bool is_mapped(std::uintptr_t address) {
  const std::uintptr_t page = address / getpagesize() * getpagesize();
  unsigned char resident = 0;
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  return mincore(reinterpret_cast<void*>(page), 1, &resident) == 0;
}

/// Host memory cannot be hidden from a kernel, so its parameters are searched for host addresses.
/// A sanitizer maps so much that plain numbers would pass for them.
void refuse_host_pointers(std::span<const std::byte> parameters) {
  if (sanitizer_present()) return;
  constexpr std::size_t kWord = sizeof(std::uintptr_t);
  for (std::size_t offset = 0; offset + kWord <= parameters.size(); offset += kWord) {
    const void* pointer = nullptr;
    std::memcpy(static_cast<void*>(&pointer), &parameters[offset], kWord);
    const auto address = reinterpret_cast<std::uintptr_t>(pointer);
    if (address >> 32 != 0 && is_mapped(address) &&
        device_holding(pointer, 0) != current_device()) {
      fault("a kernel is given a pointer that is not of its device, at byte " +
            std::to_string(offset) + " of its parameters");
    }
  }
}

}  // namespace

Faults& faults() {
  static Faults state;
  return state;
}

Counters& counters() {
  static Counters state;
  return state;
}

void fault(const std::string& message) {
  std::cerr << "emulator: " << message << '\n';
  std::abort();
}

std::unique_lock<std::recursive_mutex> lock_machine() {
  static std::recursive_mutex mutex;
  return std::unique_lock(mutex);
}

bool told_to_fail(const char* call) {
  if (faults().failing_call < 0) return false;
  if (faults().failing_call-- != 0) return false;
  faults().failed_call = call;
  return true;
}

int& current_device() {
  thread_local int device = 0;
  return device;
}

void use_context() { counters().contexts |= 1U << current_device(); }

cudaError_t runtime_call(const char* name, const std::function<cudaError_t()>& body) {
  const auto lock = lock_machine();
  const cudaError_t status = [&] {
    if (faults().driver_version < CUDART_VERSION) return cudaErrorInsufficientDriver;
    if (faults().devices == 0) return cudaErrorNoDevice;
    if (told_to_fail(name)) return cudaErrorUnknown;
    const cudaError_t outcome = body();
    const std::string_view call = name;
    if (!call.starts_with("cudaGetDevice") && call != "cudaDeviceGetAttribute") use_context();
    return outcome;
  }();
  if (status != cudaSuccess) last_error = status;
  return status;
}

cudaError_t launch(const cudaLaunchConfig_t& config, const void* kernel,
                   std::span<const std::byte> parameters, std::function<void()> thread) {
  return runtime_call("cudaLaunchKernelEx", [&] {
    const dim3 grid = config.gridDim;
    const dim3 block = config.blockDim;
    const std::size_t shared = config.dynamicSmemBytes;
    if (grid.y * grid.z * block.y * block.z != 1 || config.numAttrs != 0) {
      fault("only plain launches in one dimension are emulated");
    }
    if (grid.x == 0 || grid.x > kMaxBlocks || block.x == 0 || block.x > kMaxThreadsPerBlock) {
      return cudaErrorInvalidConfiguration;
    }
    if (std::cmp_greater(shared, shared_limit(kernel))) return cudaErrorInvalidValue;
    refuse_host_pointers(parameters);
    ++counters().launches;
    if (block.x == 1) counters().blocks_of_one_thread += static_cast<int>(grid.x);
    return enqueue(config.stream,
                   [=, thread = std::move(thread)] { run_grid(grid.x, block.x, shared, thread); });
  });
}

}  // namespace emulator

using namespace emulator;  // NOLINT(google-build-using-namespace)

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }

const char* cudaGetErrorName(cudaError_t error) {
  switch (error) {
    case cudaErrorMemoryAllocation:
      return "cudaErrorMemoryAllocation";
    case cudaErrorInvalidResourceHandle:
      return "cudaErrorInvalidResourceHandle";
    case cudaErrorInvalidValue:
      return "cudaErrorInvalidValue";
    default:
      return "an error";
  }
}

const char* cudaGetErrorString(cudaError_t error) {
  thread_local std::string text;
  text = "emulated code " + std::to_string(error);
  return text.c_str();
}

cudaError_t cudaDriverGetVersion(int* version) {
  *version = faults().driver_version;
  return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
  return runtime_call(__func__, [&] {
    *count = faults().devices;
    return cudaSuccess;
  });
}

cudaError_t cudaGetDevice(int* device) {
  return runtime_call(__func__, [&] {
    *device = current_device();
    return cudaSuccess;
  });
}

cudaError_t cudaSetDevice(int device) {
  return runtime_call(__func__, [&] {
    if (device < 0 || device >= faults().devices) return cudaErrorInvalidDevice;
    current_device() = device;
    return cudaSuccess;
  });
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int device) {
  return runtime_call(__func__, [&] {
    if (device < 0 || device >= faults().devices) return cudaErrorInvalidDevice;
    const Model model = model_of(device);
    const std::map<cudaDeviceAttr, int> values{
        {cudaDevAttrMultiProcessorCount, 1},
        {cudaDevAttrMaxThreadsPerMultiProcessor, model.threads_per_multiprocessor},
        {cudaDevAttrMaxBlocksPerMultiprocessor, model.blocks_per_multiprocessor},
        {cudaDevAttrMaxSharedMemoryPerMultiprocessor, model.shared_per_multiprocessor},
        {cudaDevAttrMaxSharedMemoryPerBlockOptin, model.shared_per_block()},
        {cudaDevAttrReservedSharedMemoryPerBlock, model.reserved_shared}};
    if (!values.contains(attribute)) fault("this device attribute is not emulated");
    *value = values.at(attribute);
    return cudaSuccess;
  });
}

cudaError_t cudaFuncSetAttribute(const void* kernel, cudaFuncAttribute attribute, int value) {
  return runtime_call(__func__, [&] {
    if (attribute == cudaFuncAttributePreferredSharedMemoryCarveout) {
      return value >= -1 && value <= 100 ? cudaSuccess : cudaErrorInvalidValue;
    }
    if (attribute != cudaFuncAttributeMaxDynamicSharedMemorySize) {
      fault("this kernel attribute is not emulated");
    }
    if (value > model_of(current_device()).shared_per_block()) return cudaErrorInvalidValue;
    shared_limit(kernel) = value;
    return cudaSuccess;
  });
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
