// What Solver::vjp and Solver::jvp read and write. They take the problem and its solution and
// remember nothing of the solve, so any number of solves may come before one derivative.
#pragma once

#include <span>

#include "pliant/problem.hpp"
#include "pliant/result.hpp"
#include "pliant/status.hpp"

namespace pliant {

/// A problem that ended otherwise contributes zero to every derivative.
constexpr bool has_derivative(Status status) {
  return status == Status::SOLVED || status == Status::RELAXED;
}

/// The part of a result that derivatives depend on, laid out as in ResultView. All is required.
///
/// With a `smoothing` μ > 0, one number or one a problem, the derivatives are those of the point
/// where each finite limit's room times its multiplier is μ. An entry of an array that is not
/// positive and finite gives its problem the exact derivatives.
template <Scalar T>
struct Solution {
  std::span<const T> x{}, y{}, z{}, z_box{}, eq_violation{}, ineq_violation{};
  std::span<const Status> status{};
  VectorView<T> smoothing{};
};

template <Scalar T>
[[nodiscard]] Solution<T> solution_of(const Result<T>& result) {
  return {
      result.x,     result.y, result.z, result.z_box, result.eq_violation, result.ineq_violation,
      result.status};
}

template <Scalar T>
[[nodiscard]] Solution<T> solution_of(const Result<T>& result,
                                      decltype(Solution<T>::smoothing) smoothing) {
  Solution<T> solution = solution_of(result);
  solution.smoothing = smoothing;
  return solution;
}

/// The gradient of a loss in the outputs. An absent part is zero.
template <Scalar T>
struct Cotangent {
  VectorView<T> x{}, y{}, z{}, z_box{}, eq_violation{}, ineq_violation{};
  VectorView<T> objective{};  ///< One number a problem.
};

/// Memory for the gradient of that loss in the inputs. An empty part is not computed.
///
/// Each part is overwritten, contiguously, with as many items as its input's view counts, so an
/// input shared by the batch gets the sum. (A view that counts every problem but has a batch
/// stride of zero gets one gradient a problem.) A dense matrix is written row by row and a sparse
/// one in the order of its values. An input given as one number, or left out, gets one number;
/// an absent Q gets one n × n matrix.
template <Scalar T>
struct Gradient {
  std::span<T> Q{}, c{}, A{}, b{}, G{}, h{}, l{}, lb{}, ub{};
  std::span<T> gamma{}, eq_compliance{}, ineq_compliance{}, eq_cap{}, ineq_cap{};
};

/// Memory for the point at which derivatives are taken, which second derivatives are built from.
/// All but x have m + p + n entries a problem: for the rows of A, those of G, and the bounds.
template <Scalar T>
struct BasePoint {
  std::span<T> x{}, z{};          ///< The solution, or the smoothed one.
  std::span<T> w{};               ///< If RELAXED, violation/κ, and the hard rows' reaction to it.
  std::span<T> held{};            ///< ±1 for a row that is held at a limit, and otherwise 0.
  std::span<T> upper{}, lower{};  ///< With smoothing, μ over the room to each limit,
  std::span<T> over{}, under{};   ///< and μ/(cap ∓ z). Zero where there is no such pair.
};

/// Memory for the change of the outputs, laid out as in ResultView. An empty part is not written.
template <Scalar T>
struct Tangent {
  std::span<T> x{}, y{}, z{}, z_box{}, eq_violation{}, ineq_violation{}, objective{};
  BasePoint<T> base{};
};

}  // namespace pliant
