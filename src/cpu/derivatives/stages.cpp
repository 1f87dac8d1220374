// Runs the derivative kernels on a pack. Compiled once for each instruction set, like passes.cpp.
#include "src/cpu/derivatives/stages.hpp"

#include <cstring>

#include "kernels/derivatives/adjoint.hpp"
#include "kernels/derivatives/tangent.hpp"
#include "src/cpu/either_system.hpp"
#include "src/cpu/lanes.hpp"

namespace pliant::cpu::PLIANT_TARGET {
namespace {

using namespace kernels;

// The baseline takes problems one by one, and serves every set for batches that fill no pack.
#ifdef __AVX2__
using Real = Pack<double>;
using Team = Solo<simd::kStrip>;
constexpr int kLanes = Real::kLanes;

Lanes<Real> consecutive(Index first, int count) {
  std::int32_t problems[kLanes];
  for (int k = 0; k < kLanes; ++k) problems[k] = static_cast<std::int32_t>(first + k);
  return {problems, count};
}
#else
using Real = double;
using Team = Solo<>;
constexpr int kLanes = 1;

One consecutive(Index first, int /*count*/) { return {first}; }
#endif

using Solved = State<Linearisation<Real, Team>>;
using Run = Together<Solved, EitherSystem<Real>>;

/// A run that lets the executor interrupt before each factorisation.
struct WatchedRun : Run {
  Watcher* watcher;

  PLIANT_STEP void factorise(Terms terms) {
    poll(*watcher);
    this->system.factorise(this->state.qp, terms);
  }
};

struct Workspace {
  Workspace(std::byte* memory, const Plan& plan)
      : arena(memory), system(arena, plan, Stage::rescue) {
    state.qp.carve(arena, plan.sizes);
  }

  /// Room for dQ and dJ.
  EitherSystem<Real> carve_direction(Plan plan) {
    plan.reduced.shared = plan.augmented.shared = {};
    return {arena, plan, Stage::rescue};
  }

  template <class Source, Scalar T>
  void load(const Source& source, const SolvedBatch<T>& batch) {
    load_solution(state.qp, source, batch, system.placement());
    system.load(state.qp, source, batch.problem);
    system.read_diagonal(state.qp);
  }

  Arena arena;
  EitherSystem<Real> system;
  Solved state{};
};

// These two are the same for float and double data, and compiled once.
PLIANT_STEP void run_adjoint(Workspace& space, AdjointPlan steps, Watcher* watcher) {
  WatchedRun run{{space.state, space.system}, watcher};
  pull_back(run, steps);
}

PLIANT_STEP void run_tangent(Workspace& space, EitherSystem<Real>& direction, TangentPlan steps,
                             Watcher* watcher) {
  WatchedRun run{{space.state, space.system}, watcher};
  Run moved{space.state, direction};
  push_forward(run, moved, steps);
}

template <Scalar T>
void adjoint(const Plan& plan, const AdjointTask<T>& task, const Stretch& stretch,
             const Adjoints& adjoints) {
  const auto source = consecutive(stretch.first, stretch.count);
  Workspace space(stretch.memory, plan);
  const Placement& placement = space.system.placement();
  space.load(source, task);
  load_cotangent(space.state.qp, source, task, placement);
  run_adjoint(space, plan_of(task), stretch.watcher);
  store_adjoints(space.state.qp, consecutive(stretch.place, stretch.count), adjoints, placement);
}

template <Scalar T>
void tangent(const Plan& plan, const TangentTask<T>& task, const Stretch& stretch) {
  const auto source = consecutive(stretch.first, stretch.count);
  Workspace space(stretch.memory, plan);
  const std::size_t begin = space.arena.used();
  EitherSystem<Real> direction = space.carve_direction(plan);
  std::memset(stretch.memory + begin, 0, space.arena.used() - begin);  // For what does not move.
  direction.load(space.state.qp, source, task.direction);
  const Placement& placement = space.system.placement();
  space.load(source, task);
  load_direction_vectors(space.state.qp, source, task, placement);
  run_tangent(space, direction, plan_of(task), stretch.watcher);
  store_tangent(space.state.qp, source, task, placement);
}

std::size_t bytes(const Plan& plan, bool with_direction) {
  Workspace space(nullptr, plan);
  if (with_direction) space.carve_direction(plan);
  return space.arena.used();
}

}  // namespace

template <Scalar T>
DerivativeStages<T> derivative_stages() {
  return {kLanes, adjoint<T>, tangent<T>, bytes};
}

template DerivativeStages<float> derivative_stages();
template DerivativeStages<double> derivative_stages();

}  // namespace pliant::cpu::PLIANT_TARGET
