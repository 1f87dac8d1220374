// What a pass keeps for one problem: what all stages share, and the state of those that it runs.
#pragma once

#include <type_traits>

#include "kernels/core/pass.hpp"
#include "kernels/core/run.hpp"
#include "kernels/finish/levels.hpp"
#include "kernels/path/follow.hpp"
#include "kernels/rescue/interior.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class Real>
inline constexpr bool kFloat64 = std::is_same_v<Lane<Real>, double>;

/// Float32 can only follow the path.
template <class Real, class Team>
using SolveState =
    std::conditional_t<kFloat64<Real>,
                       State<BasicQp<Real, Team>, Path<Real>, Smoothing<Real>, Finish<Real>,
                             Conflict<Real>, Levels<Real>, Answer<Real>, Interior<Real>>,
                       State<BasicQp<Real, Team>, Path<Real>, Smoothing<Real>>>;

/// Places the arrays of the stages that a pass runs.
template <class Qp, class... Stages>
PLIANT_FN void carve(State<Qp, Stages...>& state, Arena& arena, const Sizes& sizes, Stage stage) {
  using Real = typename Qp::Real;
  const Carver<Real> take{arena, sizes};
  auto& stages = state.stages;
  state.qp.carve(arena, sizes, /*shifted=*/stage >= Stage::settle);
  if (stage == Stage::follow || stage >= Stage::settle) stages.Path<Real>::carve(take);
  if constexpr (kFloat64<Real>) {
    if (stage == Stage::follow) return;
    stages.Finish<Real>::carve(take);
    stages.Answer<Real>::carve(take);
    if (stage >= Stage::settle) stages.Conflict<Real>::carve(take);
    if (stage == Stage::settle) stages.Levels<Real>::carve(take);
    if (stage >= Stage::rescue) stages.Interior<Real>::carve(take);
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
