// Either Newton system, in twice the precision. Both square the condition of the rows, so in
// float64 they cannot tell rows 1e-8 from dependent, or a force 1e-8 of the largest, from rounding.
// Here they resolve all that float64 data can hold, at some ten times the cost.
#pragma once

#include "kernels/core/qp.hpp"
#include "kernels/linear/twofold.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The operations are those of `Newton`, for a problem in float64. `System`
/// computes in Twofold, on copies of the vectors.
template <class System>
class PreciseSystem {
 public:
  PreciseSystem() = default;

  /// Places the copies. The system has placed its own arrays.
  PLIANT_FN constexpr PreciseSystem(const System& placed, Arena& arena, const Sizes& sizes)
      : system(placed) {
    const Carver<Twofold> take{arena, sizes};
    copies_ = {take.variables(), take.rows(),     take.variables(), take.rows(),
               take.variables(), take.rows(),     take.variables(), take.rows(),
               take.variables(), take.variables()};
  }

  System system;

  PLIANT_INLINE static bool can_update() { return false; }
  template <class Qp>
  PLIANT_INLINE static void update(Qp& /*qp*/) {}

  template <class Qp>
  PLIANT_FN void read_diagonal(Qp& qp) {
    auto twin = twin_of(qp);
    system.read_diagonal(twin);
    for (const int j : qp.each_variable()) qp.newton.q_diagonal[j] = copies_.q_diagonal[j].high;
    qp.team.sync();
  }

  template <class Qp>
  PLIANT_FN void factorise(Qp& qp, Terms terms) {
    auto twin = twin_of(qp);
    widen(qp, {qp.newton.damping, qp.newton.weight}, {copies_.damping, copies_.weight});
    system.factorise(twin, terms);
    qp.definite = twin.definite;
  }

  template <class Qp>
  PLIANT_FN void solve(Qp& qp) {
    auto twin = twin_of(qp);
    widen(qp, {qp.newton.force, qp.newton.push}, {copies_.force, copies_.push});
    system.solve(twin);
    narrow(qp, {copies_.dx, copies_.dz}, {qp.newton.dx, qp.newton.dz});
  }

  template <class Qp>
  PLIANT_FN void multiply(Qp& qp, Operand operand) {
    const Newton<double>& v = qp.newton;
    auto twin = twin_of(qp);
    widen(qp, operand == Operand::iterate ? Point<double>{qp.x, qp.z} : Point<double>{v.dx, v.dz},
          {copies_.dx, copies_.dz});
    system.multiply(twin, Operand::step);
    for (const int j : qp.each_variable()) v.qx[j] = copies_.qx[j].high;
    narrow(qp, {copies_.reaction, copies_.value}, {v.reaction, v.value});
  }

  template <class Qp>
  PLIANT_FN void measure(Qp& qp) {
    auto twin = twin_of(qp);
    widen(qp, {qp.newton.dx, qp.newton.dz}, {copies_.dx, copies_.dz});
    system.measure(twin);
    for (const int j : qp.each_variable()) qp.newton.force[j] = copies_.force[j].high;
    for (const int i : share(qp.team, qp.sizes.rows)) qp.newton.push[i] = copies_.push[i].high;
    qp.team.sync();
  }

 private:
  template <class Qp>
  [[nodiscard]] PLIANT_INLINE auto twin_of(const Qp& qp) const {
    BasicQp<Twofold, typename Qp::Team> twin{};
    twin.team = qp.team;
    twin.sizes = qp.sizes;
    twin.newton = copies_;
    return twin;
  }

  template <class Qp>
  PLIANT_INLINE static void widen(const Qp& qp, Point<double> from, Point<Twofold> to) {
    for (const int j : share(qp.team, padded(qp.sizes.n))) {
      to.x[j] = Twofold(j < qp.sizes.n ? from.x[j] : 0);
    }
    for (const int i : qp.each_row()) to.z[i] = Twofold(from.z[i]);
    qp.team.sync();
  }

  template <class Qp>
  PLIANT_INLINE static void narrow(const Qp& qp, Point<Twofold> from, Point<double> to) {
    for (const int j : qp.each_variable()) to.x[j] = from.x[j].high + from.x[j].low;
    for (const int i : qp.each_row()) to.z[i] = from.z[i].high + from.z[i].low;
    qp.team.sync();
  }

  Newton<Twofold> copies_{};
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
