// Derivatives on the CPU. Workers take packs of consecutive problems.
//
// The adjoints of the batch are found a window at a time. A problem's own gradients are written
// while its adjoint is in cache; a shared input's grows by each window, in the order of the
// problems, so it does not depend on the threads.
#include "src/derivatives/differentiator.hpp"

#include <algorithm>
#include <atomic>
#include <utility>
#include <vector>

#include "src/cpu/derivatives/stages.hpp"
#include "src/cpu/instruction_sets.hpp"
#include "src/cpu/planner.hpp"
#include "src/cpu/thread_pool.hpp"

namespace pliant::cpu {
namespace {

constexpr std::size_t kWindowBytesOfAWorker = std::size_t{256} << 10;
constexpr double kWorkOfAWorker = 1e6;  ///< Fewer multiply-adds do not repay waking a thread.
constexpr Index kSlicesOfAWorker = 4;

template <Scalar T>
GradientLines all_lines(const Problem<T>& problem, Input input, const Target<T>& target) {
  if (!is_matrix(input)) return {.input = input, .one_number = target.size == 1, .end = 1};
  const MatrixView<T>& matrix = input == Input::Q   ? problem.Q
                                : input == Input::A ? problem.A
                                                    : problem.G;
  return {.input = input,
          .pattern = matrix.pattern,
          .end = matrix.sparse() && matrix.pattern.by_columns ? matrix.cols : matrix.rows};
}

class CpuDifferentiator final : public Differentiator {
 public:
  explicit CpuDifferentiator(Settings settings)
      : settings_(std::move(settings)), set_(choose_instruction_set(settings_.instruction_set)) {}

  void run(const AdjointTask<float>& task) override { pull_back(task); }
  void run(const AdjointTask<double>& task) override { pull_back(task); }
  void run(const TangentTask<float>& task) override { push_forward(task); }
  void run(const TangentTask<double>& task) override { push_forward(task); }

 private:
  /// How a batch is divided.
  template <Scalar T>
  struct Division {
    Plan plan;
    DerivativeStages<T> stages;
    int workers = 1;
  };

  template <Scalar T>
  void pull_back(const AdjointTask<T>& task) {
    sums_.clear();
    for_each_sum(task, [&](Input /*input*/, const Target<T>& target, Index offset) {
      sums_.resize(offset + target.size);
    });
    if (task.shape.count > 0) find_gradients(task);
    for_each_sum(task, [&](Input /*input*/, const Target<T>& target, Index offset) {
      std::copy_n(sums_.begin() + offset, target.size, target.data);
    });
  }

  template <Scalar T>
  void find_gradients(const AdjointTask<T>& task) {
    const auto gradients = PLIANT_FOR_SET(set_, gradient_stages<T>());
    const Index count = task.shape.count;
    const auto division = divide<T>(planner_.plan(task.shape, task.problem), count, false);
    const Adjoints adjoints = make_window(task, division);

    for (Index first = 0; first < count; first += adjoints.shape.count) {
      const Index size = std::min(adjoints.shape.count, count - first);
      for_each_stretch(division, first, size, [&](const Stretch& stretch) {
        division.stages.adjoint(division.plan, task, stretch, adjoints);
        for_each_gradient(task, [&](Input input, const Target<T>& target) {
          const GradientLines lines = all_lines(task.problem, input, target);
          for (int k = 0; target.items == count && k < stretch.count; ++k) {
            gradients.write(adjoints, lines, stretch.place + k,
                            target.data + (stretch.first + k) * target.size);
          }
        });
      });
      if (sums_.empty()) continue;
      const Index slices = kSlicesOfAWorker * division.workers;
      share_out(division.workers, slices, [&](Index slice, int /*worker*/, Watcher& /*watcher*/) {
        for_each_sum(task, [&](Input input, const Target<T>& target, Index offset) {
          GradientLines lines = all_lines(task.problem, input, target);
          lines.begin = lines.end * slice / slices;
          lines.end = lines.end * (slice + 1) / slices;
          gradients.add(adjoints, lines, size, sums_.data() + offset);
        });
      });
    }
  }

