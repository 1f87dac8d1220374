// The CPU backend. Each worker takes problems from the batch, and queues them for the pass that
// they need next, so that packs stay full however few problems need it.
#include "src/executor.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <utility>

#include "src/cpu/instruction_sets.hpp"
#include "src/cpu/planner.hpp"
#include "src/cpu/thread_pool.hpp"

namespace pliant::cpu {
namespace {

/// Less than this many multiply-adds an iteration do not repay waking a thread.
constexpr double kWorkOfAThread = 2e5;

/// A controller's limits are idle most of the time, so a few exchanges lead from the free minimum
/// to the answer. It shares Q, and its rows are causal, which leaves much of J empty.
bool is_worth_starting_free(const Plan& plan, const Shape& shape) {
  const auto& [placement, form, shared] = plan.reduced;
  if (shared.q == nullptr || placement->q_storage.slots == 0 || shape.m > 0) return false;
  const bool causal =
      shared.j != nullptr && 4 * Index{placement->j_storage.slots} < 3 * shape.p * shape.n;
  return causal || is_large_enough_to_start_free(shape);
}

/// How the problems of a batch go through the stages.
class Route {
 public:
  Route(const Passes& passes, const Plan& plan, const Shape& shape, bool warm)
      : lanes_(passes.double_lanes) {
    const Index count = shape.count;
    const bool reduced = plan.reduced.placement != nullptr;
    const bool tries_free = !warm && count > 1 && is_worth_starting_free(plan, shape);
    const Stage cold = tries_free ? Stage::free : reduced ? Stage::follow : Stage::rescue;
    first_ = warm ? Stage::resume : cold;
    for (int number = static_cast<int>(first_); number < kStages; ++number) {
      const auto stage = static_cast<Stage>(number);
      const Carrier pack =
          stage == Stage::follow && reduced ? Carrier::float_pack : Carrier::double_pack;
      const bool packed = stage != Stage::precise && fills(pack, count) &&
                          passes.bytes(plan, stage, pack) <= kMostPackBytes;
      carriers_.at(number) = packed ? pack : Carrier::scalar;
      bytes_ = std::max(bytes_, passes.bytes(plan, stage, carrier(stage)));
    }
    if (tries_free) {
      free_variables_ = plan.sizes.n;
      free_size_ = plan.reduced.form->factor_slots + padded(plan.sizes.n);
    }
  }

  [[nodiscard]] Stage first() const { return first_; }
  [[nodiscard]] std::size_t bytes() const {
    return bytes_ + (sizeof(double) * (free_variables_ + free_size_));
  }

  /// It lies past the passes' part of a worker's memory.
  [[nodiscard]] FreeFactor free_factor(std::byte* memory) const {
    if (free_size_ == 0) return {};
    auto* damping = reinterpret_cast<double*>(memory + bytes_);
    return {damping, damping + free_variables_, free_size_};
  }

  [[nodiscard]] Carrier carrier(Stage stage) const { return carriers_.at(static_cast<int>(stage)); }
  [[nodiscard]] int lanes(Stage stage) const { return lanes(carrier(stage)); }

  /// Whether a pack is faster for so many problems than taking them one by one.
  [[nodiscard]] bool fills(Carrier pack, Index count) const {
    return count > 1 && 4 * count > lanes(pack);
  }

 private:
  [[nodiscard]] int lanes(Carrier carrier) const {
    return carrier == Carrier::scalar ? 1 : carrier == Carrier::double_pack ? lanes_ : 2 * lanes_;
  }

  int lanes_;
  Stage first_;
  std::array<Carrier, kStages> carriers_{};
  std::size_t bytes_ = 0;
  int free_variables_ = 0;
  int free_size_ = 0;
};

/// The problems that a worker has taken.
struct Claim {
  Index begin;
  Index end;
};

template <Scalar T>
struct Batch {
  const Task<T>& task;
  const Passes& passes;
  Plan plan;
  Route route;
  bool verbose;
  int workers = 1;
  std::atomic<Index> next = 0;
  Tally tally{};

  /// Whole chunks. Long claims let a worker fetch ahead, and short ones at the end keep all busy.
  Claim claim(int chunk) {
    constexpr Index kClaimsOfAShare = 8;
    const Index count = task.shape.count;
    const Index size =
        chunk * std::max<Index>(1, (count - next) / (kClaimsOfAShare * workers * chunk));
    const Index begin = next.fetch_add(size);
    return {begin, std::min(begin + size, count)};
  }
};

template <Scalar T>
class Worker {
 public:
  Worker(Batch<T>& batch, std::byte* memory, Watcher& watcher)
      : batch_(batch),
        memory_(memory),
        watcher_(watcher),
        curvature_(batch.task.problem.Q.data == nullptr ? Curvature::convex : Curvature::unknown),
        free_factor_(batch.route.free_factor(memory)) {}

  void work() {
    const Stage first = batch_.route.first();
    const int chunk = batch_.route.lanes(std::max(first, Stage::follow));
    for (Claim own = batch_.claim(chunk); own.begin < own.end; own = batch_.claim(chunk)) {
      for (Index problem = own.begin; problem < own.end; ++problem) {
        if (problem % chunk == 0) look_ahead(problem + chunk, chunk);
        enqueue(Handoff::number(first), static_cast<std::int32_t>(problem));
      }
    }
    for (int handoff = 0; handoff < Handoff::kCount; ++handoff) flush(handoff);
  }

 private:
  struct Queue {
    std::array<std::int32_t, kMostLanes> problems;
    int size = 0;
  };

