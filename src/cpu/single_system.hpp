// The Newton system of a problem that is not in a pack. It alone may be precise.
#pragma once

#include "kernels/linear/precise_system.hpp"
#include "src/cpu/either_system.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

class SingleSystem {
  template <class Use>
  PLIANT_INLINE void visit(Use use) {
    is_precise_ ? use(precise_) : use(plain_);
  }

 public:
  SingleSystem(Arena& arena, const cpu::Plan& plan, Stage stage)
      : is_precise_(stage == Stage::precise) {
    if (is_precise_) {
      precise_ = {{arena, plan, stage}, arena, plan.sizes};
    } else {
      plain_ = {arena, plan, stage};
    }
  }

  [[nodiscard]] const Placement& placement() const {
    return is_precise_ ? precise_.system.placement() : plain_.placement();
  }
  [[nodiscard]] double* reduced_factorisation() const { return plain_.reduced_factorisation(); }

  template <class Qp, class Source, Scalar T>
  void load(const Qp& qp, const Source& source, const Problem<T>& problem) {
    is_precise_ ? precise_.system.load(qp, source, problem) : plain_.load(qp, source, problem);
  }
  template <class Qp>
  void read_diagonal(Qp& qp) {
    visit([&](auto& system) { system.read_diagonal(qp); });
  }
  template <class Qp>
  void factorise(Qp& qp, Terms terms) {
    visit([&](auto& system) { system.factorise(qp, terms); });
  }
  [[nodiscard]] bool can_update() const { return !is_precise_ && plain_.can_update(); }
  template <class Qp>
  void update(Qp& qp) {
    plain_.update(qp);
  }
  template <class Qp>
  void solve(Qp& qp) {
    visit([&](auto& system) { system.solve(qp); });
  }
  template <class Qp>
  void multiply(Qp& qp, Operand operand) {
    visit([&](auto& system) { system.multiply(qp, operand); });
  }
  template <class Qp>
  void measure(Qp& qp) {
    visit([&](auto& system) { system.measure(qp); });
  }

 private:
  bool is_precise_;
  EitherSystem<double> plain_;
  PreciseSystem<EitherSystem<Twofold, double>> precise_;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
