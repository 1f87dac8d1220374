// A step is a function object. It takes the problem, and the state of each stage that it names:
//
//     void operator()(Qp& qp, Path<Real>& path) const;
//
// A driver, such as those of solve.hpp, gives steps their order. It reads no problem's state, so it
// may run beside the data, as in a fused kernel or on SIMD lanes, or on a host that launches each
// step. Its `Run` offers
//
//     run(step)         the step on every problem, then a barrier
//     run.any(step)     the same; whether the step's mask holds for any problem
//     run.factorise(terms), run.solve(), run.multiply(operand), run.measure()
//                       the Newton system's operations, for the busy problems at least
//     run.update()      one more of them, if run.can_update()
#pragma once

#include "kernels/core/qp.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

template <class... Stages>
struct AllOf : Stages... {};

/// A problem, and the state of each stage that works on it.
template <class Qp, class... Stages>
struct State {
  Qp qp{};
  AllOf<Stages...> stages{};
};

/// Each further parameter of the step picks its own stage out of `all`.
template <class Step, class Qp, class All, class... Named>
PLIANT_FN auto take(const Step& step, Qp& qp, All& all, Named&... named) {
  if constexpr (requires { step(qp, named...); }) {
    return step(qp, named...);
  } else {
    static_assert(sizeof...(Named) < 4, "the step names a stage that this state does not have");
    return take(step, qp, all, named..., all);
  }
}

/// A `Run` for one team that holds its problem and its Newton system.
template <class State, class System>
struct Together {
  State& state;
  System& system;

  template <class Step>
  PLIANT_STEP void operator()(Step step) {
    take(step, state.qp, state.stages);
    state.qp.team.sync();
  }
  template <class Step>
  PLIANT_STEP bool any(Step step) {
    using kernels::any;
    const bool found = any(take(step, state.qp, state.stages));
    state.qp.team.sync();
    return found;
  }
  PLIANT_STEP void factorise(Terms terms) { system.factorise(state.qp, terms); }
  [[nodiscard]] PLIANT_INLINE bool can_update() const { return system.can_update(); }
  PLIANT_STEP void update() { system.update(state.qp); }
  PLIANT_STEP void solve() { system.solve(state.qp); }
  PLIANT_STEP void multiply(Operand operand) { system.multiply(state.qp, operand); }
  PLIANT_STEP void measure() { system.measure(state.qp); }
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
