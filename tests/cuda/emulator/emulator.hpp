// A hostile stand-in for a machine with two GPUs. It implements the CUDA runtime's own header, so
// host code runs on it unchanged.
//
// Whatever CUDA leaves open goes the worst way: queued work waits until something depends on it,
// threads run in random order, and fresh memory is NaN. A call that CUDA would refuse gets CUDA's
// error code. Behaviour that CUDA leaves undefined ends the process with a message.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>

namespace emulator {

inline constexpr int kReservedShared = 1 << 10;  ///< For each block of device 0.

/// The machine, which a test may change.
struct Faults {
  int driver_version = CUDART_VERSION;  ///< 0 for none.
  int devices = 2;
  std::size_t memory = std::size_t{1} << 28;  ///< Bytes on each device.
  int shared_memory = 100 << 10;              ///< Of the multiprocessor of device 0.
  int failing_call = -1;                      ///< The call this many from now fails, once.
  std::string failed_call{};                  ///< Set to the name of that call.
};

Faults& faults();

/// What has happened so far.
struct Counters {
  int launches = 0;
  int allocations = 0;
  int live_allocations = 0;
  int synchronisations = 0;
  std::int64_t factorised_matrices = 0;
  int sparse_products = 0;
  unsigned contexts = 0;  ///< A bit for each device on which CUDA would have made one.
  int blocks_of_one_thread = 0;
};

Counters& counters();

// The rest is for device_code.hpp.

/// Queues `thread` to run once for each thread of the grid.
cudaError_t launch(const cudaLaunchConfig_t& config, const void* kernel,
                   std::span<const std::byte> parameters, std::function<void()> thread);

void sync_block();
void sync_warp(unsigned mask);
std::uint64_t shuffle_xor(unsigned mask, std::uint64_t bits, int lane_mask);
bool vote_any(unsigned mask, bool truth);
void* shared_memory();

/// Waits for `stream`, and runs `body` with the device's memory in reach.
void run_and_wait(cudaStream_t stream, const std::function<void()>& body);

/// Ends the process unless the bytes lie in one allocation of the current device.
void require_device_memory(const void* data, std::size_t size, const char* name);

}  // namespace emulator
