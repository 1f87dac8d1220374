// What a pass keeps for one problem: what all stages share, and the state of those that it runs.
#pragma once

#include <type_traits>

#include "kernels/core/pass.hpp"
#include "kernels/core/run.hpp"
#include "kernels/finish/levels.hpp"
#include "kernels/path/follow.hpp"
#include "kernels/rescue/interior.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A state that only follows the path is smaller.
template <class Real, class Team, bool kFinishes = kFloat64<Real>>
using SolveState = std::conditional_t<
    kFinishes,
    State<BasicQp<Real, Team, !kFloat64<Real>>, Path<Real>, Smoothing<Real>, Finish<Real>,
          Conflict<Real>, Levels<Real>, Answer<Real>, Interior<Real>>,
    State<BasicQp<Real, Team>, Path<Real>, Smoothing<Real>>>;

/// Places the arrays of the stages that a pass runs.
template <class Qp, class... Stages>
PLIANT_FN constexpr void carve(State<Qp, Stages...>& state, Arena& arena, const Sizes& sizes,
                               Stage stage) {
  using Real = typename Qp::Real;
  const Carver<Real> take{arena, sizes};
  auto& stages = state.stages;
  state.qp.carve(arena, sizes, /*shifted=*/stage >= Stage::settle);
  if (stage == Stage::follow || (stage >= Stage::settle && kFloat64<Real>))
    stages.Path<Real>::carve(take);
  if constexpr (std::is_base_of_v<Finish<Real>, AllOf<Stages...>>) {
    if (stage == Stage::follow) return;

    stages.Finish<Real>::carve(take);
    stages.Answer<Real>::carve(take);
    if (stage >= Stage::settle) stages.Conflict<Real>::carve(take);
    if (stage == Stage::settle) stages.Levels<Real>::carve(take);
    if (stage >= Stage::rescue) stages.Interior<Real>::carve(take);
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
