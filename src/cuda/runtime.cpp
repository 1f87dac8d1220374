#include "src/cuda/runtime.hpp"

#include <algorithm>
#include <charconv>
#include <cstdlib>
#include <optional>
#include <stdexcept>
#include <string>

#include "pliant/cuda.hpp"
#include "src/refuse.hpp"

namespace pliant::cuda {
namespace {

std::string version_text(int version) {
  return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

[[noreturn]] void refuse_driver() {
  int version = 0;
  PLIANT_CUDA_CALL(cudaDriverGetVersion, &version);
  if (version == 0) {
    throw std::runtime_error("the CUDA backend needs an NVIDIA driver, and none is installed");
  }
  throw std::runtime_error("the CUDA backend needs a driver for CUDA " +
                           version_text(CUDART_VERSION) + ", and this one is for " +
                           version_text(version));
}

/// Any other current device would get a context.
template <class Call>
void release_on(int device, Call call) {
  std::optional<DeviceScope> scope;
  try {
    scope.emplace(device);
  } catch (const std::runtime_error&) {  // NOLINT(bugprone-empty-catch): it is released anyway.
  }
  forget_error(call());
}

std::size_t workspace_limit() {
  constexpr std::size_t kDefault = 512;
  const char* text = std::getenv("PLIANT_CUDA_WORKSPACE_MIB");  // NOLINT(concurrency-mt-unsafe)
  if (text == nullptr) return kDefault << 20;
  const std::string_view digits(text);
  std::uint32_t limit = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), limit);
  if (error != std::errc() || end != digits.end()) {
    refuse("PLIANT_CUDA_WORKSPACE_MIB is '", text, "'; expected a whole number of MiB");
  }
  return std::size_t{limit} << 20;
}

}  // namespace

void forget_error(cudaError_t status) {
  if (status != cudaSuccess) cudaGetLastError();
}

void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  forget_error(status);
  throw std::runtime_error(std::string(call) + " failed with " + cudaGetErrorName(status) + ": " +
                           cudaGetErrorString(status));
}

int device_count() {
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  forget_error(status);
  return status == cudaSuccess ? count : 0;
}

int current_device() {
  int device = 0;
  PLIANT_CUDA_CALL(cudaGetDevice, &device);
  return device;
}

int usable_device(int device) {
  int count = 0;
  const cudaError_t status = cudaGetDeviceCount(&count);
  forget_error(status);
  if (status == cudaErrorInsufficientDriver || status == cudaErrorStubLibrary) refuse_driver();
  if (status == cudaErrorNoDevice) {
    throw std::runtime_error("the CUDA backend needs a device, and the driver sees none");
  }
  check(status, "cudaGetDeviceCount");

  if (device == kCurrentDevice) device = current_device();
  if (device < 0 || device >= count) {
    throw std::invalid_argument("device is " + std::to_string(device) + ", expected 0 to " +
                                std::to_string(count - 1));
  }
  return device;
}

Limits limits_of(int device) {
  const auto attribute = [device](cudaDeviceAttr which) {
    int value = 0;
    PLIANT_CUDA_CALL(cudaDeviceGetAttribute, &value, which, device);
    return value;
  };
  const auto bytes = [&](cudaDeviceAttr which) {
    return static_cast<std::size_t>(attribute(which));
  };
  return {.multiprocessors = attribute(cudaDevAttrMultiProcessorCount),
          .threads_per_multiprocessor = attribute(cudaDevAttrMaxThreadsPerMultiProcessor),
          .blocks_per_multiprocessor = attribute(cudaDevAttrMaxBlocksPerMultiprocessor),
          .shared_per_multiprocessor = bytes(cudaDevAttrMaxSharedMemoryPerMultiprocessor),
          .shared_per_block = bytes(cudaDevAttrMaxSharedMemoryPerBlockOptin),
          .reserved_shared = bytes(cudaDevAttrReservedSharedMemoryPerBlock)};
}

