// What the parts of the emulator share.
#pragma once

#include <cstddef>
#include <functional>
#include <mutex>
#include <string>

#include "tests/cuda/emulator/emulator.hpp"

namespace emulator {

inline constexpr int kMaxDevices = 2;

/// All bits set: NaN as a float and as a double, and -1 as an integer.
inline constexpr int kGarbage = 0xFF;

/// Reports undefined behaviour and ends the process.
[[noreturn]] void fault(const std::string& message);

/// Held by every call, since host threads share the machine.
std::unique_lock<std::recursive_mutex> lock_machine();

/// Counts down to the call that a test has asked to fail.
bool told_to_fail(const char* call);

int& current_device();

/// Any call but a query makes a context on the current device, if there is none.
void use_context();

/// The frame of a runtime call: the lock, the driver, injected failures and the last error.
cudaError_t runtime_call(const char* name, const std::function<cudaError_t()>& body);

// memory.cpp

/// The device whose allocation holds all of these bytes, or -1.
int device_holding(const void* data, std::size_t size);

/// Puts one device's memory in reach, or none for -1, which is how the host sees it.
void expose_memory_of(int device);

// streams.cpp

/// Queues work on a stream of the current device, or adds it to the graph being captured.
cudaError_t enqueue(cudaStream_t handle, std::function<void()> work);

/// Runs everything that is queued on a device.
void finish_device(int device);

/// This thread's. The relaxed one lets it allocate during a capture.
cudaStreamCaptureMode& capture_mode();

/// Invalidates every capture, as a call that is unsafe during one does. True if there was any.
bool break_captures();

// grid.cpp

bool sanitizer_present();
void run_grid(unsigned blocks, unsigned threads, std::size_t shared_bytes,
              const std::function<void()>& thread);

}  // namespace emulator
