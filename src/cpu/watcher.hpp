// How a solve is interrupted.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <optional>

#include "kernels/core/pass.hpp"

namespace pliant::cpu {

using Clock = std::chrono::steady_clock;

/// So many seconds from now, or the end of time.
Clock::time_point deadline_after(std::optional<double> seconds);

/// Thrown in a worker once another has failed.
struct Cancelled {};

/// One for each worker. Only that of the calling thread has a checkpoint.
class Watcher {
 public:
  static constexpr std::chrono::milliseconds kInterval{20};

  Watcher(const std::atomic<bool>& cancelled, const std::function<void()>* checkpoint);

  /// Throws if the solve has been cancelled, or whatever the checkpoint throws when it is due.
  void poll();

  void set_deadline(Clock::time_point deadline) { deadline_ = deadline; }
  [[nodiscard]] bool has_deadline() const { return deadline_ != Clock::time_point::max(); }
  [[nodiscard]] bool is_late() const { return has_deadline() && Clock::now() >= deadline_; }

 private:
  const std::atomic<bool>& cancelled_;
  const std::function<void()>* checkpoint_;
  Clock::time_point due_{};
  Clock::time_point deadline_ = Clock::time_point::max();
};

/// How many problems each stage took, and how many of them it ended.
struct Tally {
  struct Line {
    std::atomic<Index> entered = 0;
    std::atomic<Index> ended = 0;

    void count(bool has_ended) {
      ++entered;
      ended += has_ended ? 1 : 0;
    }
  };
  Line direct;
  std::array<Line, kStages> stages;
};

inline constexpr const char* kDirectName = "direct";

void print(const Tally& tally);

}  // namespace pliant::cpu
