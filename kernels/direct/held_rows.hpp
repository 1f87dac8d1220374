// The rigid rows that the direct pass holds at a limit, their multipliers, and the point that goes
// with them. They are independent.
#pragma once

#include "kernels/direct/basis.hpp"
#include "kernels/direct/sides.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A share of a row that is smaller than this is the rounding of the basis.
inline constexpr double kBasisNoise = 1e-11;

/// From that up to this, the pass cannot tell whether the data mean it, and leaves the problem.
inline constexpr double kClearShare = 1e-9;

/// The same for the share that makes a row independent, or puts it in conflict. The data's own
/// rounding must not explain that, and the basis must keep enough digits to refine with.
template <class Qp>
PLIANT_INLINE double least_share(const Qp& qp) {
  return max(1e-7, 300 * qp.rounding());
}

/// How far a row misses, less what the rounding of its value explains.
template <class Real>
PLIANT_INLINE Real beyond_rounding(Real miss, Real value) {
  return fma(Real(-4 * kEpsilon<Real>), abs(value), abs(miss));
}

template <class Wide>
class HeldRows {
 public:
  using Qp = BasicQp<Wide, Abreast>;

  Sides<Wide> sides;
  Basis<Wide> basis;

  // For each held one.
  int* row = nullptr;
  Wide* multiplier = nullptr;
  Wide* sign = nullptr;  ///< That its multiplier must keep. Zero if either will do.
  Wide* unit = nullptr;
  double* target = nullptr;  ///< Its value.

  /// Further vectors of them, which keep in step as rows change places. A new row has zeros there.
  Matrix<Wide> followers;
  int follower_count = 0;

  int updates = 0;  ///< Of the basis, past the first set of each factorisation.

  HeldRows(Qp& qp, DirectSystem<Wide>& system) : sides(qp), qp_(qp), system_(system) {}

  void carve(Arena& arena) {
    const int width = qp_.sizes.n;
    sides.carve(arena);
    basis.carve(arena, width);
    row = arena.take<int>(Wide::kLanes * width);
    target = arena.take<double>(Wide::kLanes * width);
    for (Wide** vector : {&multiplier, &sign, &unit, &per_unit_buffer_, &whole_, &part_, &misses_,
                          &shift_, &strain_}) {
      *vector = FreeVariables<Wide>::take_vector(arena, width);
    }
  }

  [[nodiscard]] PLIANT_INLINE int count() const { return basis.held(); }
  [[nodiscard]] PLIANT_INLINE int width() const { return width_of<Wide>(count()); }

  /// Whether a row of J has nothing in the last quarter of x.
  [[nodiscard]] PLIANT_INLINE bool ends_early(int i) const {
    return 4 * system_.j.extent_of(i).last <= 3 * qp_.sizes.n;
  }

  /// Holds no row, after a factorisation.
  void reset() {
    sides.watch_all();
    basis.reset(system_.inverse, system_.free.count());
    per_unit_ = system_.free.restricted(qp_.per_unit + qp_.sizes.rows, per_unit_buffer_);
    for (int k = 0; k < basis.width(); ++k) multiplier[k] = sign[k] = unit[k] = Wide(0);
  }

  /// Projects row i, and returns its `new_share`.
  PLIANT_INLINE double project(int i) {
    Extent extent;
    const Wide* coefficients = read_row(i, extent);
    basis.project(coefficients, extent);
    return new_share(i);
  }

  /// The share of the projected row, in units, that the held rows do not account for.
  [[nodiscard]] PLIANT_INLINE double new_share(int i) const {
    const double size = largest_in_units(basis.step).lane(0) * entries(qp_.unit)[i];
    return size > 0 ? basis.give / size : 0;
  }

