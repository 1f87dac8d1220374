// Between steps a problem's state is at home, in memory that its team shares. Each step is a
// function of its own that loads only what it uses, which is how a whole solve fits the registers.
#pragma once

#include <cstdint>
#include <cstring>
#include <type_traits>

#include "kernels/core/run.hpp"

#include "src/cuda/team.cuh"
#include "src/cuda/words.cuh"

namespace pliant::cuda {

/// A member's copy of a state. It hides most of its constants behind references to those at home,
/// so each is loaded where it is used and not held for the whole step.
template <class Qp>
struct Borrowed : Qp {
  using Real = typename Qp::Real;

  __device__ explicit Borrowed(const Qp& at) : Qp(at), home(at) {}

  const Qp& home;
  const Criteria& criteria = home.criteria;
  const kernels::Stated<Real>& stated = home.stated;
  const kernels::Newton<Real>& newton = home.newton;
  Real* const& unit = home.unit;
  Real* const& per_unit = home.per_unit;
  Real* const& low = home.low;
  Real* const& high = home.high;
  Real* const& cap = home.cap;
  Real* const& x = home.x;
};

/// The base of a step that clears the problem's scalars, whose old values are then not read.
struct Clearing {};

template <class Step>
concept Clears = std::is_base_of_v<Clearing, Step>;

/// A step, by the whole team. Returns the step's mask, if it has one. Ends with a barrier.
template <class State, class Step>
PLIANT_OUTLINED bool take_step(State* home, Step step) {
  using Qp = decltype(home->qp);
  using Stages = decltype(home->stages);
  using Real = typename Qp::Real;
  using Progress = kernels::Progress<Real>;
  std::conditional_t<Clears<Step>, Qp, Borrowed<Qp>> qp(home->qp);
  Stages stages = home->stages;
  if constexpr (Clears<Step>) {
    std::memset(static_cast<void*>(static_cast<Progress*>(&qp)), 0, sizeof(Progress));
  }
  const Words<Real, Qp> qp_before(qp);
  const Words<Real, Stages> stages_before(stages);
  const bool found = take_on(qp, stages, step);
  qp.team.sync();
  if (qp.team.rank() == 0) {
    if constexpr (Clears<Step>) static_cast<Progress&>(home->qp) = {};
    Words<Real, Qp>(qp).write_changes(qp_before, &home->qp);
    Words<Real, Stages>(stages).write_changes(stages_before, &home->stages);
  }
  qp.team.sync();
  return found;
}

/// The `Run` of kernels/solve.hpp, for a team that holds its problem and its Newton system.
/// `Systems` is an Either or an Only, and reads every matrix as its `own`.
template <class State, class Systems>
class TeamRun {
  using Qp = decltype(State::qp);

 public:
  __device__ TeamRun(State* home, const Systems* systems)
      : home_(home),
        offset_(static_cast<int>(reinterpret_cast<const std::byte*>(systems) -
                                 reinterpret_cast<const std::byte*>(&home->qp))) {}

  template <class Step>
  __device__ void operator()(Step step) const {
    take_step(home_, step);
  }
  template <class Step>
  __device__ bool any(Step step) const {
    return take_step(home_, step);
  }

  __device__ void factorise(kernels::Terms terms) const {
    take_step(home_, [offset = offset_, terms](auto& qp) {
      with_copy(&qp.home, offset, [&](auto& system) { system.factorise(qp, terms); });
    });
  }
  __device__ static constexpr bool can_update() { return true; }  // A solve's system is reduced.
  __device__ void update() const {
    operate([](auto& system, Qp& qp) { system.update(qp); });
  }
  __device__ void solve() const {
    operate([](auto& system, Qp& qp) { system.solve(qp); });
  }
  __device__ void multiply(kernels::Operand operand) const {
    operate([operand](auto& system, Qp& qp) { system.multiply(qp, operand); });
  }
  __device__ void measure() const {
    operate([](auto& system, Qp& qp) { system.measure(qp); });
  }

  /// operation(system, state), which changes no scalar and ends with a barrier of its own.
  template <class Operation>
  __device__ void operate(Operation operation) const {
    outlined(&home_->qp, offset_, operation);
  }

 private:
  template <class Operation>
  static PLIANT_OUTLINED void outlined(const Qp* home, int offset, Operation operation) {
    Qp qp = *opaque(home);
    with_copy(home, offset, [&](auto& system) { operation(system, qp); });
  }

  template <class Use>
  __device__ __forceinline__ static void with_copy(const Qp* home, int offset, Use use) {
    const std::byte* systems = reinterpret_cast<const std::byte*>(home) + offset;
    reinterpret_cast<const Systems*>(systems)->visit([&](auto system) {
      system.q.shared = system.j.shared = nullptr;  // So each product is compiled only once.
      use(system);
    });
  }

  State* home_;
  int offset_;  ///< Of the systems. Unlike their address it is a constant, and takes no register.
};

}  // namespace pliant::cuda
