#include "src/cpu/watcher.hpp"

#include <array>
#include <cstdio>

#include "src/cpu/passes.hpp"

namespace pliant::cpu {

Watcher::Watcher(const std::atomic<bool>& cancelled, const std::function<void()>* checkpoint)
    : cancelled_(cancelled),
      checkpoint_(checkpoint != nullptr && *checkpoint ? checkpoint : nullptr) {}

void Watcher::poll() {
  if (cancelled_.load(std::memory_order_relaxed)) throw Cancelled{};
  if (checkpoint_ == nullptr || Clock::now() < due_) return;
  (*checkpoint_)();
  due_ = Clock::now() + kInterval;
}

void poll(Watcher& watcher) { watcher.poll(); }

constexpr std::array<const char*, kStages> kStageNames{"free",   "resume", "follow", "finish",
                                                       "settle", "rescue", "precise"};

void print(const Tally& tally) {
  std::printf("stage      entered     ended\n");
  for (int stage = 0; stage < kStages; ++stage) {
    if (tally.entered.at(stage) == 0) continue;
    std::printf("%-8s%10lld%10lld\n", kStageNames.at(stage),
                static_cast<long long>(tally.entered.at(stage)),
                static_cast<long long>(tally.ended.at(stage)));
  }
  std::fflush(stdout);
}

void print(const Snapshot& snapshot) {
  constexpr std::array kLevels{"hard", "elastic", "objective"};
  if (snapshot.iterations == 1) {
    std::printf("iteration  stage    level        primal      dual     force\n");
  }
  std::printf("%9.0f  %-8s %-9s", snapshot.iterations,
              kStageNames.at(static_cast<int>(snapshot.stage)), kLevels.at(snapshot.level));
  for (const double number : {snapshot.primal, snapshot.dual, snapshot.largest_multiplier}) {
    std::printf(number == 0 ? "         -" : "%10.2e", number);
  }
  std::printf("\n");
  std::fflush(stdout);
}

}  // namespace pliant::cpu