  /// Takes on the projected row's multiplier, and keeps the held rows in balance.
  PLIANT_INLINE void push(double amount, bool moves_x) {
    for (int k = 0; k < width(); ++k) {
      multiplier[k] = fma(Wide(-amount), basis.parts[k], multiplier[k]);
    }
    if (moves_x) move(-amount, basis.step);
  }

  /// Holds the projected row on its `side`.
  PLIANT_INLINE void hold(int i, double force) {
    const int place = count();
    row[place] = i;
    target[place] = sides.limit_of(i);
    set_entry(multiplier, place, force);
    set_entry(sign, place, sides.sign_of(i));
    set_entry(unit, place, entries(qp_.unit)[i]);
    sides.stop_watching(i);
    basis.hold();
  }

  /// Changes the weight of a spring that has a side, and keeps x at the minimum.
  void stiffen(int i, double weight) {
    project(i);
    push(weight * sides.miss_of(i) / fma(weight, basis.give, 1.0), /*moves_x=*/true);
    basis.stiffen(weight);
    ++updates;
  }

  /// Lets go of a held row. x and the other multipliers make up for the loss of its own.
  void release(int place) {
    const double force = entries(multiplier)[place];
    const int old_width = width();
    sides.forget(row[place]);
    basis.release(place, [&](const Wide* v, Wide* out) { system_.times_h(qp_, v, out); });
    for (int k = 0; k < old_width; ++k)
      multiplier[k] = fma(Wide(-force), basis.relief[k], multiplier[k]);
    move(force, basis.drift);

    const int last = count();
    row[place] = row[last];
    target[place] = target[last];
    const auto close_gap = [&](Wide* vector) {
      set_entry(vector, place, entries(vector)[last]);
      set_entry(vector, last, 0.0);
    };
    for (Wide* vector : {multiplier, sign, unit}) close_gap(vector);
    for (int k = 0; k < follower_count; ++k) close_gap(followers[k]);
    ++updates;
  }

  /// Finds Jx.
  PLIANT_INLINE void find_values() {
    sides.snap_to_bounds();
    system_.find_values(qp_, qp_.x, qp_.newton.value);
  }

  void find_products() {
    sides.snap_to_bounds();
    write_multipliers();
    system_.multiply(qp_, Operand::iterate);
  }

  /// Moves to the minimum on the held rows, from the iterate's products.
  void minimise() {
    for (const int j : qp_.each_variable()) qp_.newton.force[j] = -qp_.stationarity(j, qp_.z);
    take_newton_step();
    set_length(qp_, qp_.open, largest_variable(qp_, qp_.x));
  }

  PLIANT_INLINE void write_multipliers() {
    for (int j = 0; j < count(); ++j) entries(qp_.z)[row[j]] = entries(multiplier)[j];
  }

  /// Writes the multipliers to z, and finds the other products. A fixed variable takes any force.
  void find_forces() {
    write_multipliers();
    system_.find_forces(qp_, qp_.x, qp_.z);
    for (int j = 0; !system_.free.all() && j < qp_.sizes.n; ++j) {
      const int i = qp_.bound_row(j);
      update(qp_.z[i], qp_.low[i] == qp_.high[i], qp_.z[i] - qp_.stationarity(j, qp_.z));
    }
  }

  /// Meets the targets and takes up the Newton system's force, from the iterate's values.
  void take_newton_step(bool moves_springs = false) {
    const Newton<Wide>& v = qp_.newton;
    if (!system_.has_springs) return void(solve(v.force));
    for (int i = 0; i < qp_.sizes.rows; ++i) v.push[i] = v.weight[i] * sides.stretch(i);
    system_.j.template transpose_times<Sum>(v.push, v.dx);
    for (const int j : qp_.each_variable()) v.force[j] = v.force[j] - v.dx[j];
    const Wide* step = solve(v.force);
    if (!moves_springs) return;
    system_.j.template times<Sum>(step, v.dz);
    for (int i = 0; i < qp_.sizes.rows; ++i)
      qp_.z[i] = qp_.z[i] + fma(v.weight[i], v.dz[i], v.push[i]);
  }