void allow_all_shared_memory(const void* kernel, const Limits& limits) {
  PLIANT_CUDA_CALL(cudaFuncSetAttribute, kernel, cudaFuncAttributeMaxDynamicSharedMemorySize,
                   static_cast<int>(limits.shared_per_block));
}

void launch_kernel(const void* kernel, void* argument, std::size_t blocks, int block_size,
                   std::size_t shared_bytes, cudaStream_t stream) {
  PLIANT_CUDA_CALL(cudaLaunchKernel, kernel, dim3(blocks), dim3(block_size), &argument,
                   shared_bytes, stream);
}

std::size_t free_memory() {
  std::size_t free = 0;
  std::size_t total = 0;
  PLIANT_CUDA_CALL(cudaMemGetInfo, &free, &total);
  return free;
}

std::size_t workspace_allowed(std::size_t held) {
  return std::min((free_memory() + held) / 2, workspace_limit());
}

bool is_capturing(cudaStream_t stream) {
  cudaStreamCaptureStatus status{};
  PLIANT_CUDA_CALL(cudaStreamIsCapturing, stream, &status);
  return status != cudaStreamCaptureStatusNone;
}

bool has_happened(cudaEvent_t event) {
  const cudaError_t status = cudaEventQuery(event);
  forget_error(status);
  if (status != cudaErrorNotReady) check(status, "cudaEventQuery");
  return status == cudaSuccess;
}

void refuse_unprepared_capture() {
  throw std::invalid_argument(
      "the stream is being captured, but the solver is not prepared for this shape and pattern: "
      "call prepare, or make the same call once, before the capture");
}

// Memory may still be in use on any stream. cudaFree usually waits for them, but need not.
void Release::operator()(std::byte* memory) const {
  release_on(device, [&] {
    forget_error(cudaDeviceSynchronize());
    return cudaFree(memory);
  });
}

void Release::operator()(cudaStream_t stream) const {
  release_on(device, [&] { return cudaStreamDestroy(stream); });
}

void Release::operator()(cudaEvent_t event) const {
  release_on(device, [&] { return cudaEventDestroy(event); });
}

OwnedStream make_stream() {
  const Release release{current_device()};
  cudaStream_t stream = nullptr;
  PLIANT_CUDA_CALL(cudaStreamCreateWithFlags, &stream, cudaStreamNonBlocking);
  return {stream, release};
}

OwnedEvent make_event() {
  const Release release{current_device()};
  cudaEvent_t event = nullptr;
  PLIANT_CUDA_CALL(cudaEventCreateWithFlags, &event, cudaEventDisableTiming);
  return {event, release};
}

void Buffer::reserve(std::size_t size) {
  if (size <= size_) return;
  memory_.reset();
  size_ = 0;
  const Release release{current_device()};
  void* memory = nullptr;
  PLIANT_CUDA_CALL(cudaMalloc, &memory, size);
  memory_ = {static_cast<std::byte*>(memory), release};
  size_ = size;
}

void Buffer::reserve_items(std::size_t count, std::size_t item_size) {
  if (count * item_size <= size_) return;
  const std::size_t affordable = workspace_allowed(size_) / item_size;
  reserve(std::clamp<std::size_t>(affordable, 1, count) * item_size);
}

Buffer upload(std::span<const std::byte> bytes) {
  Buffer buffer(bytes.size());
  if (bytes.empty()) return buffer;
  // A plain cudaMemcpy from pageable memory may return before the bytes have arrived.
  const OwnedStream stream = make_stream();
  PLIANT_CUDA_CALL(cudaMemcpyAsync, buffer.data(), bytes.data(), bytes.size(),
                   cudaMemcpyHostToDevice, stream.get());
  PLIANT_CUDA_CALL(cudaStreamSynchronize, stream.get());
  return buffer;
}

}  // namespace pliant::cuda
