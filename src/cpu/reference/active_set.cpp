#include "src/cpu/reference/active_set.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>
#include <vector>

#include "src/cpu/reference/factors.hpp"

namespace pliant::reference {
namespace {

constexpr Real kRounding = 64 * kEpsilon;

/// A penalty has five pieces: 0 between the limits, ±1 pushing back, ±2 pushing with the cap.
/// On piece ±1 a soft row adds curvature, and any other is *held* at its limit.
class ActiveSet {
 public:
  ActiveSet(const Qp& qp, Real resolution, Point& point)
      : qp_(qp),
        resolution_(resolution),
        x_(point.x),
        multipliers_(point.multipliers),
        q_(qp.Q.sparseView(0, 0)),
        j_(qp.J.sparseView(0, 0)),
        root_(qp.root.sparseView(0, 0)) {
    Matrix rows(j_.rows() + root_.rows(), x_.size());
    weights_.resize(rows.rows());
    weights_.head(j_.rows()) = qp.softness.cwiseSqrt().cwiseInverse();
    weights_.tail(root_.rows()) = qp.root.rowwise().norm();
    rows.topRows(j_.rows()) = qp.J;
    rows.bottomRows(root_.rows()) = qp.root.rowwise().normalized();
    rows_ = rows.sparseView(0, 0);

    const Vector value = j_ * x_;
    for (Index i = 0; i < value.size(); ++i) {
      const bool constraint = qp.softness(i) == 0 && qp.cap(i) == kInfinity;
      piece_.push_back(is_equality(i) ? 1 : 0);
      if (constraint) continue;
      while (value(i) > end_of_piece(i, 1)) piece_[i] = next_piece(i, 1);
      while (value(i) < end_of_piece(i, -1)) piece_[i] = next_piece(i, -1);
    }
  }

  Status run(const Supervisor& supervisor) {
    // Factorising costs about n updates, and clears the rounding that they have gathered.
    const Index period = is_tall() ? 1 : x_.size() + 4;
    for (Index steps = 0;; ++steps) {
      if (supervisor.checkpoint) supervisor.checkpoint();
      if (steps % period == 0) {
        if (!supervisor.may_factorise()) return Status::MAX_ITERATIONS;
        factorise();
      }
      const Vector before = x_;
      Step step = newton_step();
      if (step.is_rounding) step = flat_step().value_or(step);
      End end = follow(step);
      if (end == End::minimum && !step.is_rounding) {
        if (const std::optional<Step> slide = flat_step()) end = follow(*slide);
      }
      if (end == End::never) return Status::UNBOUNDED;
      const Real moved = largest(x_ - before);
      stalls_ = moved <= kRounding * largest(x_) ? stalls_ + 1 : 0;
      if (end != End::minimum) continue;
      multipliers_ -= factors_->shares(gradient_).head(j_.rows());
      if (release_a_row()) continue;
      if (step.is_rounding || moved <= resolution_ * largest(x_)) return Status::SOLVED;
    }
  }

 private:
  struct Step {
    Vector direction;
    bool is_flat = false;      ///< No curvature along it. Otherwise it is Newton's step.
    bool is_rounding = false;  ///< The gradient that it answers is no more than rounding.
  };
  enum class End : std::uint8_t { minimum, other_pieces, never };

  /// With p rows, updates cost some p³ in all, and factorising at every step some p·n³. If that is
  /// less, the factors are not updated.
  [[nodiscard]] bool is_tall() const { return j_.rows() > (2 * std::pow(x_.size(), 1.5)) + 64; }

  [[nodiscard]] bool is_equality(Index i) const { return qp_.low(i) == qp_.high(i); }
  [[nodiscard]] bool pushes(Index i) const { return std::abs(piece_[i]) == 1; }
  [[nodiscard]] bool is_held(Index i) const { return pushes(i) && qp_.softness(i) == 0; }
  [[nodiscard]] bool is_soft(Index i) const { return pushes(i) && qp_.softness(i) > 0; }
  [[nodiscard]] Real limit(Index i) const { return piece_[i] > 0 ? qp_.high(i) : qp_.low(i); }

  [[nodiscard]] int next_piece(Index i, int way) const {
    return piece_[i] + way == 0 && is_equality(i) ? way : piece_[i] + way;
  }

