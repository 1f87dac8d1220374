// What the compiler and the occupancy calculator say of the fused kernel. It needs no GPU.
//
// Fails if a fused kernel spills.
#include <cuda_occupancy.h>

#include <array>
#include <cstdio>
#include <fstream>
#include <map>
#include <regex>
#include <string>
#include <vector>

#include "src/cuda/path.hpp"
#include "src/structure/structure.hpp"
#include "src/validation.hpp"

namespace {

using namespace pliant;        // NOLINT(google-build-using-namespace)
using namespace pliant::cuda;  // NOLINT(google-build-using-namespace)

/// A kernel on one architecture, with the functions that it calls.
struct Usage {
  int registers = 0;
  int stack = 0;
  int spills = 0;
};

/// By architecture, from what ptxas said of the kernel whose name contains `job`.
std::map<int, Usage> read_report(const std::string& source, const std::string& job) {
  const std::regex entry("Compiling entry function '(.*)' for 'sm_([0-9]+)'");
  const std::regex frame("([0-9]+) bytes stack frame, ([0-9]+) bytes spill stores, ([0-9]+) bytes");
  const std::regex used("Used ([0-9]+) registers");
  std::map<int, Usage> found;
  Usage* usage = nullptr;
  std::ifstream report(PLIANT_CUDA_OBJECTS "/" + source + ".o.log");
  std::smatch match;
  for (std::string line; std::getline(report, line);) {
    if (std::regex_search(line, match, entry)) {
      usage = match.str(1).find(job) == std::string::npos ? nullptr : &found[std::stoi(match[2])];
    } else if (usage != nullptr && std::regex_search(line, match, used)) {
      usage->registers = std::stoi(match[1]);
    } else if (usage != nullptr && std::regex_search(line, match, frame)) {
      usage->stack += std::stoi(match[1]);
      usage->spills += std::stoi(match[2]) + std::stoi(match[3]);
    }
  }
  return found;
}

struct Device {
  int architecture;
  int code;  ///< The architecture of the machine code that it runs.
  Limits limits;
};

constexpr std::array<Device, 3> kDevices{{{80, 80, {1, 2048, 32, 164 << 10, 163 << 10, 1 << 10}},
                                          {89, 80, {1, 1536, 24, 100 << 10, 99 << 10, 1 << 10}},
                                          {90, 90, {1, 2048, 32, 228 << 10, 227 << 10, 1 << 10}}}};

int resident_warps(const Device& device, const Layout& layout, int registers) {
  cudaOccDeviceProp properties;
  properties.computeMajor = device.architecture / 10;
  properties.computeMinor = device.architecture % 10;
  properties.maxThreadsPerBlock = 1024;
  properties.maxThreadsPerMultiprocessor = device.limits.threads_per_multiprocessor;
  properties.regsPerBlock = properties.regsPerMultiprocessor = 64 << 10;
  properties.warpSize = kWarpSize;
  properties.sharedMemPerBlock = 48 << 10;
  properties.sharedMemPerMultiprocessor = device.limits.shared_per_multiprocessor;
  properties.sharedMemPerBlockOptin = device.limits.shared_per_block;
  properties.reservedSharedMemPerBlock = device.limits.reserved_shared;
  properties.numSms = 1;

  cudaOccFuncAttributes kernel;
  kernel.maxThreadsPerBlock = kMaxBlockSize;
  kernel.numRegs = registers;
  kernel.shmemLimitConfig = FUNC_SHMEM_LIMIT_OPTIN;
  kernel.maxDynamicSharedSizeBytes = device.limits.shared_per_block;
  kernel.numBlockBarriers = 1;

  const cudaOccDeviceState state;
  cudaOccResult result{};
  cudaOccMaxActiveBlocksPerMultiprocessor(&result, &properties, &kernel, &state, layout.block_size,
                                          layout.shared_bytes());
  return result.activeBlocksPerMultiprocessor * layout.block_size / kWarpSize;
}

/// For a batch in which every problem has dense matrices of its own.
Layout layout_of(const Shape& shape, bool single_precision, const Device& device) {
  const float unread = 0;
  const Problem<float> problem = completed<float>({.Q = {&unread, shape.n, shape.n},
                                                   .A = {&unread, shape.m, shape.n},
                                                   .G = {&unread, shape.p, shape.n}},
                                                  shape);
  structure::Structure structure(/*staggered=*/true);
  structure.update(shape, problem, /*on_host=*/false);
  return fused_layout({structure.sizes(), single_precision}, *structure.reduced(), device.limits);
}

void report_tiers(const Device& device, int registers) {
  std::printf("\nsm_%d      n/m/p  team  block  registers  shared KiB  warps per SM\n",
              device.architecture);
  for (const bool single : {true, false}) {
    for (const Shape& shape : {Shape{1, 1, 0, 2}, Shape{1, 3, 0, 5}, Shape{1, 6, 1, 9},
                               Shape{1, 12, 3, 24}, Shape{1, 20, 4, 40}, Shape{1, 32, 8, 64}}) {
      const Layout layout = layout_of(shape, single, device);
      const int warps = resident_warps(device, layout, registers);
      std::printf("float%d %2ld/%ld/%2ld %5d %6d %10d %11.1f %13d\n", single ? 32 : 64, shape.n,
                  shape.m, shape.p, layout.team_size, layout.block_size, registers,
                  static_cast<double>(layout.shared_bytes()) / 1024, warps);
    }
    Index n = 4;
    while (layout_of({1, n + 4, (n + 4) / 4, 2 * (n + 4)}, single, device).in_shared_memory) n += 4;
    std::printf("float%d fits shared memory up to %ld/%ld/%ld\n", single ? 32 : 64, n, n / 4,
                2 * n);
  }
}

}  // namespace

int main() {
  const std::map<int, Usage> solve = read_report("fused.cu", "SolveProblem");
  const std::map<int, Usage> differentiate = read_report("derivatives.cu", "Differentiate");
  bool passed = true;
  for (const auto& [name, kernel] :
       {std::pair("solve", solve), std::pair("derivative", differentiate)}) {
    for (const auto& [architecture, usage] : kernel) {
      std::printf("%-10s kernel, sm_%d: %d registers, %d bytes of stack, %d bytes spilled\n", name,
                  architecture, usage.registers, usage.stack, usage.spills);
      passed = passed && usage.spills == 0;
    }
  }
  for (const Device& device : kDevices) {
    if (!solve.contains(device.code) || !differentiate.contains(device.code)) {
      std::printf("PLIANT_CUDA_CODE has no machine code for sm_%d\n", device.architecture);
      return 1;
    }
    report_tiers(device, solve.at(device.code).registers);
  }
  return passed ? 0 : 1;
}
