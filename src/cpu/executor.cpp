// The CPU backend. Each worker takes problems from the batch, and queues them for the pass that
// they need next, so that packs stay full however few problems need it.
#include "src/executor.hpp"

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <utility>

#include "src/cpu/instruction_sets.hpp"
#include "src/cpu/planner.hpp"
#include "src/cpu/route.hpp"
#include "src/cpu/thread_pool.hpp"

namespace pliant::cpu {
namespace {

/// Less than this many multiply-adds an iteration do not repay waking a thread.
constexpr double kWorkOfAThread = 2e5;

/// The problems that a worker has taken.
struct Claim {
  Index begin;
  Index end;
};

template <Scalar T>
struct Batch {
  const Task<T>& task;
  const Passes& passes;
  const DirectPass<T>* direct;  ///< Null if the problems are not for it.
  Planner& planner;
  Plan plan;
  Route route;
  Clock::time_point deadline;
  bool verbose;
  std::once_flag shared_matrices{};
  int workers = 1;
  std::atomic<Index> next = 0;
  Tally tally{};

  /// The fewest problems that are worth taking at once.
  [[nodiscard]] int chunk() const {
    return direct != nullptr && !task.warm ? 1
                                           : route.lanes(std::max(route.first(), Stage::follow));
  }

  /// Whole chunks. Long claims let a worker fetch ahead, and short ones at the end keep all busy.
  Claim claim() {
    const int chunk = this->chunk();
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
    const Route& route = batch_.route;
    watcher_.set_deadline(batch_.deadline);
    if (batch_.direct != nullptr) {
      const DirectHost host{&lookahead_, watcher_.has_deadline() ? &watcher_ : nullptr,
                            route.direct_budget()};
      batch_.direct->begin(batch_.task, batch_.plan.sizes, host, direct_memory());
    }

    for (Claim own = batch_.claim(); own.begin < own.end; own = batch_.claim()) {
      for (Index problem = own.begin; problem < own.end; ++problem) {
        if (problem % kMostLanes == 0) watcher_.poll();
        if (solve_directly(problem)) continue;
        look_ahead(problem + 1, route.lanes(route.first()));
        enqueue(Handoff::number(route.first()), static_cast<std::int32_t>(problem));
      }
    }
    for (int handoff = 0; handoff < Handoff::kCount; ++handoff) flush(handoff);
  }

 private:
  struct Queue {
    std::array<std::int32_t, kMostLanes> problems;
    int size = 0;
  };

  [[nodiscard]] std::byte* direct_memory() const { return memory_ + batch_.route.bytes(); }

  bool solve_directly(Index problem) {
    if (batch_.direct == nullptr || watcher_.is_late()) return false;
    look_ahead(problem + 1, 1);
    const bool ended = batch_.direct->solve(direct_memory(), problem);
    if (!batch_.verbose) return ended;
    batch_.tally.direct.count(ended);
    const ResultView<T>& result = batch_.task.result;
    if (ended && problem == 0) {
      print({.stage = kDirectName,
             .level = static_cast<int>(kernels::Level::objective),
             .first = true,
             .iterations = static_cast<double>(result.iterations[0]),
             .primal = result.primal_residual[0],
             .dual = result.dual_residual[0]});
    }
    return ended;
  }

  void look_ahead(Index first, Index count) {
    const Problem<T>& problem = batch_.task.problem;
    lookahead_.left = 0;
    if (first + count > batch_.task.shape.count) return;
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
    std::call_once(batch_.shared_matrices, [&] { batch_.planner.load(batch_.task.problem); });
    const bool late = watcher_.is_late();
    // Up to the path, a problem's point is still its start.
    const bool first = stage == batch_.route.first() || (late && stage <= Stage::follow);
    const Stage taken = late ? Stage::rescue : stage;
    for (auto rest = problems; !rest.empty();) {
      Carrier carrier = batch_.route.carrier(taken);
      std::size_t size = std::min<std::size_t>(rest.size(), batch_.route.lanes(taken));
      if (carrier == Carrier::double_pack && !batch_.route.fills(carrier, std::ssize(rest))) {
        // The same bits either way, so stragglers need not pay for a pack.
        carrier = Carrier::scalar;
        size = 1;
      }
      run({taken, first, batch_.task.warm, batch_.task.coarse(), curvature_}, late, carrier,
          rest.first(size));
      rest = rest.subspan(size);
    }
    for (const std::int32_t problem : problems) {
      const int next = Handoff::number(batch_.task.result.status[problem]);
      if (batch_.verbose) batch_.tally.stages.at(static_cast<int>(stage)).count(next < 0);
      if (next >= 0) enqueue(next, problem);
    }
  }
  // NOLINTEND(misc-no-recursion)

  void run(Pass pass, bool late, Carrier carrier, std::span<const std::int32_t> problems) {
    const Task<T>& task = batch_.task;
    const Group group{.pass = pass,
                      .late = late,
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
    const Clock::time_point deadline = deadline_after(settings_.time_limit);
    const Passes& passes = PLIANT_FOR_SET(set_, kPasses);
    const DirectPass<T>* direct =
        may_go_directly(task) ? &(PLIANT_FOR_SET(set_, kDirect)).template of<T>() : nullptr;

    const bool looks_for_zeros = direct == nullptr || !needs_no_analysis(task);
    const Plan plan = planner_.outline(task.shape, task.problem, looks_for_zeros);
    const Route route(passes, plan, task.shape, task.warm);
    Batch<T> batch{task, passes, direct, planner_, plan, route, deadline, settings_.verbose};

    const std::size_t bytes = route.bytes() + (direct ? direct->bytes(task, plan.sizes) : 0);
    const int workers = batch.workers = workers_for(batch);
    if (std::ssize(scratch_) < workers) scratch_.resize(workers);
    for (int worker = 0; worker < workers; ++worker) scratch_[worker].reserve(bytes);
    pool_.run(workers, settings_.checkpoint, [&](int worker, Watcher& watcher) {
      Worker<T>(batch, scratch_[worker].data(), watcher).work();
    });
    if (settings_.verbose) print(batch.tally);
  }

  template <Scalar T>
  [[nodiscard]] int workers_for(const Batch<T>& batch) const {
    const Index count = batch.task.shape.count;
    const Index chunks = ((count - 1) / batch.chunk()) + 1;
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
