// The arrays of a team, and the room that they take.
#pragma once

#include "kernels/derivatives/linearisation.hpp"
#include "kernels/linear/precise_system.hpp"
#include "kernels/linear/reduced_system.hpp"
#include "kernels/state.hpp"
#include "src/cuda/fixed/recipe.hpp"

namespace pliant::cuda::fixed {

/// Where they begin.
template <class Entry>
struct Addresses {
  std::byte* shared = nullptr;
  std::byte* global = nullptr;
  Entry* q = nullptr;  ///< The batch's own, if it shares them.
  Entry* j = nullptr;
};

/// A state and its Newton system. Without addresses it only measures.
template <Job kJob, class Real, class Entry, class Team, class Form>
struct Workspace {
  using State =
      std::conditional_t<(kJob >= Job::adjoint), kernels::State<kernels::Linearisation<Real, Team>>,
                         kernels::SolveState<Real, Team, kJob != Job::follow>>;
  using Reduced =
      kernels::ReducedSystem<std::conditional_t<kJob == Job::rescue, kernels::Twofold, Real>, Entry,
                             Entry, Form>;

  PLIANT_INLINE constexpr Workspace(const Recipe& recipe, Addresses<Entry> at, const Form& form)
      : shared(at.shared), global(at.global) {
    const Family& family = recipe.family;
    kernels::Arena& vectors = recipe.resident == Resident::none ? global : shared;
    kernels::Arena& matrices = recipe.resident == Resident::all ? shared : global;
    carve(state, vectors, family);
    Reduced reduced;
    reduced.carve(vectors, form, Placement{});
    q = reduced.q.own = family.shares_q ? at.q : matrices.take<Entry>(family.q_slots);
    j = reduced.j.own = family.shares_j ? at.j : matrices.take<Entry>(family.j_slots);
    if constexpr (kJob == Job::rescue) {
      system = {reduced, vectors, family.sizes()};
    } else {
      system = reduced;
    }
    if constexpr (kJob == Job::tangent) {
      kernels::Arena nowhere;  // It only multiplies, so it needs no factor.
      moved.carve(nowhere, form, Placement{});
      moved.q.own = matrices.take<double>(family.q_slots);
      moved.j.own = matrices.take<double>(family.j_slots);
    }
  }

  /// The state's arrays come first.
  PLIANT_INLINE static constexpr void carve(State& of, kernels::Arena& arena,
                                            const Family& family) {
    if constexpr (kJob >= Job::adjoint) {
      of.qp.carve(arena, family.sizes());
    } else {
      kernels::carve(of, arena, family.sizes(), stage_of(kJob));
    }
  }

  kernels::Arena shared;
  kernels::Arena global;
  State state{};
  std::conditional_t<kJob == Job::rescue, kernels::PreciseSystem<Reduced>, Reduced> system{};
  kernels::ReducedSystem<double, double, double, Form> moved{};  ///< A tangent's dQ and dJ.
  Entry* q = nullptr;
  Entry* j = nullptr;
};

template <Job kJob, class Real, class Entry>
constexpr Recipe with_strides(Recipe recipe) {
  const Envelope form{.panels = padded(recipe.family.n) / kPanel,
                      .factor_slots = recipe.family.factor_slots};
  const Workspace<kJob, Real, Entry, kernels::Solo<>, Envelope> space(recipe, {}, form);
  const std::size_t shared = space.shared.used();
  recipe.shared_stride = shared == 0 ? 0 : staggered(shared, recipe.team_size, sizeof(Real));
  recipe.global_stride = round_up(space.global.used(), kAlignment);
  return recipe;
}

template <Job kJob = Job::follow>
constexpr Recipe laid_out(Recipe recipe, Resident resident, int team_size) {
  if constexpr (kJob < Job::tangent) {
    constexpr auto kNext = static_cast<Job>(static_cast<int>(kJob) + 1);
    if (recipe.job != kJob) return laid_out<kNext>(recipe, resident, team_size);
  }
  recipe.resident = resident;
  recipe.team_size = team_size;
  if constexpr (kJob < Job::rescue) {
    if (recipe.in_float) return with_strides<kJob, float, float>(recipe);
  }
  return recipe.family.single_precision ? with_strides<kJob, double, float>(recipe)
                                        : with_strides<kJob, double, double>(recipe);
}

}  // namespace pliant::cuda::fixed