  void look_ahead(Index first, Index count) {
    const Problem<T>& problem = batch_.task.problem;
    lookahead_.left = 0;
    if (first + count >= batch_.task.shape.count) return;
    std::size_t bytes = 0;
    for (const MatrixView<T>* matrix : {&problem.G, &problem.A, &problem.Q}) {
      if (matrix->data == nullptr || matrix->batch_stride <= 0) continue;
      const std::size_t size = count * matrix->batch_stride * sizeof(T);
      bytes += size;
      if (bytes > Lookahead::kMostBytes) return;
      const auto* start =
          reinterpret_cast<const char*>(matrix->data + first * matrix->batch_stride);
      lookahead_.ranges[lookahead_.left++] = {start, start + size};
    }
  }

  // A pass hands problems to later stages only, so the recursion is as shallow as they are few.
  // NOLINTBEGIN(misc-no-recursion)
  void enqueue(int handoff, std::int32_t problem) {
    Queue& queue = queues_.at(handoff);
    queue.problems.at(queue.size++) = problem;
    if (queue.size == batch_.route.lanes(Handoff::stage(handoff))) flush(handoff);
  }

  void flush(int handoff) {
    Queue& queue = queues_.at(handoff);
    if (queue.size == 0) return;
    const auto problems = std::span(queue.problems).first(std::exchange(queue.size, 0));
    const Stage stage = Handoff::stage(handoff);
    const Carrier carrier = batch_.route.carrier(stage);
    if (carrier == Carrier::double_pack && !batch_.route.fills(carrier, std::ssize(problems))) {
      // The same bits either way, so stragglers need not pay for a pack.
      for (const std::int32_t& problem : problems) run(stage, Carrier::scalar, {&problem, 1});
    } else {
      run(stage, carrier, problems);
    }
    for (const std::int32_t problem : problems) {
      const int next = Handoff::number(batch_.task.result.status[problem]);
      if (batch_.verbose) {
        ++batch_.tally.entered.at(static_cast<int>(stage));
        batch_.tally.ended.at(static_cast<int>(stage)) += next < 0 ? 1 : 0;
      }
      if (next >= 0) enqueue(next, problem);
    }
  }
  // NOLINTEND(misc-no-recursion)

  void run(Stage stage, Carrier carrier, std::span<const std::int32_t> problems) {
    const Task<T>& task = batch_.task;
    const Group group{
        .pass = {stage, stage == batch_.route.first(), task.warm, task.coarse(), curvature_},
        .carrier = carrier,
        .problems = problems.data(),
        .count = static_cast<int>(problems.size()),
        .verbose_lane = batch_.verbose && problems[0] == 0 ? 0 : -1,
        .memory = memory_,
        .watcher = &watcher_,
        .lookahead = &lookahead_,
        .free_factor = &free_factor_};
    watcher_.poll();
    Curvature found{};
    if constexpr (std::is_same_v<T, float>) {
      found = batch_.passes.run_float(batch_.plan, task, group);
    } else {
      found = batch_.passes.run_double(batch_.plan, task, group);
    }
    if (task.problem.Q.batch_stride == 0) curvature_ = std::max(curvature_, found);
  }

  Batch<T>& batch_;
  std::byte* memory_;
  Watcher& watcher_;
  Curvature curvature_;
  FreeFactor free_factor_;
  Lookahead lookahead_{};

  /// Problems with the same findings take the same turns, so they share packs.
  std::array<Queue, Handoff::kCount> queues_;
};

class CpuExecutor final : public Executor {
 public:
  explicit CpuExecutor(Settings settings)
      : settings_(std::move(settings)), set_(choose_instruction_set(settings_.instruction_set)) {}

  void solve(const Task<float>& task) override { solve_batch(task); }
  void solve(const Task<double>& task) override { solve_batch(task); }

 private:
  template <Scalar T>
  void solve_batch(const Task<T>& task) {
    const Passes& passes = PLIANT_FOR_SET(set_, kPasses);
    const Plan plan = planner_.plan(task.shape, task.problem);
    Batch<T> batch{task, passes, plan, Route(passes, plan, task.shape, task.warm),
                   settings_.verbose};

    const int workers = batch.workers = workers_for(batch);
    if (std::ssize(scratch_) < workers) scratch_.resize(workers);
    for (int worker = 0; worker < workers; ++worker) scratch_[worker].reserve(batch.route.bytes());
    pool_.run(workers, settings_.checkpoint, [&](int worker, Watcher& watcher) {
      Worker<T>(batch, scratch_[worker].data(), watcher).work();
    });
    if (settings_.verbose) print(batch.tally);
  }

  template <Scalar T>
  [[nodiscard]] int workers_for(const Batch<T>& batch) const {
    const Index count = batch.task.shape.count;
    const Index chunks =
        (count - 1) / batch.route.lanes(std::max(batch.route.first(), Stage::follow)) + 1;
    const double worthwhile =
        static_cast<double>(count) * work_per_iteration(batch.plan) / kWorkOfAThread;
    const auto most = static_cast<int>(std::min(static_cast<double>(chunks), worthwhile));
    if (most <= 1) return 1;
    return std::min(most, settings_.threads > 0 ? settings_.threads : usable_cores());
  }

  Settings settings_;
  InstructionSet set_;
  Planner planner_;
  std::vector<Scratch> scratch_;
  ThreadPool pool_;
};

}  // namespace
}  // namespace pliant::cpu

std::unique_ptr<pliant::Executor> pliant::make_cpu_executor(const Settings& settings) {
  return std::make_unique<cpu::CpuExecutor>(settings);
}
