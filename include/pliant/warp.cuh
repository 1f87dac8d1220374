// A solve inside your own kernel, by one warp, for sizes that the compiler knows. Link to
// pliant::warp, which brings the include path and the flags; it needs no library.
#pragma once

#define PLIANT_FIXED_SIZES
#define PLIANT_TARGET fixed_sizes

#include "src/cuda/fixed/warp.cuh"

namespace pliant::cuda {

/// As in `Settings`, with the same defaults.
template <Scalar T>
struct WarpSettings {
  double eps_abs = sizeof(T) == sizeof(float) ? 1e-5 : 1e-8;
  double eps_rel = sizeof(T) == sizeof(float) ? 1e-5 : 1e-9;
  int max_iterations = 500;
};

/// A dense problem of N variables, M equalities and P inequalities, its answer and its workspace.
/// It has lb and ub if it is `kBounded`, and caps if it is `kCapped`.
///
/// Declare one `__shared__` for each warp of a block whose blockDim.x is a multiple of 32. Any
/// lanes may write `problem` and read `result`. All 32 make each call, which orders memory before
/// and after. The method, the statuses and their promises are those of `pliant::solve`.
template <Scalar T, int N, int M, int P, bool kBounded = true, bool kCapped = false>
class WarpSolver {
  static_assert(N > 0 && M >= 0 && P >= 0);
  using Passes = fixed::WarpPasses<T, N, M, P, kBounded, kCapped>;

  /// An absent input takes no room, and cannot be indexed.
  template <int Size, class Entry = T>
  using Array = std::conditional_t<(Size > 0), Entry[(Size > 0 ? Size : 1)], fixed::Absent>;
  static constexpr int kBounds = kBounded ? N : 0;

 public:
  /// As in `Problem`. A solve never changes it.
  struct {
    Array<N, T[N]> Q;
    Array<N> c;
    Array<M, T[N]> A;
    Array<M> b;
    Array<P, T[N]> G;
    Array<P> h, l;
    Array<kBounds> lb, ub;
    T gamma;
    Array<M> eq_compliance;
    Array<P> ineq_compliance;
    Array<kCapped ? M : 0> eq_cap;
    Array<kCapped ? P : 0> ineq_cap;
  } problem;

  /// As in `Result`.
  struct {
    Array<N> x;
    Array<M> y;
    Array<P> z;
    Array<N> z_box;
    Array<M> eq_violation;
    Array<P> ineq_violation;
    Status status;
    std::int32_t iterations;
    T objective, primal_residual, dual_residual, duality_gap;
  } result;

  /// Gives every input its default: zeros, no limits, no caps and compliances of one.
  __device__ void clear() {
    using fixed::fill;
    constexpr T kInfinity = kernels::kInfinity;
    auto& p = problem;
    __syncwarp(kWholeWarp);
    fill(T(0), p.Q, p.c, p.A, p.b, p.G, p.gamma, result.x, result.y, result.z, result.z_box);
    fill(T(1), p.eq_compliance, p.ineq_compliance);
    fill(kInfinity, p.h, p.ub, p.eq_cap, p.ineq_cap);
    fill(-kInfinity, p.l, p.lb);
    __syncwarp(kWholeWarp);
  }

  __device__ void solve(WarpSettings<T> settings = {}) { run(settings, /*warm=*/false); }

  /// Starts from the x, y, z and z_box of `result`.
  __device__ void solve_warm(WarpSettings<T> settings = {}) { run(settings, /*warm=*/true); }

 private:
  __device__ __forceinline__ void run(WarpSettings<T> settings, bool warm) {
    Passes::solve(this, {settings.eps_abs, settings.eps_rel, settings.max_iterations}, warm);
  }

  friend Passes;
  alignas(16) std::byte workspace_[Passes::kBytes];
};

}  // namespace pliant::cuda
