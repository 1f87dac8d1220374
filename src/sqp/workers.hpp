#pragma once

#include <algorithm>
#include <atomic>
#include <functional>

#include "pliant/settings.hpp"
#include "pliant/views.hpp"
#include "src/cpu/thread_pool.hpp"

namespace pliant::sqp {

/// The threads of one solve.
class Workers {
 public:
  explicit Workers(const pliant::Settings& settings)
      : threads_(settings.threads > 0 ? settings.threads : cpu::usable_cores()) {}

  [[nodiscard]] int threads() const { return threads_; }

  /// Calls work(i) for every i below `count`: on all threads if `shared`, or else on this one.
  template <class Work>
  void for_each(Index count, bool shared, const Work& work) {
    const int workers = shared ? static_cast<int>(std::min<Index>(threads_, count)) : 1;
    std::atomic<Index> next = 0;
    const auto take_turns = [&](auto&&...) {
      for (Index i = next++; i < count; i = next++) work(i);
    };
    if (workers <= 1) return take_turns();
    pool_.run(workers, {}, take_turns);
  }

 private:
  int threads_;
  cpu::ThreadPool pool_;
};

}  // namespace pliant::sqp
