// Contact in many worlds at once, by Gauss's principle: the motion p is the one nearest to the
// free motion p₀, in the metric of the mass matrix, that no contact forbids.
//
//     minimise ½ ‖p − p₀‖²_M   subject to   (Jp + bias)ₙ ≥ friction · |(Jp + bias)ₜ|
//
// for the normal n and each tangent t of every contact.
#pragma once

#include <memory>
#include <span>
#include <vector>

#include "pliant/problem.hpp"
#include "pliant/result.hpp"
#include "pliant/settings.hpp"

namespace pliant::contact {

/// Bodies and their contacts. As in Problem, an input is given once or for each world.
template <Scalar T>
struct Worlds {
  MatrixView<T> mass{};
  MatrixView<T> jacobian{};    ///< Dense. For each contact its normal row, then its tangent rows.
  Index tangents = 0;          ///< Of each contact: 0 without friction, 1 in a plane, 2 in space.
  VectorView<T> friction{};    ///< Of each contact. Required if there are tangents.
  VectorView<T> compliance{};  ///< Of each contact. Default 1; 0 makes it hard.
  VectorView<T> gamma{};       ///< A contact gives way by gamma · compliance · normal force.
  VectorView<T> active{};      ///< 0 for a contact that a world lacks, whose data is not read.
  VectorView<T> smoothing{};   ///< Of the gradients, as in pliant::Solution. Values stay exact.
};

/// Sustained contact: the motion is an acceleration, and M p₀ = force.
template <Scalar T>
struct Load {
  VectorView<T> force{};  ///< Every generalised force but those of the contacts.
  VectorView<T> bias{};   ///< J̇v, for each row of the Jacobian. Default 0.
};

/// An impact: the motion is the velocity after it, and a normal's bias is restitution · Jp₀.
template <Scalar T>
struct Impact {
  VectorView<T> velocity{};     ///< Before the impact.
  VectorView<T> restitution{};  ///< Of each contact. Default 0.
};

/// Every array is contiguous, one world after another.
template <Scalar T>
struct Result {
  std::vector<T> motion;
  std::vector<T> force;      ///< Or impulse, for each row of the Jacobian: M(p − p₀) = Jᵀforce.
  std::vector<T> violation;  ///< How far each contact gave way, in the units of Jp.
  pliant::Result<T> qp;      ///< With each world's status. A row of G is an edge of a pyramid.
};

/// The gradient of a loss in a result, laid out like it. An empty part is zero.
template <Scalar T>
struct Cotangent {
  std::span<const T> motion{}, force{}, violation{};
};

/// Memory for the gradient in the inputs, laid out as in pliant::Gradient.
template <Scalar T>
struct Gradient {
  std::span<T> mass{}, jacobian{}, friction{}, compliance{}, gamma{};
  std::span<T> force{}, bias{};            ///< Of a Load.
  std::span<T> velocity{}, restitution{};  ///< Of an Impact.
};

/// Keeps its workspace between calls, so a repeated one allocates nothing. Misuse throws
/// std::invalid_argument. Threads that share a solver take turns.
template <Scalar T>
class Solver {
 public:
  explicit Solver(Settings settings = {});
  Solver(Solver&&) noexcept;
  Solver& operator=(Solver&&) noexcept;
  ~Solver();

  /// To start from the step before, pass `result.qp.warm_start()`.
  void solve(const Worlds<T>& worlds, const Load<T>& load, Result<T>& result,
             const WarmStart<T>& warm_start = {});
  void solve(const Worlds<T>& worlds, const Impact<T>& impact, Result<T>& result,
             const WarmStart<T>& warm_start = {});

  /// The vector-Jacobian product at any earlier `result` of these inputs.
  void vjp(const Worlds<T>& worlds, const Load<T>& load, const Result<T>& result,
           const Cotangent<T>& cotangent, const Gradient<T>& gradient);
  void vjp(const Worlds<T>& worlds, const Impact<T>& impact, const Result<T>& result,
           const Cotangent<T>& cotangent, const Gradient<T>& gradient);

 private:
  struct State;
  std::unique_ptr<State> state_;
};

extern template class Solver<float>;
extern template class Solver<double>;

}  // namespace pliant::contact
