// cudaSetDevice creates a context, even on a device that it only goes back to, and that takes
// hundreds of megabytes. The driver's stack of contexts does not.
#include <cuda.h>

#include <map>
#include <mutex>

#include "src/cuda/routine.hpp"
#include "src/cuda/runtime.hpp"

namespace pliant::cuda {
namespace {

struct Driver {
  static constexpr const char* kLibrary = "cuda";
  static constexpr int kVersion = 1;

  PLIANT_ROUTINE(device, cuDeviceGet);
  PLIANT_ROUTINE(retain, cuDevicePrimaryCtxRetain);
  PLIANT_ROUTINE(push, cuCtxPushCurrent_v2);
  PLIANT_ROUTINE(pop, cuCtxPopCurrent_v2);
};

const Driver& driver() {
  static const Driver loaded;
  return loaded;
}

/// The runtime's own context. Like the runtime, this holds it until the process ends.
CUcontext primary_context(int ordinal) {
  static std::mutex mutex;
  static auto& contexts = *new std::map<int, CUcontext>;
  const std::scoped_lock lock(mutex);
  CUcontext& context = contexts[ordinal];
  if (context == nullptr) {
    CUdevice device = 0;
    driver().device(&device, ordinal);
    driver().retain(&context, device);
  }
  return context;
}

}  // namespace

DeviceScope::DeviceScope(int device) {
  if (device == current_device()) return;
  driver().push(primary_context(device));
  switched_ = true;
}

DeviceScope::~DeviceScope() {
  CUcontext left = nullptr;
  if (switched_) driver().pop.unchecked(&left);
}

}  // namespace pliant::cuda
