// One pass of kernels/solve.hpp, for sizes that the compiler knows.
#pragma once

#include "kernels/handover.hpp"
#include "kernels/solve.hpp"
#include "src/cuda/fixed/run.cuh"

namespace pliant::cuda::fixed {

/// Takes a problem through the pass, and returns what is known of its Q. A team that only keeps the
/// others company `stores` nothing.
template <class Chosen, class Run = FixedRun<Chosen>>
__device__ __forceinline__ Curvature take_pass(const typename Run::Home& home,
                                               const typename Run::Places& places,
                                               Task<typename Run::Data> task, Pass pass,
                                               Index problem, bool stores) {
  constexpr Recipe recipe = Chosen::recipe();
  Run::fix(task.shape, task.problem);
  task.criteria.data_eps = recipe.family.data_eps;
  pass.coarse = task.coarse();
  if (recipe.job == Job::follow || recipe.job == Job::settle) pass.stage = stage_of(recipe.job);
  if (recipe.job == Job::finish && pass.stage > Stage::resume) pass.stage = Stage::finish;

  const kernels::One source{problem};
  Run run(home);
  run.load_matrices(places, task.problem, source);
  kernels::load(run.state.qp, source, task, places, pass);
  if constexpr (recipe.job == Job::follow) {
    kernels::follow_pass(run, pass);
  } else if constexpr (recipe.job == Job::finish) {
    kernels::finish_pass(run, pass);
  } else if constexpr (recipe.job == Job::settle) {
    kernels::settle_pass(run, pass, /*may_follow=*/!recipe.in_float);
  } else {
    kernels::rescue_pass(run, pass);
  }
  if (stores) kernels::store(run.state.qp, run.state.stages, source, task, places, pass);
  Run::sync();
  return kernels::curvature_of(run.state.qp);
}

}  // namespace pliant::cuda::fixed