  /// The value at which row i, moving up (way = 1) or down (way = −1), leaves its piece.
  [[nodiscard]] Real end_of_piece(Index i, int way) const {
    const int outwards = piece_[i] * way;
    if (outwards == 2) return way * kInfinity;
    if (outwards == 0) return way > 0 ? qp_.high(i) : qp_.low(i);
    if (outwards == -1 || qp_.softness(i) == 0) return limit(i);
    return limit(i) + (piece_[i] > 0 ? 1 : -1) * qp_.softness(i) * qp_.cap(i);
  }

  [[nodiscard]] Vector capped_pushes() const {
    Vector push = Vector::Zero(j_.rows());
    for (Index i = 0; i < push.size(); ++i) {
      if (std::abs(piece_[i]) == 2) push(i) = piece_[i] > 0 ? qp_.cap(i) : -qp_.cap(i);
    }
    return push;
  }

  /// The multipliers that the rows' values imply: all but those of held rows.
  [[nodiscard]] Vector pushes_at(const Vector& value) const {
    Vector push = capped_pushes();
    for (Index i = 0; i < value.size(); ++i) {
      if (is_soft(i)) push(i) = (value(i) - limit(i)) / qp_.softness(i);
    }
    return push;
  }

  /// A held row that depends on others is let go. It comes back if it ever stops a step.
  void factorise() {
    std::vector<Index> held;
    std::vector<Index> soft;
    for (Index i = 0; i < j_.rows(); ++i) {
      if (is_held(i)) held.push_back(i);
      if (is_soft(i)) soft.push_back(i);
    }
    std::vector<Index> of_root(root_.rows());
    std::iota(of_root.begin(), of_root.end(), j_.rows());
    factors_.emplace(rows_, weights_, resolution_, root_.rows() == x_.size());
    for (const Index i : factors_->hold_independent(held)) piece_[i] = 0;
    factors_->add_springs(of_root, true);
    factors_->add_springs(soft, is_tall());
  }

  void move_to_piece(Index i, int piece) {
    const bool pushed = pushes(i);
    piece_[i] = piece;
    if (pushes(i) == pushed || is_tall()) return;
    if (is_soft(i)) {
      factors_->add_spring(i);
    } else if (is_held(i)) {
      factors_->hold(i);
      if (const auto dependent = factors_->most_dependent()) move_to_piece(*dependent, 0);
    } else if (qp_.softness(i) > 0) {
      factors_->remove_spring(i);
    } else {
      factors_->release(i);
    }
  }

  /// The step to the least value on the present pieces, flat directions aside. It leaves the
  /// gradient and the multipliers as they are at its end, but for the held rows' part.
  Step newton_step() {
    multipliers_ = pushes_at(j_ * x_);
    gradient_ = q_ * x_ + qp_.c + j_.transpose() * multipliers_;
    noise_ = kRounding * largest(terms(multipliers_));
    const Vector reduced = factors_->reduced(gradient_);
    const Vector newton = -factors_->solve(reduced);

    const Vector rate = j_ * newton;
    const Real size = largest(x_);
    Vector more = Vector::Zero(rate.size());
    for (Index i = 0; i < rate.size(); ++i) {
      if (!is_soft(i)) continue;
      more(i) = rate(i) / qp_.softness(i);
      noise_ = std::max(noise_, kRounding * (size + std::abs(limit(i))) / qp_.softness(i));
    }
    multipliers_ += more;
    gradient_ += q_ * newton + j_.transpose() * more;
    return {.direction = newton, .is_rounding = largest(reduced) <= noise_};
  }

  /// The way down along the flat directions, if there is one. They move no soft row. It is sought
  /// after Newton's step, since how much slope the rounding of Q explains depends on x.
  [[nodiscard]] std::optional<Step> flat_step() const {
    const Vector capped = capped_pushes();
    const Vector downhill = -factors_->flat_part(q_ * x_ + qp_.c + j_.transpose() * capped);
    const Vector sizes = terms(capped);
    // Curvature that was lost comes with a slope of its root at most, however far x has gone.
    const Real most = 10 * std::sqrt(resolution_) *
                      largest(qp_.c.cwiseAbs() + j_.cwiseAbs().transpose() * capped.cwiseAbs());
    const Real of_rounding = (resolution_ * sizes.dot(downhill.cwiseAbs())) +
                             (kRounding * largest(sizes) * downhill.norm());
    const Real explained =
        qp_.c.isZero(0) ? of_rounding : std::min(of_rounding, most * downhill.norm());
    if (downhill.squaredNorm() <= explained) return std::nullopt;
    return Step{.direction = downhill, .is_flat = true};
  }