  /// In units: how far the held rows are from their targets, beyond rounding.
  [[nodiscard]] double largest_residual() const {
    double largest = 0;
    for (int j = 0; j < count(); ++j) {
      const double value = entries(qp_.newton.value)[row[j]];
      largest =
          max(beyond_rounding(value - target[j], value) * entries(qp_.per_unit)[row[j]], largest);
    }
    return largest;
  }

  /// The share of the most nearly dependent row that the others do not account for, at least.
  [[nodiscard]] double independence() const {
    Wide largest(0);
    for (int j = 0; j < count(); ++j) {
      const Wide of_row(entries(unit)[j]);
      Wide size(0);
      for (int k = 0; k < basis.width(); ++k) grow(size, basis.direction(j)[k] * per_unit_[k]);
      largest = max(size * of_row, largest);
    }
    return 1 / Abreast::max(largest).lane(0);
  }

 private:
  /// Returns the step in x.
  const Wide* solve(const Wide* force) {
    const Wide* rest = system_.free.restricted(force, part_);
    const int size = basis.width();
    if (count() > 0) {
      for (int j = 0; j < count(); ++j) {
        entries(misses_)[j] = target[j] - entries(qp_.newton.value)[row[j]];
      }
      basis.move_rows(misses_, shift_);
      system_.times_h(qp_, shift_, strain_);
      for (int k = 0; k < size; ++k) part_[k] = rest[k] - strain_[k];
      rest = part_;
    }
    basis.project(rest, {0, size});
    for (int k = 0; k < width(); ++k) multiplier[k] = multiplier[k] + basis.parts[k];
    for (int k = 0; count() > 0 && k < size; ++k) basis.step[k] = basis.step[k] + shift_[k];
    return move(1, basis.step);
  }

  PLIANT_INLINE const Wide* read_row(int i, Extent& extent) {
    const int variable = i - (Wide::kLanes * qp_.sizes.rows);
    if (variable < 0) {
      extent = system_.j.read_row(i, whole_);
    } else {
      extent = {variable / Wide::kLanes, (variable / Wide::kLanes) + 1};
      fill(whole_, qp_.sizes.n, Wide(0));
      whole_[extent.first] = where(indices<Wide>(extent.first) == Wide(variable), Wide(1));
    }
    if (system_.free.all()) return whole_;
    system_.free.restricted(whole_, part_);
    extent = {0, basis.width()};
    while (extent.last > 0 && !any(part_[extent.last - 1] != Wide(0))) --extent.last;
    while (extent.first < extent.last && !any(part_[extent.first] != Wide(0))) ++extent.first;
    return part_;
  }

  [[nodiscard]] PLIANT_INLINE Wide largest_in_units(const Wide* step) const {
    Wide largest(0);
    for (int k = 0; k < basis.width(); ++k) grow(largest, step[k] * per_unit_[k]);
    return Abreast::max(largest);
  }

  PLIANT_INLINE const Wide* move(double amount, const Wide* step) {
    const Wide* whole = system_.free.extended(step, whole_);
    for (const int j : qp_.each_variable()) qp_.x[j] = fma(Wide(amount), whole[j], qp_.x[j]);
    return whole;
  }

  Qp& qp_;
  DirectSystem<Wide>& system_;
  const Wide* per_unit_ = nullptr;  ///< Of the free variables.
  Wide* per_unit_buffer_ = nullptr;
  Wide* whole_ = nullptr;   ///< Room for a vector of all variables,
  Wide* part_ = nullptr;    ///< and for one of the free ones.
  Wide* misses_ = nullptr;  ///< Of the held rows,
  Wide* shift_ = nullptr;   ///< the step that mends them,
  Wide* strain_ = nullptr;  ///< and H times that.
};

}  // namespace pliant::kernels::inline PLIANT_TARGET
