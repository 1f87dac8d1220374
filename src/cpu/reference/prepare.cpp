#include "src/cpu/reference/prepare.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>

namespace pliant::reference {

Real resolution_of(Real data_eps) { return std::max(4 * data_eps, 1e-13L); }

std::optional<Matrix> root_of(const Matrix& q, Real resolution) {
  const Index n = q.rows();
  Vector size(n);
  for (Index j = 0; j < n; ++j) size(j) = q(j, j) > 0 ? q(j, j) : largest(q.diagonal());
  for (Real& entry : size) entry = entry > 0 ? std::sqrt(entry) : 1;
  if (largest(q.diagonal()) == 0) return q.isZero(0) ? std::optional(Matrix(0, n)) : std::nullopt;

  const Matrix unit = q.cwiseQuotient(size * size.transpose());
  if (Eigen::LLT<Matrix>(unit - resolution * Matrix::Identity(n, n)).info() == Eigen::Success) {
    return Matrix(Eigen::LLT<Matrix>(unit).matrixU()) * size.asDiagonal();
  }
  const Eigen::SelfAdjointEigenSolver<Matrix> eigen(unit);
  if (eigen.eigenvalues()(0) < -1e-4L) return std::nullopt;
  Matrix root((eigen.eigenvalues().array() > resolution).count(), n);
  for (Index k = 0; k < root.rows(); ++k) {
    const Index from = n - 1 - k;
    root.row(k) =
        std::sqrt(eigen.eigenvalues()(from)) * eigen.eigenvectors().col(from).cwiseProduct(size);
  }
  return root;
}

void drop_noise_rows(Qp& qp, Real resolution) {
  constexpr Real kFaint = 1e-3;
  const Index n = qp.c.size();
  const Index general = qp.J.rows() - n;
  const Vector miss = violations(qp, Vector::Zero(qp.J.rows())).cwiseAbs();
  const Matrix entries = qp.J.cwiseAbs();
  const auto is_faint = [&](Index i) {
    return i < general && entries.row(i).maxCoeff() < kFaint * miss(i);
  };

  // A variable's unit makes its curvature one, or else its largest entry in a row that is not
  // faint.
  Vector unit = Vector::Zero(n);
  for (Index i = 0; i < general; ++i) {
    if (!is_faint(i)) unit = unit.cwiseMax(entries.row(i).transpose());
  }
  for (Index j = 0; j < n; ++j) {
    unit(j) = qp.Q(j, j) > 0 ? 1 / std::sqrt(qp.Q(j, j)) : unit(j) > 0 ? 1 / unit(j) : 1;
  }
  const Vector term = (entries * unit.asDiagonal()).rowwise().maxCoeff();

  // In those units: as far as the objective pulls x and the other rows force it, within the bounds.
  Real distance = largest((qp.Q.diagonal().array() > 0).select(qp.c.cwiseProduct(unit), 0));
  Real nearest = kInfinity;
  for (Index i = 0; i < term.size(); ++i) {
    if (is_faint(i) || term(i) == 0) continue;
    distance = std::max(distance, miss(i) / term(i));
    const Real room = std::min(std::abs(qp.low(i)), std::abs(qp.high(i))) / term(i);
    if (room > 0) nearest = std::min(nearest, room);
  }
  if (distance == 0) distance = nearest;
  const Real box = qp.high.tail(n).cwiseMax(-qp.low.tail(n)).cwiseQuotient(unit).maxCoeff();
  const Real faint_term = kFaint * std::max<Real>(largest(term.head(general)), 1);
  for (Index i = 0; i < general; ++i) {
    const bool constraint = qp.softness(i) == 0 && qp.cap(i) == kInfinity;
    const Real reach = is_faint(i) && term(i) < faint_term ? std::min(distance, box) : box;
    if (constraint && reach * term(i) < 25 * resolution * miss(i)) qp.J.row(i).setZero();
  }
}

std::pair<Vector, Vector> equilibrate(Qp& qp) {
  const Index n = qp.c.size();
  const Index general = qp.J.rows() - n;
  const auto inverse = [](Real size) { return size > 0 ? 1 / size : 1; };
  Vector column = Vector::Ones(n);
  Vector row = Vector::Ones(general + n);
  for (int pass = 0; pass < 20; ++pass) {
    for (Index i = 0; i < row.size(); ++i) {
      row(i) = inverse(qp.J.row(i).transpose().cwiseProduct(column).norm());
    }
    for (Index j = 0; j < n; ++j) {
      const Real size = std::max(largest(qp.J.col(j).cwiseProduct(row).head(general)),
                                 std::sqrt(std::abs(qp.Q(j, j))));
      column(j) *= std::sqrt(inverse(size * column(j)));
    }
  }
  for (Index i = 0; i < row.size(); ++i) {
    row(i) = inverse(qp.J.row(i).transpose().cwiseProduct(column).norm());
  }
  qp.Q = qp.Q.cwiseProduct(column * column.transpose());
  qp.root = qp.root * column.asDiagonal();
  qp.c = qp.c.cwiseProduct(column);
  qp.J = qp.J.cwiseProduct(row * column.transpose());
  qp.low = qp.low.cwiseProduct(row);
  qp.high = qp.high.cwiseProduct(row);
  qp.softness = qp.softness.cwiseProduct(row.cwiseAbs2());
  qp.cap = qp.cap.cwiseQuotient(row);
  return {column, row};
}

}  // namespace pliant::reference
