#include "src/sqp/riccati.hpp"

#include <Eigen/Cholesky>
#include <Eigen/QR>
#include <algorithm>
#include <cmath>

namespace pliant::sqp {
namespace {

constexpr double kDependent = 1e-8;  // what is left of a row of unit size that counts as nothing
constexpr double kHeld = 1e-10;      // a violation that is rounding, against the limit's size

using Pivoted = Eigen::ColPivHouseholderQR<Eigen::MatrixXd>;

Index rank_of(const Pivoted& qr) {
  return (qr.matrixQR().diagonal().array().abs() > kDependent).count();
}

double active_limit(double multiplier, double lower, double upper) {
  return multiplier > 0 ? upper : lower;
}

/// Whether a value and its multiplier fit a pair of limits, if the value is at the active one.
bool fits(double value, double multiplier, double guessed, double lower, double upper) {
  const double room = kHeld * (1 + std::abs(value));
  return value >= lower - room && value <= upper + room &&
         (lower == upper || multiplier * guessed >= 0);
}

std::vector<double> entries_of(const Matrix& matrix) {
  return {matrix.data(), matrix.data() + matrix.size()};
}

}  // namespace

bool Riccati::factor(const Subproblem& qp, const Vector& hessians, const Vector& gradient) {
  nodes_.resize(layout_->slots.size());
  handed_back_ = false;
  Matrix cost, product, rows_to_go;
  for (Index k = layout_->horizon(); k >= 0; --k) {
    const Slot& slot = layout_->slots[k];
    const Index width = slot.step().size;
    cost.setZero(1 + width, 1 + width);
    cost.bottomRightCorner(width, width) = hessian_of(slot, hessians);
    cost.col(0).tail(width) = segment(gradient, slot.step());
    cost.row(0).tail(width) = segment(gradient, slot.step());
    if (k < layout_->horizon()) {
      write_dynamics(qp, k);
      product.noalias() = nodes_[k + 1].value * nodes_[k].dynamics;
      cost.triangularView<Eigen::Lower>() += nodes_[k].dynamics.transpose() * product;
      cost.triangularView<Eigen::StrictlyUpper>() = cost.transpose();
    }
    if (!choose_controls(qp, k, cost, rows_to_go)) return false;
    handed_back_ = handed_back_ || rows_to_go.rows() > 0;
  }
  return true;
}

void Riccati::write_dynamics(const Subproblem& qp, Index k) {
  const Slot& slot = layout_->slots[k];
  const Index next = slot.defect.size;
  Node& node = nodes_[k];
  node.dynamics.resize(1 + next, 1 + slot.step().size);
  node.dynamics.row(0).setUnit(0);
  node.dynamics.bottomRows(next) << -segment(qp.row_upper, slot.defect),
      jacobian_of(slot, *qp.jacobians).topRows(next);

  const auto defect_next = defect_next_of(slot, *qp.jacobians);
  const Index corner = corner_size(defect_next, -1);
  node.untwist.resize(corner, corner);
  if (corner == 0) return;
  node.untwist = Pivoted(-defect_next.topLeftCorner(corner, corner)).inverse();
  node.dynamics.middleRows(1, corner) = node.untwist * node.dynamics.middleRows(1, corner);
}

bool Riccati::choose_controls(const Subproblem& qp, Index k, Matrix& cost, Matrix& rows_to_go) {
  const Slot& slot = layout_->slots[k];
  const Index nx = 1 + slot.dx.size;
  const Index nu = slot.du.size;
  const auto jacobian = jacobian_of(slot, *qp.jacobians);
  Node& node = nodes_[k];

  // The rows that must be zero: the stage's own, its states' bounds and those from the next stage.
  Matrix rows = Matrix::Zero(slot.h.size + slot.g.size + nx + rows_to_go.rows(), nx + nu);
  std::vector<Index> own;
  Index count = 0;
  for (Index i = slot.defect.size; i < slot.rows(); ++i) {
    const Index row = slot.row(i);
    if (!qp.is_active(row)) continue;
    const double limit = active_limit(qp.multipliers[row], qp.row_lower[row], qp.row_upper[row]);
    rows.row(count) << (std::isfinite(limit) ? -limit : 0), jacobian.row(i);
    if (const double softness = qp.gamma * qp.compliance[row]; softness > 0) {
      cost.noalias() += rows.row(count).transpose() * (rows.row(count) / softness);
      rows.row(count).setZero();
    } else {
      own.push_back(i);
      ++count;
    }
  }
  for (Index i = 0; i < slot.dx.size; ++i) {
    if (qp.bound_multipliers[slot.dx.start + i] != 0) rows(count++, 1 + i) = 1;
  }
  if (rows_to_go.rows() > 0) {
    rows.middleRows(count, rows_to_go.rows()).noalias() =
        rows_to_go * node.dynamics.bottomRows(slot.defect.size);
    count += rows_to_go.rows();
  }
  rows.conservativeResize(count, Eigen::NoChange);
  const Vector norms = rows.rightCols(nx + nu - 1).rowwise().norm().cwiseMax(1e-300);
  rows.array().colwise() /= norms.array();

  // du = policy·(1, dx) + free·v. Saturated controls come first, and get no feedback.
  node.policy.setZero(nu, nx);
  Matrix free = Matrix::Zero(nu, nu);
  Index unsaturated = 0;
  for (Index i = 0; i < nu; ++i) {
    const Index at = slot.du.start + i;
    const double limit = active_limit(qp.bound_multipliers[at], qp.lower[at], qp.upper[at]);
    const bool saturated = qp.bound_multipliers[at] != 0 || qp.lower[at] == qp.upper[at];
    if (saturated && std::isfinite(limit)) {
      node.policy(i, 0) = limit;
    } else {
      free(i, unsaturated++) = 1;
    }
  }
  free.conservativeResize(Eigen::NoChange, unsaturated);

  const auto unmet = [&]() -> Matrix {
    return rows.leftCols(nx) + (rows.rightCols(nu) * node.policy);
  };
  node.met.clear();
  node.inverse.resize(nu, 0);
  if (count > 0 && unsaturated > 0) {
    const Pivoted qr((rows.rightCols(nu) * free).transpose());
    const Index rank = rank_of(qr);
    const Matrix basis = free * Eigen::MatrixXd(qr.householderQ());
    const auto triangle = qr.matrixQR().topLeftCorner(rank, rank).triangularView<Eigen::Upper>();
    const auto chosen = qr.colsPermutation().indices().head(rank);
    node.inverse = triangle.solve(Eigen::MatrixXd(basis.leftCols(rank).transpose())).transpose();
    node.policy -= node.inverse * Matrix(unmet()(chosen, Eigen::all));
    free = basis.rightCols(unsaturated - rank);
    for (Index j = 0; j < rank; ++j) {
      if (chosen[j] < std::ssize(own)) node.met.push_back(own[chosen[j]]);
      node.inverse.col(j) /= norms[chosen[j]];
    }
  }
  rows_to_go.resize(0, nx - 1);
  if (count > 0) {
    const Pivoted qr(unmet().rightCols(nx - 1).transpose());
    rows_to_go = Eigen::MatrixXd(qr.householderQ()).leftCols(rank_of(qr)).transpose();
  }

  // The slope in du under the policy, as a function of (1, dx), must vanish along `free`.
  const auto in_controls = cost.bottomRightCorner(nu, nu);
  const auto coupling = cost.bottomLeftCorner(nu, nx);
  const bool constrained = free.cols() < nu;
  const auto slope = [&]() -> Matrix { return coupling + (in_controls * node.policy); };
  if (free.cols() > 0) {
    const Eigen::LLT<Eigen::MatrixXd> factor(
        constrained ? Matrix(free.transpose() * (in_controls * free)) : Matrix(in_controls));
    if (factor.info() != Eigen::Success) return false;
    const Matrix choice = factor.solve(
        Eigen::MatrixXd(constrained ? Matrix(free.transpose() * slope()) : Matrix(coupling)));
    node.policy -= constrained ? Matrix(free * choice) : choice;
  }
  Matrix value = cost.topLeftCorner(nx, nx);
  value.noalias() += coupling.transpose() * node.policy;
  if (constrained) value.noalias() += node.policy.transpose() * slope();
  node.value = 0.5 * (value + value.transpose());
  return std::isfinite(node.value.sum());
}

bool Riccati::solve(Subproblem& qp, const Vector& hessians, const Vector& gradient) const {
  if (handed_back_) return false;
  Vector step(layout_->step_size);
  Vector multipliers = Vector::Zero(qp.multipliers.size());
  Vector bound_multipliers = Vector::Zero(step.size());
  Vector state = Vector::Unit(1 + layout_->slots[0].dx.size, 0);
  for (Index k = 0; k <= layout_->horizon(); ++k) {
    const Slot& slot = layout_->slots[k];
    const Node& node = nodes_[k];
    const Index nu = slot.du.size;
    Vector both(state.size() + nu);
    both << state, node.policy.lazyProduct(state);
    segment(step, slot.step()) = both.tail(slot.step().size);
    if (k == layout_->horizon()) break;

    // The costate is the slope of the cost to go. The other multipliers balance the slope in du.
    state = node.dynamics.lazyProduct(both);
    auto costate = segment(multipliers, slot.defect);
    costate = nodes_[k + 1].value.bottomRows(slot.defect.size).lazyProduct(state);
    const Index corner = node.untwist.rows();
    costate.head(corner) = node.untwist.transpose().lazyProduct(costate.head(corner)).eval();

    const auto in_controls = jacobian_of(slot, *qp.jacobians).rightCols(nu);
    Vector slope =
        segment(gradient, slot.du) +
        hessian_of(slot, hessians).bottomRows(nu).lazyProduct(segment(step, slot.step())) +
        in_controls.topRows(slot.defect.size).transpose().lazyProduct(costate);
    const Vector balance = -node.inverse.transpose().lazyProduct(slope);
    for (Index j = 0; j < std::ssize(node.met); ++j) {
      multipliers[slot.row(node.met[j])] = balance[j];
      slope += balance[j] * in_controls.row(node.met[j]).transpose();
    }
    const auto saturated = segment(qp.bound_multipliers, slot.du).array() != 0 ||
                           segment(qp.lower, slot.du).array() == segment(qp.upper, slot.du).array();
    segment(bound_multipliers, slot.du) = saturated.select(-slope, 0);
  }

  const Vector change = multiply(*layout_, *qp.jacobians, step);
  for (Index i = 0; i < change.size(); ++i) {
    if (!fits(change[i], multipliers[i], qp.multipliers[i], qp.row_lower[i], qp.row_upper[i])) {
      return false;
    }
  }
  for (Index i = 0; i < step.size(); ++i) {
    if (!fits(step[i], bound_multipliers[i], qp.bound_multipliers[i], qp.lower[i], qp.upper[i])) {
      return false;
    }
  }
  qp.step = step;
  qp.multipliers = multipliers;
  qp.bound_multipliers = bound_multipliers;
  qp.status = pliant::Status::SOLVED;
  qp.iterations = 1;
  return true;
}

void Riccati::describe(const Vector& step, Result& result) const {
  for (Index k = 0; k <= layout_->horizon(); ++k) {
    const Slot& slot = layout_->slots[k];
    const Index nx = slot.dx.size;
    result.value_hessians.push_back(entries_of(nodes_[k].value.bottomRightCorner(nx, nx)));
    if (k == layout_->horizon()) break;
    const auto gain = nodes_[k].policy.rightCols(nx);
    result.gains.push_back(entries_of(gain));
    result.feedforward.push_back(
        entries_of(segment(step, slot.du) - gain.lazyProduct(segment(step, slot.dx))));
  }
}

}  // namespace pliant::sqp
