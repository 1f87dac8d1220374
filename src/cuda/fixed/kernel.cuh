// The kernels for fixed sizes. The statuses are the queue of a pass: a block looks through its span
// of them, and fills its teams with the problems that wait.
#pragma once

#include "src/cuda/fixed/arguments.hpp"
#include "src/cuda/fixed/pass.cuh"

namespace pliant::cuda::fixed {

template <class Chosen, class T = typename FixedRun<Chosen>::Data, Job kJob = Chosen::recipe().job>
using ArgumentsOf = std::conditional_t<
    kJob == Job::adjoint, AdjointArguments<T>,
    std::conditional_t<kJob == Job::tangent, TangentArguments<T>, PassArguments<T>>>;

/// take(home, places, problem, is_own) for the problems of this block that `wait`. Teams that find
/// none of their own repeat the last one's.
template <class Chosen, class Wait, class Take>
__device__ __forceinline__ void each_waiting(const Common& given, Index count, Wait waits,
                                             Take take) {
  using Run = FixedRun<Chosen>;
  using Entry = typename Run::Entry;
  constexpr Recipe recipe = Chosen::recipe();
  const int team = static_cast<int>(threadIdx.x) / recipe.team_size;

  typename Run::Home home{};
  typename Run::Places places{};
  home.at.shared = reinterpret_cast<std::byte*>(shared_memory()) + kReductionBytes +
                   (team * static_cast<int>(recipe.shared_stride));
  if constexpr (recipe.resident != Resident::all) {
    home.at.global = given.arenas + (((blockIdx.x * recipe.teams()) + team) * recipe.global_stride);
  }
  home.at.q = static_cast<Entry*>(given.q);
  home.at.j = static_cast<Entry*>(given.j);
  if constexpr (recipe.family.banded) {
    home.tables = given.form;
    places = given.placement;
  }

  Index next = blockIdx.x * given.span;
  Index end_of_span = next + given.span;
  while (next < count) {
    Index problem = 0;
    int found = 0;
#pragma unroll 1
    while (found < recipe.teams() && next < count) {
      if (waits(next) && found++ <= team) problem = next;
      if (++next < end_of_span) continue;
      end_of_span += gridDim.x * given.span;
      next = end_of_span - given.span;
    }
    if (found > 0) take(home, places, problem, team < found);
  }
}

template <class Chosen, Scalar T>
__device__ __forceinline__ void work(const PassArguments<T>& given) {
  constexpr bool kInFloat = Chosen::recipe().in_float;
  constexpr bool kSharesQ = Chosen::recipe().family.shares_q;
  using Block = BasicTeam<Chosen::recipe().block_size()>;
  Pass pass = given.pass;
  each_waiting<Chosen>(
      given.common, given.task.shape.count,
      [&](Index problem) {
        return is_taken(given.pass, kInFloat, given.task.result.status + problem);
      },
      [&](const auto& home, const auto& places, Index problem, bool is_own) {
        const Curvature found = take_pass<Chosen>(home, places, given.task, pass, problem, is_own);
        if (kSharesQ && pass.curvature == Curvature::unknown) {
          pass.curvature = static_cast<Curvature>(Block().max(static_cast<int>(found)));
        }
      });
}

/// derive(run, home, task, source, is_own), once a solved problem is loaded.
template <class Chosen, class Arguments, class Derive>
__device__ __forceinline__ void each_solved(const Arguments& given, Derive derive) {
  using Run = FixedRun<Chosen>;
  each_waiting<Chosen>(
      given.common, given.task.shape.count, [](Index /*problem*/) { return true; },
      [&](const auto& home, const auto& places, Index problem, bool is_own) {
        auto task = given.task;
        Run::fix(task.shape, task.problem);
        const kernels::One source{problem};
        Run run(home);
        run.load_matrices(places, task.problem, source);
        kernels::load_solution(run.state.qp, source, task, given.common.placement);
        Run::sync();
        derive(run, home, task, source, is_own);
        Run::sync();
      });
}

template <class Chosen, Scalar T>
__device__ __forceinline__ void work(const AdjointArguments<T>& given) {
  const Placement& placement = given.common.placement;
  each_solved<Chosen>(
      given, [&](auto& run, const auto& /*home*/, const auto& task, auto source, bool is_own) {
        kernels::load_cotangent(run.state.qp, source, task, placement);
        run.sync();
        kernels::pull_back(run, given.plan);
        if (is_own) kernels::store_adjoints(run.state.qp, source, given.adjoints, placement);
      });
}

template <class Chosen, Scalar T>
__device__ __forceinline__ void work(const TangentArguments<T>& given) {
  using Run = FixedRun<Chosen>;
  const Placement& placement = given.common.placement;
  each_solved<Chosen>(
      given, [&](auto& run, const auto& home, const auto& task, auto source, bool is_own) {
        const auto to = Run::template space_at<false>(home).moved;
        kernels::load_direction(run.state.qp, source, task, placement, to.q.own, to.j.own);
        run.sync();
        typename Run::Moved moved{home};
        kernels::push_forward(run, moved, given.plan);
        if (is_own) kernels::store_tangent(run.state.qp, source, task, placement);
      });
}

}  // namespace pliant::cuda::fixed