  template <Scalar T>
  void push_forward(TangentTask<T> task) {
    if (task.shape.count == 0) return;

    // A direction is stored in its matrix's slots, so even an absent Q needs those. And the planner
    // drops the zeros of a shared matrix, so one that moves is planned as each problem's own.
    static constexpr T kZero = 0;
    Problem<T>& problem = task.problem;
    if (problem.Q.data == nullptr && task.direction.Q.data != nullptr) {
      problem.Q.data = &kZero;
      problem.Q.row_stride = problem.Q.col_stride = problem.Q.batch_stride = 0;
    }
    Problem<T> planned = problem;
    for (const auto matrix : {&Problem<T>::Q, &Problem<T>::A, &Problem<T>::G}) {
      if ((task.direction.*matrix).data != nullptr) (planned.*matrix).batch_stride = 1;
    }
    const Plan plan = planner_.plan(task.shape, planned);
    const auto division = divide<T>(plan, task.shape.count, true);
    for_each_stretch(division, 0, task.shape.count,
                     [&](const Stretch& stretch) { division.stages.tangent(plan, task, stretch); });
  }

  /// visit(input, target, its offset in `sums_`) for each gradient that is a sum over the batch.
  template <Scalar T, class Visit>
  static void for_each_sum(const AdjointTask<T>& task, Visit visit) {
    Index offset = 0;
    for_each_gradient(task, [&](Input input, const Target<T>& target) {
      if (target.items == task.shape.count) return;
      visit(input, target, offset);
      offset += target.size;
    });
  }

  template <Scalar T>
  Division<T> divide(const Plan& plan, Index count, bool with_direction) {
    auto stages = PLIANT_FOR_SET(set_, derivative_stages<T>());
    if (4 * count <= stages.lanes || stages.bytes(plan, with_direction) > kMostPackBytes) {
      stages = baseline::derivative_stages<T>();
    }
    const Index packs = (count - 1) / stages.lanes + 1;
    const auto repaid =
        static_cast<Index>(static_cast<double>(count) * work_per_iteration(plan) / kWorkOfAWorker);
    int workers = static_cast<int>(std::clamp<Index>(repaid, 1, packs));
    if (workers > 1)
      workers = std::min(workers, settings_.threads > 0 ? settings_.threads : usable_cores());
    if (std::ssize(scratch_) < workers) scratch_.resize(workers);
    for (int worker = 0; worker < workers; ++worker) {
      scratch_[worker].reserve(stages.bytes(plan, with_direction));
    }
    return {plan, stages, workers};
  }

  template <Scalar T>
  Adjoints make_window(const AdjointTask<T>& task, const Division<T>& division) {
    Adjoints adjoints;
    const auto carve = [&](std::byte* memory, Index count) {
      kernels::Arena arena(memory);
      adjoints.carve(arena, task, count);
      return arena.used();
    };
    const auto packs =
        static_cast<Index>(kWindowBytesOfAWorker / (carve(nullptr, division.stages.lanes) + 1) + 1);
    const Index count =
        std::min(task.shape.count, packs * division.stages.lanes * division.workers);
    window_.reserve(carve(nullptr, count) + 1);
    carve(window_.data(), count);
    return adjoints;
  }

  template <Scalar T, class Work>
  void for_each_stretch(const Division<T>& division, Index first, Index count, Work work) {
    const int lanes = division.stages.lanes;
    share_out(division.workers, (count - 1) / lanes + 1,
              [&](Index pack, int worker, Watcher& watcher) {
                const Index place = pack * lanes;
                work(Stretch{.first = first + place,
                             .count = static_cast<int>(std::min<Index>(lanes, count - place)),
                             .place = place,
                             .memory = scratch_[worker].data(),
                             .watcher = &watcher});
              });
  }

  /// work(job, worker, watcher) for each of `jobs`.
  template <class Work>
  void share_out(int workers, Index jobs, Work work) {
    std::atomic<Index> next = 0;
    pool_.run(workers, settings_.checkpoint, [&](int worker, Watcher& watcher) {
      for (Index job = next++; job < jobs; job = next++) work(job, worker, watcher);
    });
  }

  Settings settings_;
  InstructionSet set_;
  Planner planner_;
  std::vector<Scratch> scratch_;
  Scratch window_;
  std::vector<double> sums_;
  ThreadPool pool_;
};

}  // namespace
}  // namespace pliant::cpu

std::unique_ptr<pliant::Differentiator> pliant::make_cpu_differentiator(const Settings& settings) {
  return std::make_unique<cpu::CpuDifferentiator>(settings);
}
