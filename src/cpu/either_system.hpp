// The Newton system of a pass on the CPU: the reduced or the augmented one, chosen at run time so
// that the steps are compiled once.
#pragma once

#include "kernels/core/transfer.hpp"
#include "kernels/linear/augmented_system.hpp"

#include "kernels/linear/reduced_system.hpp"
#include "src/cpu/passes.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// `Entry` is what the matrices hold.
template <class Real, class Entry = Real>
class EitherSystem {
 public:
  EitherSystem() = default;

  /// Places the arrays. The augmented form needs float64.
  EitherSystem(Arena& arena, const cpu::Plan& plan, Stage stage)
      : is_augmented_(plan.uses_augmented(stage)),
        placement_(is_augmented_ ? plan.augmented.placement : plan.reduced.placement) {
    if constexpr (kInDouble) {
      if (is_augmented_) {
        use_shared(augmented_, plan.augmented.shared);
        augmented_.carve(arena, *plan.augmented.form, *placement_, plan.sizes);
        return;
      }
      use_shared(reduced_, plan.reduced.shared);
    } else {
      use_shared(reduced_, plan.reduced_in_float);
    }
    reduced_.carve(arena, *plan.reduced.form, *placement_);
    reduced_.carve_alone(arena);
  }

  [[nodiscard]] const Placement& placement() const { return *placement_; }

  [[nodiscard]] Real* reduced_factorisation() const { return reduced_.factorisation(); }

  /// Loads the matrices that are not shared.
  template <class Qp, class Source, Scalar T>
  void load(const Qp& qp, const Source& source, const Problem<T>& problem) {
    Entry* q = nullptr;
    Entry* j = nullptr;
    visit([&](auto& system) {
      q = system.q.own;
      j = system.j.own;
    });
    if (q != nullptr) load_objective(qp.team, source, problem, *placement_, q);
    if (j != nullptr) load_rows(qp.team, source, problem, *placement_, j);
  }

  template <class Qp>
  void read_diagonal(Qp& qp) {
    visit([&](auto& system) { system.read_diagonal(qp); });
  }

  template <class Qp>
  void factorise(Qp& qp, Terms terms) {
    visit([&](auto& system) { system.factorise(qp, terms); });
  }
  [[nodiscard]] bool can_update() const { return !is_augmented_; }
  template <class Qp>
  void update(Qp& qp) {
    reduced_.update(qp);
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
  static constexpr bool kInDouble = std::is_same_v<Lane<Entry>, double>;

  template <class System>
  static void use_shared(System& system, const cpu::SharedMatrices<Lane<Entry>>& shared) {
    system.q.shared = shared.q;
    system.j.shared = shared.j;
  }

  template <class Use>
  PLIANT_INLINE void visit(Use use) {
    if constexpr (kInDouble) {
      if (is_augmented_) return use(augmented_);
    }
    use(reduced_);
  }

  bool is_augmented_ = false;
  const Placement* placement_ = nullptr;
  ReducedSystem<Real, Entry> reduced_;
  AugmentedSystem<Real, Entry> augmented_;
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
