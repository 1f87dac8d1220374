// What a pass reads from the caller's arrays, and what it leaves there.
#pragma once

#include "kernels/core/pass.hpp"
#include "kernels/core/transfer.hpp"
#include "kernels/verdict/answer.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// The point that a pass starts from.
template <Scalar T>
PLIANT_FN WarmStart<T> start_of(const Task<T>& task, Pass pass) {
  if (pass.stage <= Stage::follow || pass.first) {
    return pass.warm ? task.start : WarmStart<T>{};
  }
  const auto [count, n, m, p] = task.shape;
  const ResultView<T>& result = task.result;
  return {
      {result.x, n, count}, {result.y, m, count}, {result.z, p, count}, {result.z_box, n, count}};
}

/// Everything that a pass needs, apart from the matrices and their diagonal.
template <class Qp, class Source, Scalar T>
PLIANT_FN void load(Qp& qp, const Source& source, const Task<T>& task, const auto& placement,
                    Pass pass) {
  using Real = typename Qp::Real;
  static_cast<Progress<Real>&>(qp) = Progress<Real>{};
  qp.criteria = task.criteria;
  qp.single_precision = std::is_same_v<T, float>;
  qp.precise = pass.stage == Stage::precise;
  qp.convex = everywhere<Real>(pass.curvature != Curvature::unknown);
  qp.curved = everywhere<Real>(pass.curvature == Curvature::curved);
  qp.status = Real(kUndecided);
  qp.open = everywhere<Real>(true);
  qp.level = Level::objective;
  if (!pass.first) {
    qp.iterations = read_number<Real>(source, task.result.iterations, 1);
    take_over(qp, pass.stage, Real(-1) - read_number<Real>(source, task.result.status, 1));
  }
  load_vectors(qp, source, task.shape, task.problem, placement);
  load_point(qp, source, task.shape, start_of(task, pass), placement);
}

template <class Qp, class Source, Scalar T, class Real>
PLIANT_FN void store_point(const Qp& qp, const Source& source, Mask<Real> mask, const Task<T>& task,
                           const auto& placement, const Point<Real>& point) {
  const ResultView<T>& result = task.result;
  const int n = qp.sizes.n;
  const int rows = qp.sizes.rows;
  const auto m = static_cast<int>(task.shape.m);
  write_vector(qp.team, source, mask, result.x, n, placement.variable, point.x);
  write_vector(qp.team, source, mask, result.y, m, placement.row, point.z);
  write_vector(qp.team, source, mask, result.z, rows - m, placement.row + m, point.z);
  if (qp.sizes.bounded) {
    write_vector(qp.team, source, mask, result.z_box, n, placement.variable, point.z + rows);
  } else {
    source.write(qp.team, mask, result.z_box, n, [](int /*k*/) { return Real(0); });
  }
}

template <class Qp, class Source, class T>
PLIANT_FN void store_number(const Qp& qp, const Source& source, typename Qp::Truth mask, T* array,
                            typename Qp::Real number) {
  source.write(qp.team, mask, array, 1, [&](int /*k*/) { return number + typename Qp::Real(0); });
}

/// Writes the answers that a pass has found, and hands the other problems on. Only the rescue ends
/// a problem that has no answer: it alone inspects everything, in the order of the statuses.
template <class Qp, class Stages, class Source, Scalar T>
PLIANT_FN void store(const Qp& qp, const Stages& stages, const Source& source, const Task<T>& task,
                     const auto& placement, Pass pass) {
  using Real = typename Qp::Real;
  const ResultView<T>& result = task.result;
  const Mask<Real> all = everywhere<Real>(true);
  const Real worst(
      code(pass.stage >= Stage::rescue ? Status::NUMERICAL_ERROR : Status::INFEASIBLE));
  const Mask<Real> ended = qp.status >= Real(0) && qp.status <= worst;
  store_number(qp, source, all, result.iterations, qp.iterations);
  const bool tries = !kFloat64<Real> && pass.stage != Stage::follow;
  const Real handoff = tries ? handoff_of_try(qp, pass.stage) : handoff_of(qp, pass.stage);
  store_number(qp, source, ended || everywhere<Real>(!tries || pass.stage != Stage::settle),
               result.status, select(ended, qp.status, Real(-1) - handoff));

  // A finish that has failed leaves the point that it started from, unless it has found out why.
  Mask<Real> moved =
      qp.lopsided || (qp.open && qp.suspect && everywhere<Real>(pass.stage < Stage::settle));
  if (pass.stage == Stage::follow) moved = all;
  if (any(moved)) {
    store_point(qp, source, moved, task, placement, Point<Real>{qp.x, qp.z});
  }

  if constexpr (std::is_base_of_v<Answer<Real>, Stages>) {
    const Answer<Real>& answer = stages;
    const Mask<Real> kept = pass.stage == Stage::rescue ? all : ended;
    if (!any(kept)) return;
    const auto m = static_cast<int>(task.shape.m);
    store_point(qp, source, kept, task, placement, answer.point);
    write_vector(qp.team, source, ended, result.eq_violation, m, placement.row, answer.violation);
    write_vector(qp.team, source, ended, result.ineq_violation, qp.sizes.rows - m,
                 placement.row + m, answer.violation);
    store_number(qp, source, ended, result.objective, answer.report.objective);
    store_number(qp, source, ended, result.primal_residual, answer.report.primal);
    store_number(qp, source, ended, result.dual_residual, answer.report.dual);
    store_number(qp, source, ended, result.duality_gap, answer.report.gap);
  }
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
