// The stream copies the statuses into pinned memory, which holds a mark that is no status until
// then. So nothing waits, and the thread that looks makes no CUDA call that could spoil a capture.
#include "python/layers/on_device.hpp"

#include <algorithm>
#include <atomic>
#include <bit>
#include <chrono>
#include <cstdio>
#include <list>
#include <mutex>
#include <thread>
#include <utility>

#include "src/cuda/runtime.hpp"
#include "src/refuse.hpp"

namespace pliant::layers {
namespace {

constexpr std::int32_t kNotArrived = -1;
constexpr std::size_t kLeastCapacity = 1024;
constexpr std::chrono::milliseconds kPatience{100};

/// Lets this thread allocate during a capture, until the end of the scope.
class RelaxedCapture {
 public:
  RelaxedCapture() { PLIANT_CUDA_CALL(cudaThreadExchangeStreamCaptureMode, &mode_); }
  RelaxedCapture(const RelaxedCapture&) = delete;
  RelaxedCapture& operator=(const RelaxedCapture&) = delete;
  ~RelaxedCapture() { cuda::forget_error(cudaThreadExchangeStreamCaptureMode(&mode_)); }

 private:
  cudaStreamCaptureMode mode_ = cudaStreamCaptureModeRelaxed;
};

/// Pinned memory for the statuses of one solve. It is reused, and never freed.
struct Copy {
  std::span<std::int32_t> memory;
  std::size_t count = 0;
  bool in_graph = false;  ///< Every replay writes it again.

  void mark() const {
    for (std::int32_t& status : memory.first(count)) {
      std::atomic_ref(status).store(kNotArrived, std::memory_order_relaxed);
    }
  }

  /// Nothing until all of it has arrived.
  [[nodiscard]] std::optional<Tally> read() const {
    Tally tally;
    for (std::int32_t& entry : memory.first(count)) {
      const std::int32_t status = std::atomic_ref(entry).load(std::memory_order_relaxed);
      if (status < 0) return {};
      tally.add(static_cast<Status>(status));
    }
    return tally;
  }
};

class Copies {
 public:
  void queue(cudaStream_t stream, std::span<const Status> statuses, OnFailure how) {
    const bool in_graph = cuda::is_capturing(stream);
    if (in_graph && how == OnFailure::raise) {
      refuse("on_failure is \"raise\", which waits for a stream that is being captured");
    }
    std::list<Copy> taken = take(statuses.size());
    Copy& copy = taken.front();
    copy.count = statuses.size();
    copy.in_graph = in_graph;
    copy.mark();
    PLIANT_CUDA_CALL(cudaMemcpyAsync, copy.memory.data(), statuses.data(), statuses.size_bytes(),
                     cudaMemcpyDeviceToHost, stream);
    if (how == OnFailure::raise) {
      PLIANT_CUDA_CALL(cudaStreamSynchronize, stream);
      const Tally tally = copy.read().value_or(Tally());
      {
        const std::scoped_lock lock(mutex_);
        idle_.splice(idle_.end(), taken);
      }
      return tally.report(how);
    }
    const std::scoped_lock lock(mutex_);
    awaited_.splice(awaited_.end(), taken);
    if (!std::exchange(watched_, true)) std::thread([this] { watch(); }).detach();
  }

  void report() {
    std::unique_lock lock(mutex_);
    collect(/*of_graphs=*/true);
    const Tally tally = std::exchange(unreported_, {});
    lock.unlock();
    tally.report(OnFailure::warn);
  }

 private:
  std::list<Copy> take(std::size_t count) {
    std::list<Copy> taken;
    {
      const std::scoped_lock lock(mutex_);
      const auto fits = [&](const Copy& copy) { return copy.memory.size() >= count; };
      if (std::ranges::none_of(idle_, fits)) collect(/*of_graphs=*/false);
      if (const auto found = std::ranges::find_if(idle_, fits); found != idle_.end()) {
        taken.splice(taken.end(), idle_, found);
        return taken;
      }
    }
    const std::size_t capacity = std::bit_ceil(std::max(count, kLeastCapacity));
    const RelaxedCapture relaxed;
    void* memory = nullptr;
    PLIANT_CUDA_CALL(cudaHostAlloc, &memory, capacity * sizeof(Status), cudaHostAllocPortable);
    taken.push_back({.memory = {static_cast<std::int32_t*>(memory), capacity}});
    return taken;
  }

  /// Under the lock.
  void collect(bool of_graphs) {
    for (auto next = awaited_.begin(); next != awaited_.end();) {
      const auto copy = next++;
      const std::optional<Tally> tally = of_graphs || !copy->in_graph ? copy->read() : std::nullopt;
      if (!tally) continue;
      if (tally->failed() > 0) unreported_.add(*tally);
      copy->in_graph ? copy->mark() : idle_.splice(idle_.end(), awaited_, copy);
    }
  }

  /// Runs as long as a copy is awaited.
  void watch() {
    while (true) {
      std::this_thread::sleep_for(kPatience);
      try {
        report();
      } catch (const std::exception& refused) {  // A warning made an error has no caller here.
        std::fprintf(stderr, "%s\n", refused.what());
      }
      const std::scoped_lock lock(mutex_);
      watched_ = !awaited_.empty() || unreported_.failed() > 0;
      if (!watched_) return;
    }
  }

  std::mutex mutex_;
  std::list<Copy> idle_, awaited_;
  Tally unreported_;  ///< Of the solves in which some problem failed.
  bool watched_ = false;
};

/// Never destroyed, since its thread may outlive static objects.
Copies& copies() {
  static auto& all = *new Copies;
  return all;
}

}  // namespace

void prepare_for_capture(const Gpu& gpu, const std::function<void()>& prepare) {
  const cuda::DeviceScope scope(gpu.device);
  if (!cuda::is_capturing(gpu.stream)) return;
  const RelaxedCapture relaxed;
  prepare();
}

void report_from_device(const Gpu& gpu, std::span<const Status> statuses, OnFailure how) {
  if (how == OnFailure::ignore || statuses.empty()) return;
  const cuda::DeviceScope scope(gpu.device);
  copies().queue(gpu.stream, statuses, how);
}

void report_arrived() { copies().report(); }

}  // namespace pliant::layers
