// The driver's stack of contexts. A context is the address of its device's entry in a table.
#include <cuda.h>

#include <array>
#include <vector>

#include "tests/cuda/emulator/stand_ins.hpp"

namespace emulator {
namespace {

std::array<int, kMaxDevices> contexts{0, 1};
thread_local std::vector<int> pushed_over;

CUresult get_device(CUdevice* device, int ordinal) {
  *device = ordinal;
  return ordinal < faults().devices ? CUDA_SUCCESS : CUDA_ERROR_INVALID_DEVICE;
}

CUresult retain(CUcontext* context, CUdevice device) {
  *context = reinterpret_cast<CUcontext>(&contexts.at(device));
  return CUDA_SUCCESS;
}

CUresult push(CUcontext context) {
  pushed_over.push_back(current_device());
  current_device() = *reinterpret_cast<int*>(context);
  return CUDA_SUCCESS;
}

CUresult pop(CUcontext* context) {
  if (pushed_over.empty()) fault("a context is popped that was not pushed");
  retain(context, current_device());
  current_device() = pushed_over.back();
  pushed_over.pop_back();
  return CUDA_SUCCESS;
}

}  // namespace

Functions driver_functions() {
  return {PLIANT_STAND_IN(cuDeviceGet, get_device),
          PLIANT_STAND_IN(cuDevicePrimaryCtxRetain, retain),
          PLIANT_STAND_IN(cuCtxPushCurrent_v2, push), PLIANT_STAND_IN(cuCtxPopCurrent_v2, pop)};
}

}  // namespace emulator
