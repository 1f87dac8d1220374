// The `Run` of kernels/core/run.hpp for sizes that the compiler knows. Every array then has a
// constant offset, and a problem's scalars stay in registers.
#pragma once

#include "kernels/core/dense.hpp"
#include "src/cuda/fixed/workspace.hpp"
#include "src/cuda/team.cuh"
#include "src/cuda/words.cuh"

namespace pliant::cuda::fixed {

/// `Chosen::recipe()` is a constant. The whole block makes each call, or the whole warp if a team
/// is no wider. Its teams take the same turns, as the lanes of a processor do.
template <class Chosen>
class FixedRun {
  static constexpr Recipe kRecipe = Chosen::recipe();
  static constexpr Family kFamily = kRecipe.family;
  static constexpr Job kJob = kRecipe.job;
  static constexpr int kTeamSize = kRecipe.team_size;

  /// These jobs take a step from many places. Inlining it in all would take minutes to compile.
  static constexpr bool kOutlinesSteps = kJob >= Job::rescue;

 public:
  using Data = std::conditional_t<kFamily.single_precision, float, double>;
  using Real = std::conditional_t<kRecipe.in_float, float, double>;
  using Entry = std::conditional_t<kRecipe.in_float, float, Data>;
  using Dense = kernels::DenseForm<kFamily.n, kFamily.m + kFamily.p, kFamily.has_objective>;
  using Places = std::conditional_t<kFamily.banded, Placement, Dense>;
  template <bool kInStep>
  using Space = Workspace<kJob, Real, Entry, BasicTeam<kTeamSize, kInStep>,
                          std::conditional_t<kFamily.banded, Envelope, Dense>>;
  using State = typename Space<false>::State;

  /// All that a function which is not inlined needs, to find the arrays.
  struct Home {
    Addresses<Entry> at;
    std::conditional_t<kFamily.banded, Envelope, bool> tables;
  };

  __device__ __forceinline__ explicit FixedRun(const Home& home)
      : state(space_at<false>(home).state), home_(home) {}

  State state;

  template <bool kInStep>
  __device__ __forceinline__ static Space<kInStep> space_at(const Home& home) {
    constexpr Recipe recipe = Chosen::recipe();
    const Addresses<Entry> at{
        .shared = recipe.resident == Resident::none ? nullptr : in_shared_memory(home.at.shared),
        .global = recipe.resident == Resident::all ? nullptr : in_global_memory(home.at.global),
        .q = recipe.family.shares_q ? in_global_memory(home.at.q) : nullptr,
        .j = recipe.family.shares_j ? in_global_memory(home.at.j) : nullptr};
    if constexpr (kFamily.banded) {
      const Envelope& tables = home.tables;
      return {recipe, at,
              Envelope{padded(recipe.family.n) / kPanel, in_global_memory(tables.j),
                       in_global_memory(tables.q), in_global_memory(tables.factor),
                       in_global_memory(tables.reach), recipe.family.factor_slots,
                       in_global_memory(tables.start)}};
    } else {
      return {recipe, at, Dense{}};
    }
  }

  /// Overwrites a batch's sizes with the constants, for the compiler to see.
  __device__ __forceinline__ static void fix(Shape& shape, Problem<Data>& problem) {
    constexpr Family family = Chosen::recipe().family;
    shape = {shape.count, family.n, family.m, family.p};
    problem.A.rows = family.m;
    problem.G.rows = family.p;
  }

  /// Fills the matrices that are the problem's own, and q_diagonal.
  __device__ __forceinline__ void load_matrices(const Places& places, const Problem<Data>& problem,
                                                kernels::One source) const {
    Space<true> space = space_at<true>(home_);
    auto& qp = space.state.qp;
    if constexpr (!kFamily.shares_q) load_objective(qp.team, source, problem, places, space.q);
    if constexpr (!kFamily.shares_j) load_rows(qp.team, source, problem, places, space.j);
    qp.team.sync();
    space.system.read_diagonal(qp);
  }

  __device__ __forceinline__ static void sync() { BasicTeam<kTeamSize, true>().sync(); }

  template <class Step>
  __device__ __forceinline__ void operator()(Step step) {
    take(step);
    sync();
  }

  template <class Step>
  __device__ __forceinline__ bool any(Step step) {
    const bool found = take(step);
    sync();
    return kTeamSize < kWarpSize ? BasicTeam<kTeamSize, true>().any(found) : found;
  }

  __device__ __forceinline__ void factorise(kernels::Terms terms) {
    state.qp.definite = factorise_at(home_, terms);
  }
  __device__ static constexpr bool can_update() { return kJob != Job::rescue; }
  __device__ __forceinline__ void update() const {
    update_at(home_, state.qp.exchanged, state.qp.reweighting);
    sync();
  }
  __device__ __forceinline__ void solve() const { solve_at(home_); }
  __device__ __forceinline__ void multiply(kernels::Operand operand) const {
    multiply_at(home_, operand);
  }
  __device__ __forceinline__ void measure() const { measure_at(home_); }

  /// The products with a tangent's dQ and dJ.
  struct Moved {
    Home home;

    PLIANT_OUTLINED void multiply(kernels::Operand operand) const {
      Space<true> space = space_at<true>(home);
      space.moved.multiply(space.state.qp, operand);
    }
  };

 private:
  template <class Step>
  __device__ __forceinline__ bool take(Step step) {
    if constexpr (kOutlinesSteps) {
      return take_at(home_, &state, step);
    } else {
      return take_on(state.qp, state.stages, step);
    }
  }

  /// The scalars are then in the thread's own memory. The arrays' addresses are constants again.
  template <class Step>
  static PLIANT_OUTLINED bool take_at(Home home, State* kept, Step step) {
    constexpr Recipe recipe = Chosen::recipe();
    State copy = *opaque(kept);
    kernels::Arena vectors(recipe.resident == Resident::none ? in_global_memory(home.at.global)
                                                             : in_shared_memory(home.at.shared));
    Space<false>::carve(copy, vectors, recipe.family);
    const Words<Real, State> before(copy);
    const bool found = take_on(copy.qp, copy.stages, step);
    Words<Real, State>(copy).write_changes(before, kept);
    return found;
  }

  // The Newton system's operations are large and have many callers, so each is compiled once.

  static PLIANT_OUTLINED bool factorise_at(Home home, kernels::Terms terms) {
    Space<true> space = space_at<true>(home);
    space.system.factorise(space.state.qp, terms);
    return space.state.qp.definite;
  }

  static PLIANT_OUTLINED void update_at(Home home, Real row, Real reweighting) {
    Space<false> space = space_at<false>(home);
    space.state.qp.exchanged = row;
    space.state.qp.reweighting = reweighting;
    space.system.update(space.state.qp);
  }

  static PLIANT_OUTLINED void solve_at(Home home) {
    Space<true> space = space_at<true>(home);
    space.system.solve(space.state.qp);
  }

  static PLIANT_OUTLINED void multiply_at(Home home, kernels::Operand operand) {
    Space<true> space = space_at<true>(home);
    space.system.multiply(space.state.qp, operand);
  }

  static PLIANT_OUTLINED void measure_at(Home home) {
    Space<true> space = space_at<true>(home);
    space.system.measure(space.state.qp);
  }

  Home home_;
};

}  // namespace pliant::cuda::fixed
