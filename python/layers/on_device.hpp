// What the layers do on a GPU beside the solver's own calls. Only a build with CUDA has this.
#pragma once

#include <functional>
#include <span>

#include "python/layers/call.hpp"

namespace pliant::layers {

/// Runs `prepare`, which may allocate, if the stream is being captured. XLA captures a call that
/// has never run.
void prepare_for_capture(const Gpu& gpu, const std::function<void()>& prepare);

/// Reports the statuses that the stream is about to write. Only `raise` waits for them: a warning
/// comes from another thread, once a copy of them has reached the host.
void report_from_device(const Gpu& gpu, std::span<const Status> statuses, OnFailure how);

/// Gives now the warnings of all copies that have arrived.
void report_arrived();

}  // namespace pliant::layers
