#include "src/cpu/watcher.hpp"

#include <array>
#include <cstdio>

#include "src/cpu/passes.hpp"

namespace pliant::cpu {

Clock::time_point deadline_after(std::optional<double> seconds) {
  constexpr double kForEver = 1e9;  // The clock cannot count ten times as far.
  if (!seconds || *seconds > kForEver) return Clock::time_point::max();
  return Clock::now() + std::chrono::ceil<Clock::duration>(std::chrono::duration<double>(*seconds));
}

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
bool is_late(const Watcher& watcher) { return watcher.is_late(); }

const char* name_of(Stage stage) {
  constexpr std::array<const char*, kStages> kNames{"free",   "resume", "follow", "finish",
                                                    "settle", "rescue", "precise"};
  return kNames.at(static_cast<int>(stage));
}

void print(const Tally& tally) {
  const auto print_line = [](const char* name, const Tally::Line& line) {
    if (line.entered == 0) return;
    std::printf("%-8s%10lld%10lld\n", name, static_cast<long long>(line.entered),
                static_cast<long long>(line.ended));
  };
  std::printf("stage      entered     ended\n");
  print_line(kDirectName, tally.direct);
  for (int stage = 0; stage < kStages; ++stage) {
    print_line(name_of(static_cast<Stage>(stage)), tally.stages.at(stage));
  }
  std::fflush(stdout);
}

void print(const Snapshot& snapshot) {
  constexpr std::array kLevels{"hard", "elastic", "objective"};
  if (snapshot.first) {
    std::printf("iteration  stage    level        primal      dual     force\n");
  }
  std::printf("%9.0f  %-8s %-9s", snapshot.iterations, snapshot.stage, kLevels.at(snapshot.level));
  for (const double number : {snapshot.primal, snapshot.dual, snapshot.largest_multiplier}) {
    std::printf(number == 0 ? "         -" : "%10.2e", number);
  }
  std::printf("\n");
  std::fflush(stdout);
}

}  // namespace pliant::cpu