  /// The sizes of what the gradient adds up.
  [[nodiscard]] Vector terms(const Vector& push) const {
    return qp_.c.cwiseAbs() + q_.cwiseAbs() * x_.cwiseAbs() +
           j_.cwiseAbs().transpose() * push.cwiseAbs();
  }

  /// An exact line search, through the pieces on the way, that stops when a row becomes held.
  /// A flat step also stops at a soft row, or it could zigzag across it for ever. Only a flat step
  /// goes further than its own length.
  End follow(const Step& step) {
    const Vector& d = step.direction;
    const Real negligible = resolution_ * d.norm();
    Vector rate = j_ * d;
    for (Index i = 0; i < rate.size(); ++i) {
      if ((step.is_flat ? pushes(i) : is_held(i)) || std::abs(rate(i)) <= negligible) rate(i) = 0;
    }
    const Real bending = Vector(root_ * d).squaredNorm();
    Real left = step.is_flat ? kInfinity : 1;
    for (bool crossed = false;; crossed = true) {
      const Vector value = j_ * x_;
      Real best = left;
      if (crossed) {
        const Real slope = d.dot(q_ * x_ + qp_.c) + rate.dot(pushes_at(value));
        Real curvature = bending;
        for (Index i = 0; i < rate.size(); ++i) {
          if (is_soft(i)) curvature += rate(i) * rate(i) / qp_.softness(i);
        }
        if (-slope <= curvature * left) best = slope < 0 ? -slope / curvature : 0;
      }

      const auto [length, row] = nearest_end_of_piece(value, rate);
      if (best == kInfinity && length == kInfinity) return End::never;
      x_ += std::min(best, length) * d;
      if (best <= length) return !crossed || step.is_rounding ? End::minimum : End::other_pieces;
      left -= length;
      move_to_piece(row, next_piece(row, rate(row) > 0 ? 1 : -1));
      if (is_held(row) || step.is_flat) return End::other_pieces;
    }
  }

  /// Of rows that tie, the one that moves fastest is the most independent of those held.
  [[nodiscard]] std::pair<Real, Index> nearest_end_of_piece(const Vector& value,
                                                            const Vector& rate) const {
    std::pair<Real, Index> nearest{kInfinity, 0};
    const Real touching = kRounding * largest(x_);
    for (Index i = 0; i < rate.size(); ++i) {
      if (rate(i) == 0) continue;
      const int way = rate(i) > 0 ? 1 : -1;
      const Real room = way * (end_of_piece(i, way) - value(i));
      const Real length = room > touching ? room / std::abs(rate(i)) : 0;
      const bool faster = !may_cycle() && std::abs(rate(i)) > std::abs(rate(nearest.second));
      if (length < nearest.first || (length == nearest.first && faster)) nearest = {length, i};
    }
    return nearest;
  }

  /// Once x has stood still for long, the first row that may join or leave does: Bland's rule.
  [[nodiscard]] bool may_cycle() const { return stalls_ > 2 * j_.rows(); }

  /// Lets go of the held row that pulls, or exceeds its cap, the most.
  bool release_a_row() {
    Real worst = 16 * std::max(noise_, kRounding * largest(multipliers_));
    Index row = -1;
    for (Index i = 0; i < multipliers_.size() && !(may_cycle() && row >= 0); ++i) {
      if (!is_held(i)) continue;
      if (is_equality(i)) piece_[i] = multipliers_(i) < 0 ? -1 : 1;
      const Real push = piece_[i] * multipliers_(i);
      if (std::max(-push, push - qp_.cap(i)) > worst) {
        worst = std::max(-push, push - qp_.cap(i));
        row = i;
      }
    }
    if (row >= 0) move_to_piece(row, piece_[row] * multipliers_(row) < 0 ? 0 : 2 * piece_[row]);
    return row >= 0;
  }

  const Qp& qp_;
  Real resolution_;
  Vector& x_;
  Vector& multipliers_;
  Sparse q_, j_, root_;
  Sparse rows_;     ///< Those of J, then those of the root at unit length.
  Vector weights_;  ///< The square root of each one's stiffness.
  std::vector<int> piece_;
  std::optional<Factors> factors_;
  Vector gradient_;
  Real noise_ = 0;    ///< What our own rounding may leave in it.
  Index stalls_ = 0;  ///< Steps since x last moved.
};

}  // namespace

Status minimise(const Qp& qp, Real resolution, const Supervisor& supervisor, Point& point) {
  return ActiveSet(qp, resolution, point).run(supervisor);
}

}  // namespace pliant::reference
