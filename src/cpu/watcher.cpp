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

void print(const Snapshot& snapshot) {
  constexpr std::array kStages{"free", "resume", "guess", "finish", "careful"};
  constexpr std::array kLevels{"hard", "elastic", "objective"};
  if (snapshot.iterations == 1) {
    std::printf(
        "iteration  stage    level            mu    primal      dual       rho     delta\n");
  }
  std::printf("%9.0f  %-8s %-9s", snapshot.iterations, kStages.at(static_cast<int>(snapshot.stage)),
              kLevels.at(snapshot.level));
  for (const double number :
       {snapshot.mu, snapshot.primal, snapshot.dual, snapshot.rho, snapshot.delta}) {
    std::printf(number == 0 ? "         -" : "%10.2e", number);
  }
  std::printf("\n");
  std::fflush(stdout);
}

}  // namespace pliant::cpu
