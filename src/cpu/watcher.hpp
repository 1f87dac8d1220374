// How a solve is interrupted.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <functional>

#include "kernels/core/pass.hpp"

namespace pliant::cpu {

/// Thrown in a worker once another has failed.
struct Cancelled {};

/// One for each worker. Only that of the calling thread has a checkpoint.
class Watcher {
 public:
  static constexpr std::chrono::milliseconds kInterval{20};

  Watcher(const std::atomic<bool>& cancelled, const std::function<void()>* checkpoint);

  /// Throws if the solve has been cancelled, or whatever the checkpoint throws when it is due.
  void poll();

 private:
  using Clock = std::chrono::steady_clock;

  const std::atomic<bool>& cancelled_;
  const std::function<void()>* checkpoint_;
  Clock::time_point due_{};
};

/// How many problems each stage took, and how many of them it ended.
struct Tally {
  std::array<std::atomic<Index>, kStages> entered{};
  std::array<std::atomic<Index>, kStages> ended{};
};

void print(const Tally& tally);

}  // namespace pliant::cpu
