// Times the kernels of the path on one pack of dense problems with n variables and 2n rows.
// `peak` is the percentage of this core's multiply-add rate, measured in the same run.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <numeric>
#include <random>
#include <vector>

#include "kernels/handover.hpp"
#include "kernels/solve.hpp"
#include "src/cpu/either_system.hpp"
#include "src/cpu/lanes.hpp"
#include "src/cpu/planner.hpp"
#include "src/validation.hpp"

namespace {

using namespace pliant;
using namespace pliant::kernels;

using Real = Pack<float>;
using Solving = SolveState<Real, Solo<simd::kStrip>>;
constexpr int kCount = Real::kLanes;

/// Multiply-adds of whole packs a second, with nothing to load and nothing to wait for.
double measure_peak() {
  constexpr int kChains = 12;
  constexpr int kRounds = 200'000;
  double best = 0;
  for (int run = 0; run < 50; ++run) {
    Real factor(0.5);
    std::array<Real, kChains> chains{};
    chains.fill(factor);
    benchmark::DoNotOptimize(factor);
    benchmark::DoNotOptimize(chains);
    const auto start = std::chrono::steady_clock::now();
    auto sums = chains;
    for (int round = 0; round < kRounds; ++round) {
      PLIANT_UNROLL
      for (Real& sum : sums) sum = fma(sum, factor, factor);
    }
    chains = sums;
    benchmark::DoNotOptimize(chains);
    const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
    best = std::max(best, kChains * kRounds / time.count());
  }
  return best;
}

/// A pack that stands at the start of its path, factorised and solved once.
class Fixture {
 public:
  explicit Fixture(Index n)
      : q_(kCount * n * n), c_(kCount * n), g_(kCount * 2 * n * n), h_(kCount * 2 * n) {
    std::mt19937 random(static_cast<unsigned>(n));
    std::uniform_real_distribution<double> entry(0, 1);
    for (auto* array : {&q_, &c_, &g_, &h_})
      std::ranges::generate(*array, [&] { return entry(random); });
    for (Index row = 0; row < kCount * n; ++row)
      q_[(row * n) + (row % n)] += static_cast<double>(n);

    const Problem<double> problem{.Q = {q_.data(), n, n, kCount},
                                  .c = {c_.data(), n, kCount},
                                  .G = {g_.data(), 2 * n, n, kCount},
                                  .h = {h_.data(), 2 * n, kCount}};
    result_.resize(shape_of(problem));
    start(make_task(result_.shape, problem, result_.view(), {}, {.max_iterations = 1 << 30}));
  }

  Solving state{};
  std::unique_ptr<EitherSystem<Real>> system;

 private:
  void start(const Task<double>& task) {
    const cpu::Plan plan = planner_.plan(task.shape, task.problem);
    const auto carve = [&](Arena arena) {
      system = std::make_unique<EitherSystem<Real>>(arena, plan, Stage::follow);
      kernels::carve(state, arena, plan.sizes, Stage::follow);
      return arena.used();
    };
    memory_.reserve(carve(Arena()));
    carve(Arena(memory_.data()));

    std::array<std::int32_t, kCount> problems{};
    std::iota(problems.begin(), problems.end(), 0);
    const Lanes<Real> lanes(problems.data(), kCount);
    load(state.qp, lanes, task, system->placement(), {.stage = Stage::follow});
    system->load(state.qp, lanes, task.problem);
    system->read_diagonal(state.qp);

    Together<Solving, EitherSystem<Real>> run{state, *system};
    choose_units(run, kQuickScaling);
    run(PoseStated{});
    run.multiply(Operand::iterate);
    run(StartPath{Accuracy::rough});
    run(StartPairs{});
    run.any(Linearise{});
    run.factorise(Terms::both);
    run.solve();
  }

  std::vector<double> q_, c_, g_, h_;
  Result<double> result_;
  cpu::Planner planner_;
  cpu::Scratch memory_;
};

/// `work(n, rows)` counts the multiply-adds that the mathematics needs.
template <class Work, class Kernel>
void time_kernel(benchmark::State& state, Work work, Kernel kernel) {
  static const double peak = measure_peak();
  const simd::FlushToZero flush;
  Fixture fixture(state.range(0));
  Together<Solving, EitherSystem<Real>> run{fixture.state, *fixture.system};
  const auto start = std::chrono::steady_clock::now();
  while (state.KeepRunning()) {
    kernel(run);
    benchmark::ClobberMemory();
  }
  const auto n = static_cast<double>(state.range(0));
  const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
  const double rate = work(n, 2 * n) * static_cast<double>(state.iterations()) / time.count();
  state.counters["peak"] = 100 * rate / peak;
}

double elimination_work(double n, double /*rows*/) { return n * n * n / 6; }

void factorisation(benchmark::State& state) {
  time_kernel(state, elimination_work, [](auto& run) { run.factorise(Terms::objective); });
}

// The two are one loop, so the assembly has no time of its own.
void assembly_and_factorisation(benchmark::State& state) {
  time_kernel(
      state,
      [](double n, double rows) { return (rows * n * (n + 1) / 2) + elimination_work(n, rows); },
      [](auto& run) { run.factorise(Terms::both); });
}

void newton_solve(benchmark::State& state) {
  time_kernel(
      state, [](double n, double rows) { return (n * n) + (2 * rows * n); },
      [](auto& run) { run.solve(); });
}

void products(benchmark::State& state) {
  time_kernel(
      state, [](double n, double rows) { return (n * n) + (2 * rows * n); },
      [](auto& run) { run.multiply(Operand::iterate); });
}

// All that a step does to the pairs. An idle problem takes it too, but its pairs stay put.
void ncp_step(benchmark::State& state) {
  constexpr double kOperationsOfAPair = 50;
  time_kernel(
      state, [](double /*n*/, double rows) { return kOperationsOfAPair * rows; },
      [](auto& run) {
        run.state.qp.busy = everywhere<Real>(false);
        run.any(Linearise{});
        run.any(ReadNewtonStep{Accuracy::rough, true});
        run(AimCorrector{false});
        run(TakeNewtonStep{});
      });
}

void sizes(benchmark::internal::Benchmark* benchmark) { benchmark->Arg(12)->Arg(32)->Arg(64); }

BENCHMARK(assembly_and_factorisation)->Apply(sizes);
BENCHMARK(factorisation)->Apply(sizes);
BENCHMARK(newton_solve)->Apply(sizes);
BENCHMARK(products)->Apply(sizes);
BENCHMARK(ncp_step)->Apply(sizes);

}  // namespace

BENCHMARK_MAIN();
