// Every pass in turn, for the one problem of a pliant::cuda::WarpSolver.
#pragma once

#include <algorithm>
#include <utility>

#include "src/cuda/fixed/pass.cuh"

namespace pliant::cuda::fixed {

struct Absent {};

/// Of an array, of a number, or of what is absent.
template <class T, class Held>
inline constexpr int kEntries = static_cast<int>(sizeof(Held)) / static_cast<int>(sizeof(T));

/// The first entry of an array or of a number; null if it is absent.
template <Scalar T, class Held>
__device__ __forceinline__ T* entries_of(Held& held) {
  return std::is_same_v<Held, Absent> ? nullptr : reinterpret_cast<T*>(&held);
}

/// By the whole warp.
template <Scalar T, class... Held>
__device__ __forceinline__ void fill(T value, Held&... held) {
  const auto fill_one = [&](T* entries, int count) {
    for (const int k : kernels::share(BasicTeam<kWarpSize>(), count)) entries[k] = value;
  };
  (fill_one(entries_of<T>(held), kEntries<T, Held>), ...);
}

template <Scalar T, int N, int M, int P, bool kBounded, bool kCapped>
class WarpPasses {
  static constexpr Family family() {
    const kernels::DenseForm<N, M + P, true> form;
    return {.n = N,
            .m = M,
            .p = P,
            .bounded = kBounded,
            .capped = kCapped,
            .single_precision = std::is_same_v<T, float>,
            .data_eps = kernels::kEpsilon<T>,
            .q_slots = form.q_storage.slots,
            .j_slots = form.j_storage.slots,
            .factor_slots = form.factor_slots};
  }

  static constexpr int kRescue = kernels_of(family());

  template <int K>
  struct Chosen {
    static constexpr Recipe kRecipe =
        laid_out(K == kRescue ? Recipe{family(), Job::rescue, false} : recipe_of(family(), K),
                 Resident::all, kWarpSize);
    static constexpr Recipe recipe() { return kRecipe; }
  };

 public:
  /// The rescue needs the most.
  static constexpr std::size_t kBytes = Chosen<kRescue>::kRecipe.shared_stride;

  template <class Solver>
  static PLIANT_OUTLINED void solve(Solver* solver, Criteria criteria, bool warm) {
    __syncwarp(kWholeWarp);
    Pass pass{.warm = warm};
    const auto take = [&]<int K>(Chosen<K> /*chosen*/, Stage stage) {
      constexpr bool kInFloat = Chosen<K>::kRecipe.in_float;
      pass.stage = stage;
      if (is_taken(pass, kInFloat, &solver->result.status)) run<Chosen<K>>(solver, criteria, pass);
      pass.first = false;
    };
    if (warm) take(Chosen<1>{}, Stage::resume);
    take(Chosen<0>{}, Stage::follow);
    take(Chosen<1>{}, Stage::finish);
    take(Chosen<2>{}, Stage::settle);
    if constexpr (kRescue > 3) take(Chosen<3>{}, Stage::settle);
    take(Chosen<kRescue>{}, Stage::rescue);
    take(Chosen<kRescue>{}, Stage::precise);
  }

 private:
  template <class Which, class Solver>
  static PLIANT_OUTLINED void run(Solver* address, Criteria criteria, Pass pass) {
    static_assert(Which::kRecipe.shared_stride <= kBytes);
    Solver& solver = *in_shared_memory(address);
    auto& given = solver.problem;
    auto& result = solver.result;
    const auto at = [](auto& held) { return entries_of<T>(held); };
    const auto matrix = [&](auto& held, int rows) { return MatrixView<T>(at(held), rows, N); };
    const auto vector = [&]<class Held>(Held& held) {
      VectorView<T> view(at(held), kEntries<T, Held>);
      view.fill = kernels::kInfinity;  // Only an absent cap is ever read.
      return view;
    };
    const Task<T> task{
        .shape = {1, N, M, P},
        .problem = {matrix(given.Q, N), vector(given.c), matrix(given.A, M), vector(given.b),
                    matrix(given.G, P), vector(given.h), vector(given.l), vector(given.lb),
                    vector(given.ub), vector(given.gamma), vector(given.eq_compliance),
                    vector(given.ineq_compliance), vector(given.eq_cap), vector(given.ineq_cap)},
        .start = {vector(result.x), vector(result.y), vector(result.z), vector(result.z_box)},
        .warm = pass.warm,
        .result = {at(result.x), at(result.y), at(result.z), at(result.z_box),
                   at(result.eq_violation), at(result.ineq_violation), &result.status,
                   &result.iterations, &result.objective, &result.primal_residual,
                   &result.dual_residual, &result.duality_gap},
        .criteria = criteria};
    take_pass<Which>({{solver.workspace_}, false}, {}, task, pass, 0, /*stores=*/true);
  }
};

}  // namespace pliant::cuda::fixed
