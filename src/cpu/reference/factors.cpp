#include "src/cpu/reference/factors.hpp"

#include <Eigen/Jacobi>
#include <algorithm>
#include <cmath>

namespace pliant::reference {
namespace {

/// Pivoting: without it, a dependent row could magnify the rounding of those before it.
Index take_most_independent(std::vector<Index>& candidates, const Vector& unexplained) {
  const auto best =
      std::ranges::max_element(candidates, {}, [&](Index i) { return unexplained(i); });
  const Index row = *best;
  candidates.erase(best);
  return row;
}

}  // namespace

Factors::Factors(const Sparse& rows, const Vector& weights, Real resolution, bool definite)
    : rows_(rows),
      weights_(weights),
      resolution_(resolution),
      definite_(definite),
      w_(Matrix::Identity(rows.cols(), rows.cols())),
      curved_(definite ? 0 : size()),
      normal_(size()),
      t_(Matrix::Zero(size(), size())),
      r_(ByRows::Zero(size() + 1, size())),
      u_(size(), 0) {}

std::vector<Index> Factors::hold_independent(std::vector<Index> candidates) {
  std::vector<Index> dependent;
  Vector unexplained = Vector::Ones(rows_.rows());
  while (!candidates.empty()) {
    const Index row = take_most_independent(candidates, unexplained);
    if (coordinates(row).head(normal_).norm() > resolution_) {
      hold(row);
      unexplained -= Vector(rows_ * w_.col(normal_)).cwiseAbs2();
    } else {
      dependent.push_back(row);
    }
  }
  return dependent;
}

void Factors::hold(Index row) {
  Vector v = coordinates(row);
  // A row that is only just independent keeps all of its free part.
  const auto claimed = claim_flat_direction(v, std::min(resolution_, v.head(normal_).norm() / 2));
  gather(v, curved_, normal_ - 1);
  --normal_;
  t_.row(normal_) = v;
  held_.insert(held_.begin(), row);
  if (claimed) find_flat_direction(*claimed);
}

std::optional<Index> Factors::most_dependent() const {
  const Vector sum = shares(w_.col(normal_));
  Index row = 0;
  if (sum.cwiseAbs().maxCoeff(&row) * resolution_ > 1 && row != held_.front()) return row;
  return std::nullopt;
}

void Factors::release(Index row) {
  const auto place = std::ranges::find(held_, row);
  for (Index j = normal_ + (place - held_.begin()); j > normal_; --j) {
    Vector v = t_.row(j - 1);
    gather(v, j - 1, j);
    t_.row(j) = v;
  }
  held_.erase(place);
  ++normal_;
  find_flat_direction(rows_.row(row).transpose());
}

void Factors::add_springs(std::vector<Index> candidates, bool permanent) {
  Vector unexplained = Vector::Zero(rows_.rows());
  for (const Index row : candidates)
    unexplained(row) = coordinates(row).head(curved_).squaredNorm();
  while (!candidates.empty()) {
    const Index before = curved_;
    add_spring(take_most_independent(candidates, unexplained), permanent);
    if (curved_ < before) unexplained -= Vector(rows_ * w_.col(curved_)).cwiseAbs2();
  }
}

void Factors::add_spring(Index row, bool permanent) {
  Vector v = coordinates(row);
  const auto claimed = claim_flat_direction(v, resolution_);
  r_.row(size()) = weights_(row) * v;
  (permanent ? permanent_ : removable_).push_back(row);
  if (!permanent) {
    u_.conservativeResizeLike(ByRows::Zero(u_.rows() + 1, u_.cols() + 1));
    u_(u_.rows() - 1, u_.cols() - 1) = 1;
  }
  fold(size(), curved_);
  if (claimed) find_flat_direction(*claimed);
}

// Rotates U's column into its last row. The spare row of R then is the spring, and goes.
void Factors::remove_spring(Index row) {
  const Index column = std::ranges::find(removable_, row) - removable_.begin();
  const Index last = u_.rows() - 1;
  for (Index k = 0; k < last; ++k) {
    if (k >= curved_ && k < size()) continue;
    Eigen::JacobiRotation<Real> rotation;
    rotation.makeGivens(u_(last, column), u_(k, column));
    u_.applyOnTheLeft(last, k, rotation.adjoint());
  }
  for (Index k = size() - 1; k >= curved_; --k) mix(size(), k, k, u_(last, column), u_(k, column));
  r_.row(size()).setZero();

  u_.col(column) = u_.rightCols(1);
  u_.conservativeResize(last, u_.cols() - 1);
  removable_[column] = removable_.back();
  removable_.pop_back();
  find_flat_direction(rows_.row(row).transpose());
}

Vector Factors::flat_part(const Vector& v) const {
  return w_.leftCols(curved_) * Vector(w_.leftCols(curved_).transpose() * v);
}

Vector Factors::reduced(const Vector& v) const {
  return w_.middleCols(curved_, normal_ - curved_).transpose() * v;
}

Vector Factors::solve(const Vector& v) const {
  return w_.middleCols(curved_, normal_ - curved_) * solve_reduced(v);
}

Vector Factors::shares(const Vector& v) const {
  const Index count = size() - normal_;
  const Vector normal = w_.rightCols(count).transpose() * v;
  const auto t = t_.bottomRightCorner(count, count);
  Vector all = Vector::Zero(rows_.rows());
  all(held_) = Vector(t.transpose().triangularView<Eigen::Lower>().solve(normal));
  return all;
}

Vector Factors::coordinates(Index row) const { return (rows_.row(row) * w_).transpose(); }

/// (RᵀR)⁻¹·v, for the curved part of R.
Vector Factors::solve_reduced(const Vector& v) const {
  const auto r = r_.block(curved_, curved_, v.size(), v.size());
  const Vector half = r.transpose().triangularView<Eigen::Lower>().solve(v);
  return r.triangularView<Eigen::Upper>().solve(half);
}

/// Makes the one flat direction that moves a new row a curved one, if there is any.
std::optional<Vector> Factors::claim_flat_direction(Vector& row, Real negligible) {
  std::optional<Vector> claimed;
  if (row.head(curved_).norm() > negligible) {
    gather(row, 0, curved_ - 1);
    claimed = w_.col(--curved_);
  }
  row.head(curved_).setZero();
  return claimed;
}

/// A step of inverse iteration finds the flat direction, if one lies among the curved ones. A row
/// that left may have freed it, or it was claimed for rounding that other rows had magnified.
void Factors::find_flat_direction(const Vector& hint) {
  if (definite_ || curved_ == normal_) return;
  Real weakest = 1;
  std::vector<Index> springs = permanent_;
  springs.insert(springs.end(), removable_.begin(), removable_.end());
  for (const Index i : springs) weakest = std::min(weakest, weights_(i));
  for (Index j = curved_; j < normal_; ++j) {
    if (std::abs(r_(j, j)) < kEpsilon * weakest) r_(j, j) = kEpsilon * weakest;
  }
  const Index count = normal_ - curved_;
  Vector v = Vector::Zero(size());
  v.segment(curved_, count) = solve_reduced(reduced(hint));
  const Vector moves = rows_ * Vector(w_.middleCols(curved_, count) * v.segment(curved_, count));
  if (!(largest(moves(springs)) < resolution_ * v.norm())) return;
  gather(v, normal_ - 1, curved_);
  r_(curved_, curved_) = 0;
  fold(curved_, curved_ + 1);
  ++curved_;
}

/// Rotates neighbouring columns of W until the coordinates v between two places are all at `to`.
void Factors::gather(Vector& v, Index from, Index to) {
  for (const Index way = from < to ? 1 : -1; from != to; from += way) {
    if (v(from) == 0) continue;
    const Index next = from + way;
    const Index j = std::min(from, next);
    Eigen::JacobiRotation<Real> rotation;
    rotation.makeGivens(v(next), v(from), &v(next));
    v(from) = 0;
    w_.applyOnTheRight(next, from, rotation);
    if (j >= normal_) t_.middleRows(normal_, j - normal_).applyOnTheRight(next, from, rotation);
    if (j < curved_) continue;
    r_.middleRows(curved_, j + 2 - curved_).applyOnTheRight(next, from, rotation);
    mix(j, j + 1, j, r_(j, j), r_(j + 1, j));
    r_(j + 1, j) = 0;
  }
}

/// Rotates a row of R, which is zero before column `first`, into the triangle that starts there.
void Factors::fold(Index row, Index first) {
  for (Index j = first; j < size(); ++j) mix(j, row, j, r_(j, j), r_(row, j));
  r_.row(row).setZero();
}

/// Rotates two rows of R from column `first` on, and of Uᵀ, as takes (kept, cancelled) to (·, 0).
void Factors::mix(Index to, Index from, Index first, Real kept, Real cancelled) {
  if (cancelled == 0) return;
  Eigen::JacobiRotation<Real> rotation;
  rotation.makeGivens(kept, cancelled);
  r_.rightCols(size() - first).applyOnTheLeft(to, from, rotation.adjoint());
  const auto in_u = [&](Index row) { return row == size() ? u_.rows() - 1 : row; };
  if (u_.cols() > 0) u_.applyOnTheLeft(in_u(to), in_u(from), rotation.adjoint());
}

}  // namespace pliant::reference
