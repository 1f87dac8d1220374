#include "src/sqp/convexification.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <array>
#include <cmath>

namespace pliant::sqp {
namespace {

constexpr double kRounding = 1e-9;  // negative curvature, once the rows have unit size
constexpr double kSoftShare = 0.9;  // the most of a soft row's stiffness that moves into ρ

/// What to try, best first: how much of the negative part to keep, and ρ against its size.
struct Attempt {
  double kept, stiffness;
};
constexpr std::array<Attempt, 7> kAttempts{
    {{1, 1e1}, {1, 1e3}, {0.99, 1e3}, {0.96, 1e3}, {0.9, 1e3}, {0.75, 1e3}, {0.5, 1e3}}};

/// Eliminates the last `count` variables of a quadratic form, which leaves their Schur complement
/// in its lower triangle. False if a pivot is not positive.
bool eliminate(Eigen::Ref<Matrix> form, Index count) {
  for (Index last = form.rows() - 1; last >= form.rows() - count; --last) {
    const double pivot = form(last, last);
    if (!(pivot > 0)) return false;
    for (Index i = 0; i < last; ++i) {
      const double factor = form(last, i) / pivot;
      if (factor != 0) form.row(i).head(i + 1) -= factor * form.row(last).head(i + 1);
    }
  }
  return true;
}

}  // namespace

bool Convexification::project(const Layout& layout, const Vector& hessians, Vector& convex) {
  convex = hessians;
  bool changed = false;
  Vector scale;
  Matrix scaled, root;
  Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> eigen;
  for (const Slot& slot : layout.slots) {
    auto block = hessian_of(slot, convex);
    scale = block.cwiseAbs().rowwise().maxCoeff();
    const double floor = 1e-12 * scale.maxCoeff();
    if (floor == 0) continue;
    scale = scale.cwiseMax(floor).cwiseSqrt();
    scaled = block;
    scaled.diagonal() += kRounding * scale.cwiseAbs2();
    if (eliminate(scaled, scaled.rows())) continue;

    eigen.compute(block.cwiseQuotient(scale.lazyProduct(scale.transpose())));
    root = scale.asDiagonal() * eigen.eigenvectors() *
           eigen.eigenvalues().cwiseMax(0).cwiseSqrt().asDiagonal();
    block = root.lazyProduct(root.transpose());
    changed = true;
  }
  return changed;
}

void Convexification::apply(const Vector& hessians, const Vector& gradient, const Vector& targets,
                            Subproblem& qp) {
  Vector convex;
  swept_ = false;
  if (project(*layout_, hessians, convex) && targets.size() > 0) {
    targets_ = targets;
    const Vector negative = hessians - convex;
    for (const Attempt& attempt : kAttempts) {
      kept_ = convex + (attempt.kept * negative);
      stiffen_active_rows(attempt.stiffness * largest(negative), qp);
      swept_ = sweep(gradient, qp);
      if (!swept_) continue;
      if (qp.gamma > 0) {  // What moved into ρ leaves the soft rows.
        qp.compliance.array() /= 1 - (qp.gamma * qp.compliance.array() * row_stiffness_.array());
      }
      return;
    }
  }
  qp.hessians = kept_ = convex;
  qp.gradient = gradient;
}

void Convexification::stiffen_active_rows(double stiffness, const Subproblem& qp) {
  const auto bounded = qp.bound_multipliers.array() != 0 || qp.lower.array() == qp.upper.array();
  bound_stiffness_ = stiffness * bounded.cast<double>();
  row_stiffness_.setZero(qp.multipliers.size());
  for (const Slot& slot : layout_->slots) {
    for (Index i = slot.defect.size; i < slot.rows(); ++i) {
      const Index row = slot.row(i);
      const double softness = qp.gamma * qp.compliance[row];
      if (!qp.is_active(row) || (softness > 0 && !qp.is_equality(row) && targets_[row] == 0)) {
        continue;
      }
      const double size = jacobian_of(slot, *qp.jacobians).row(i).squaredNorm();
      if (size > 0) row_stiffness_[row] = 1 / std::max(size / stiffness, softness / kSoftShare);
    }
  }
}

bool Convexification::sweep(const Vector& gradient, Subproblem& qp) {
  qp.hessians = kept_;
  qp.gradient = gradient;
  cost_to_go_.resize(layout_->slots.size());
  Matrix weighted, rest;
  for (Index k = layout_->horizon(); k >= 0; --k) {
    const Slot& slot = layout_->slots[k];
    const auto jacobian = jacobian_of(slot, *qp.jacobians);
    const auto dynamics = jacobian.topRows(slot.defect.size);
    auto block = hessian_of(slot, qp.hessians);
    auto slope = segment(qp.gradient, slot.step());

    weighted.noalias() = cost_to_go_[k] * dynamics;
    block.noalias() += dynamics.transpose() * weighted;
    slope -= weighted.transpose().lazyProduct(segment(targets_, slot.defect));
    block.diagonal() += segment(bound_stiffness_, slot.step());
    for (Index i = slot.defect.size; i < slot.rows(); ++i) {
      const double stiffness = row_stiffness_[slot.row(i)];
      if (stiffness == 0) continue;
      block += stiffness * jacobian.row(i).transpose().lazyProduct(jacobian.row(i));
      slope -= stiffness * targets_[slot.row(i)] * jacobian.row(i).transpose();
    }

    // The block keeps the square ‖Lᵀdu + L⁻¹S·dx‖², and hands the rest to the stage before.
    const Index nx = slot.dx.size;
    rest = block;
    if (!eliminate(rest, slot.du.size) || !std::isfinite(rest.sum())) return false;
    if (k == 0) break;
    cost_to_go_[k - 1] = rest.topLeftCorner(nx, nx).selfadjointView<Eigen::Lower>();

    // Summed anew: as a difference, rounding could leave it indefinite.
    block.topLeftCorner(nx, nx).setZero();
    for (Index i = nx; i < rest.rows(); ++i) {
      const auto row = rest.row(i).head(nx);
      block.topLeftCorner(nx, nx) += row.transpose().lazyProduct(row) / rest(i, i);
    }
  }
  return true;
}

void Convexification::restore(const Vector& change, Subproblem& qp) const {
  if (!swept_) return;
  // A row that the QP let go has no multiplier, whatever held it back.
  const auto active = qp.multipliers.array() != 0 || qp.row_lower.array() == qp.row_upper.array();
  qp.multipliers += active.select(row_stiffness_.cwiseProduct(change - targets_), 0);
  for (Index k = 0; k < layout_->horizon(); ++k) {
    segment(qp.multipliers, layout_->slots[k].defect) +=
        cost_to_go_[k].lazyProduct(segment(qp.step, layout_->slots[k + 1].dx));
  }
}

}  // namespace pliant::sqp
