// The reference backend: the definition of Pliant's answer, written as plainly as possible. It
// settles the levels of rank one after another (bounds, hard rows, elastic rows, objective), with
// dense matrices in extended precision. It takes O(n³) time, and ignores warm starts.
#include <algorithm>
#include <cmath>
#include <cstdio>
#include <optional>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "src/cpu/reference/active_set.hpp"
#include "src/cpu/reference/prepare.hpp"
#include "src/executor.hpp"
#include "src/validation.hpp"

namespace pliant::reference {
namespace {

using Mask = Eigen::Array<bool, Eigen::Dynamic, 1>;

/// One problem, with its rows stacked: J = [A; G; I]. Its Qp has no root yet.
struct Stated : Qp {
  Index m = 0;
  Index p = 0;
  Real gamma = 0;
  Real answer_eps = 0;  ///< The precision to which the answer is rounded.
  Vector compliance;
};

struct Answer {
  Point point;
  Status status = Status::SOLVED;
  int iterations = 0;
  bool conflict = false;  ///< Among the elastic rows, by more than rounding.
};

struct Residuals {
  Real primal = 0;
  Real dual = 0;
  Real gap = 0;
  bool primal_holds = false;
  bool all_hold = false;
};

template <Scalar T>
Matrix dense(const MatrixView<T>& view, Index problem) {
  Matrix matrix = Matrix::Zero(view.rows, view.cols);
  each_entry(view, problem,
             [&](Index row, Index column, T entry) { matrix(row, column) += entry; });
  return matrix;
}

template <Scalar T>
Vector stacked(std::initializer_list<VectorView<T>> views, Index problem) {
  std::vector<Real> entries;
  for (const auto& view : views) {
    for (Index i = 0; i < view.size; ++i) entries.push_back(view(problem, i));
  }
  return Eigen::Map<const Vector>(entries.data(), std::ssize(entries));
}

/// Problem k of the task, unless it is invalid.
template <Scalar T>
std::optional<Stated> read(const Task<T>& task, Index k) {
  const auto [count, n, m, p] = task.shape;
  const Problem<T>& given = task.problem;
  VectorView<T> zeros(0);
  zeros.size = n;

  Stated qp;
  qp.m = m;
  qp.p = p;
  qp.answer_eps = std::numeric_limits<T>::epsilon();
  const Matrix q = dense(given.Q, k);
  qp.Q = (q + q.transpose()) / 2;
  qp.c = stacked({given.c}, k);
  qp.J = Matrix::Zero(m + p + n, n);
  qp.J.topRows(m) = dense(given.A, k);
  qp.J.middleRows(m, p) = dense(given.G, k);
  qp.J.bottomRows(n).setIdentity();
  qp.low = stacked({given.b, given.l, given.lb}, k);
  qp.high = stacked({given.b, given.h, given.ub}, k);
  qp.compliance = stacked({given.eq_compliance, given.ineq_compliance, zeros}, k);
  qp.cap = stacked({given.eq_cap, given.ineq_cap, zeros}, k);
  qp.gamma = given.gamma(k, 0);
  qp.softness = qp.gamma * qp.compliance;

  bool valid = qp.Q.allFinite() && qp.c.allFinite() && qp.J.allFinite() &&
               qp.softness.allFinite() && qp.gamma >= 0;
  const auto unlimited = [](Real& limit) {
    if (std::abs(limit) >= static_cast<T>(kNoLimit)) limit *= kInfinity;
  };
  for (Index i = 0; i < m + p + n; ++i) {
    if (i >= m) unlimited(qp.low(i));
    if (i >= m) unlimited(qp.high(i));
    unlimited(qp.cap(i));
    valid = valid && qp.low(i) <= qp.high(i) && qp.low(i) < kInfinity && qp.high(i) > -kInfinity &&
            qp.compliance(i) >= 0 && qp.cap(i) >= 0;
    if (qp.compliance(i) == 0) qp.cap(i) = kInfinity;
  }
  return valid ? std::optional(qp) : std::nullopt;
}

/// Moves the limits of the chosen rows by what they are violated at x.
void shift(Qp& qp, const Mask& chosen, const Vector& x) {
  const Vector by = chosen.select(violations(qp, qp.J * x), 0);
  qp.low += by;
  qp.high += by;
}

Mask bounds_of(const Stated& qp) {
  Mask bounds = Mask::Constant(qp.J.rows(), false);
  bounds.tail(qp.c.size()).setConstant(true);
  return bounds;
}

Mask hard_rows_of(const Stated& qp) { return qp.compliance.array() == 0 && !bounds_of(qp); }

/// The rows that take part in the closest feasible solution.
Mask elastic_rows_of(const Stated& qp) {
  return qp.compliance.array() > 0 && qp.softness.array() == 0 && qp.cap.array() == kInfinity;
}

/// minimise Σ v²/2κ over the rows that `give`, subject to those that are `kept`.
Qp least_violation(Qp qp, const Mask& kept, const Mask& give, const Vector& compliance) {
  qp.Q.setZero();
  qp.root.resize(0, qp.c.size());
  qp.c.setZero();
  qp.low = (kept || give).select(qp.low, -kInfinity);
  qp.high = (kept || give).select(qp.high, kInfinity);
  qp.softness = give.select(compliance, 0);
  qp.cap.setConstant(kInfinity);
  return qp;
}

Answer solve(const Stated& stated, Real resolution, const Settings& settings, bool verbose) {
  const Index n = stated.c.size();
  Answer answer{.point = {Vector::Zero(n), Vector::Zero(stated.J.rows())}};
  auto& [x, multipliers] = answer.point;
  x = x.cwiseMax(stated.low.tail(n)).cwiseMin(stated.high.tail(n));

  answer.iterations = 1;  // Q's own factorisation.
  const std::optional<Matrix> root = root_of(stated.Q, resolution);
  if (!root) return {.point = answer.point, .status = Status::NONCONVEX};
  Qp qp = static_cast<const Qp&>(stated);
  qp.root = *root;
  drop_noise_rows(qp, resolution);
  const auto [column, row] = equilibrate(qp);
  answer.point.x = answer.point.x.cwiseQuotient(column);

  const auto may_factorise = [&] {
    if (answer.iterations == settings.max_iterations) return false;
    ++answer.iterations;
    return true;
  };
  const auto settle = [&](const char* level, const Qp& problem) {
    answer.point.multipliers.setZero();
    answer.status =
        minimise(problem, resolution, {may_factorise, settings.checkpoint}, answer.point);
    if (!verbose) return;
    std::printf("%-14s%5d  %s\n", level, answer.iterations, name_of(answer.status));
    std::fflush(stdout);
  };

  const Mask bounds = bounds_of(stated);
  const Mask hard = hard_rows_of(stated);
  const Mask elastic = elastic_rows_of(stated);
  const Vector unit = row.cwiseAbs2();  // A compliance of 1 in the caller's units.
  if (hard.any()) settle("hard rows", least_violation(qp, bounds, hard, unit));
  shift(qp, hard, x);
  // Whether rows conflict does not depend on their weights, so equal ones decide it.
  const Vector ones = Vector::Ones(row.size());
  if (elastic.any()) settle("feasibility", least_violation(qp, bounds || hard, elastic, ones));
  answer.conflict = largest(elastic.select(violations(qp, qp.J * x), 0)) > 1e-16L * largest(x);
  const Vector compliance = stated.compliance.cwiseProduct(unit);
  if (answer.conflict) {
    settle("elastic rows", least_violation(qp, bounds || hard, elastic, compliance));
  }
  shift(qp, elastic, x);
  settle("objective", qp);

  x = x.cwiseProduct(column);
  multipliers = multipliers.cwiseProduct(row);

  // Beside a row that much stiffer, the pull of the softest is lost in rounding.
  const Real stiffest = Vector(elastic.select(compliance, kInfinity)).minCoeff();
  if (answer.conflict && largest(elastic.select(compliance, 0)) > 1e14L * stiffest) {
    answer.status = Status::NUMERICAL_ERROR;
  }
  return answer;
}

/// Removes what rounding left: x outside or just short of a bound, a multiplier of the wrong sign.
void tidy(const Stated& qp, Point& point) {
  const Vector value = qp.J * point.x;
  for (Index i = 0; i < value.size(); ++i) {
    const bool upper = value(i) - qp.low(i) > qp.high(i) - value(i);
    const bool equality = qp.low(i) == qp.high(i);
    Real& multiplier = point.multipliers(i);
    multiplier = std::clamp(multiplier, upper && !equality ? 0 : -qp.cap(i),
                            upper || equality ? qp.cap(i) : 0);
    if (const Index j = i - qp.m - qp.p; j >= 0) {
      point.x(j) = std::clamp(point.x(j), qp.low(i), qp.high(i));
    }
  }
}

/// The KKT conditions of `qp`, penalties included.
Residuals residuals_of(const Stated& qp, const Point& point, const Criteria& criteria) {
  const auto& [x, multipliers] = point;
  const Vector qx = qp.Q * x;
  const Vector jx = qp.J * x;
  Vector value = jx - qp.softness.cwiseProduct(multipliers);
  Vector excess = violations(qp, value);
  Vector work = Vector::Zero(value.size());  // Each multiplier times the limit that it pushes from.
  Real capped_penalty = 0;
  for (Index i = 0; i < value.size(); ++i) {
    const Real push = multipliers(i);
    if (push != 0) work(i) = push * (jx(i) - value(i) + (push > 0 ? qp.high(i) : qp.low(i)));
    if (excess(i) != 0 && (excess(i) > 0 ? push : -push) >= qp.cap(i) * (1 - 1e-6L)) {
      work(i) = push * jx(i);
      capped_penalty += push * excess(i);
      excess(i) = 0;
    }
  }
  Vector stationarity = qx + qp.c;
  Real dual_term = std::max(largest(qx), largest(qp.c));
  const Vector stretch = qp.softness.cwiseProduct(multipliers);
  Real gap_term = std::max(
      {std::abs(x.dot(qx)), std::abs(x.dot(qp.c)), capped_penalty, stretch.dot(multipliers)});
  for (const auto& [first, rows] :
       {std::pair<Index, Index>{0, qp.m}, {qp.m, qp.p}, {qp.m + qp.p, x.size()}}) {
    const Vector force =
        Matrix(qp.J.middleRows(first, rows)).transpose() * Vector(multipliers.segment(first, rows));
    stationarity += force;
    dual_term = std::max(dual_term, largest(force));
    gap_term = std::max(gap_term, std::abs(work.segment(first, rows).sum()));
  }
  // Where products cancel, rounding the answer alone leaves a few ε of the largest.
  const Matrix curving = qp.Q * x.asDiagonal();
  const Matrix values = qp.J * x.asDiagonal();
  const Real dual_product =
      std::max(largest(curving.reshaped()), largest((multipliers.asDiagonal() * qp.J).reshaped()));
  const Real gap_product = (x.asDiagonal() * curving).diagonal().cwiseAbs().sum() +
                           largest((multipliers.asDiagonal() * values).reshaped());
  const Real allowance =
      std::min<Real>(criteria.eps_rel, 32 * std::max<Real>(qp.answer_eps, criteria.data_eps));
  const auto within = [&](Real residual, Real term, Real product) {
    return residual <= criteria.eps_abs + std::max(criteria.eps_rel * term, allowance * product);
  };
  Residuals residuals{.primal = largest(excess),
                      .dual = largest(stationarity),
                      .gap = std::abs(x.dot(qx + qp.c) + work.sum())};
  residuals.primal_holds = true;
  for (Index i = 0; i < excess.size(); ++i) {
    const Real product = std::max(std::abs(stretch(i)), largest(values.row(i).transpose()));
    residuals.primal_holds = residuals.primal_holds &&
                             within(std::abs(excess(i)), largest(jx.head(qp.m + qp.p)), product);
  }
  residuals.all_hold = residuals.primal_holds && within(residuals.dual, dual_term, dual_product) &&
                       within(residuals.gap, gap_term, gap_product) &&
                       residuals.dual <= std::max<Real>(criteria.eps_abs, dual_term / 10);
  return residuals;
}

/// The first status whose promise holds at a minimiser, as rounded for the caller.
std::pair<Status, Residuals> judge(Stated qp, const Answer& answer, const Criteria& criteria) {
  const Residuals stated = residuals_of(qp, answer.point, criteria);
  if (answer.status != Status::SOLVED || stated.all_hold) return {answer.status, stated};
  shift(qp, elastic_rows_of(qp), answer.point.x);
  const Residuals relaxed = residuals_of(qp, answer.point, criteria);
  if (relaxed.all_hold && stated.primal_holds) return {Status::SOLVED, relaxed};
  if (relaxed.all_hold && answer.conflict) return {Status::RELAXED, relaxed};
  shift(qp, hard_rows_of(qp), answer.point.x);
  const Residuals shifted = residuals_of(qp, answer.point, criteria);
  if (shifted.all_hold && !relaxed.primal_holds) return {Status::INFEASIBLE, shifted};
  return {Status::NUMERICAL_ERROR, stated};
}

template <Scalar T>
void solve_one(const Task<T>& task, Index k, const Settings& settings) {
  constexpr Real kNan = std::numeric_limits<Real>::quiet_NaN();
  const auto [count, n, m, p] = task.shape;
  Answer answer{.point = {Vector::Zero(n), Vector::Zero(m + p + n)},
                .status = Status::INVALID_INPUT};
  auto& [x, multipliers] = answer.point;
  Residuals residuals{.primal = kNan, .dual = kNan, .gap = kNan};
  Vector violation = Vector::Zero(m + p);
  Real objective = kNan;
  if (const std::optional<Stated> qp = read(task, k)) {
    answer =
        solve(*qp, resolution_of(task.criteria.data_eps), settings, settings.verbose && k == 0);
    if (std::max(largest(x), largest(multipliers)) > std::numeric_limits<T>::max() || x.hasNaN() ||
        multipliers.hasNaN()) {
      x.setZero();
      multipliers.setZero();
      answer.status = Status::NUMERICAL_ERROR;
    }
    tidy(*qp, answer.point);
    for (Vector* part : {&x, &multipliers}) *part = part->cast<T>().template cast<Real>();
    std::tie(answer.status, residuals) = judge(*qp, answer, task.criteria);
    violation = violations(*qp, qp->J * x);
    objective = x.dot(qp->Q * x / 2 + qp->c);
  }

  const ResultView<T>& result = task.result;
  const auto write = [k](T* to, const Vector& from) {
    for (Index i = 0; i < from.size(); ++i) to[k * from.size() + i] = static_cast<T>(from(i));
  };
  write(result.x, x);
  write(result.y, multipliers.head(m));
  write(result.z, multipliers.segment(m, p));
  write(result.z_box, multipliers.tail(n));
  write(result.eq_violation, violation.head(m));
  write(result.ineq_violation, violation.segment(m, p));
  result.status[k] = answer.status;
  result.iterations[k] = answer.iterations;
  result.objective[k] = static_cast<T>(objective);
  result.primal_residual[k] = static_cast<T>(residuals.primal);
  result.dual_residual[k] = static_cast<T>(residuals.dual);
  result.duality_gap[k] = static_cast<T>(residuals.gap);
}

class Reference final : public Executor {
 public:
  explicit Reference(Settings settings) : settings_(std::move(settings)) {}

  void solve(const Task<float>& task) override { solve_each(task); }
  void solve(const Task<double>& task) override { solve_each(task); }

 private:
  template <Scalar T>
  void solve_each(const Task<T>& task) const {
    const auto [count, n, m, p] = task.shape;
    if ((n + m + p) * n > kMaxEntries) {
      throw std::invalid_argument("the reference backend holds at most " +
                                  std::to_string(kMaxEntries) + " entries, zeros included");
    }
    for (Index k = 0; k < count; ++k) solve_one(task, k, settings_);
  }

  Settings settings_;
};

}  // namespace
}  // namespace pliant::reference

namespace pliant {

std::unique_ptr<Executor> make_reference_executor(const Settings& settings) {
  return std::make_unique<reference::Reference>(settings);
}

}  // namespace pliant
