// A problem is solved in passes, each of which either ends it or hands it on through the arrays of
// the result. So an executor may regroup the problems between passes, and change the number type.
#pragma once

#include <cstdint>

#include "kernels/core/qp.hpp"

namespace pliant {

/// In the order in which a problem meets them. All but `follow` need float64.
enum class Stage : std::uint8_t {
  free,    ///< Finishes from the empty active set: the minimum of the objective alone.
  resume,  ///< Or else from the active set of a warm start.
  follow,  ///< Follows the path until the active set shows.
  finish,  ///< Solves that set, corrects it and judges the answer.
  settle,  ///< Goes on from there through the levels of a conflict, or where float32 fell short.
  rescue,  ///< Starts afresh, with every safeguard.
  precise  ///< The same in twice the precision. It always ends with a status.
};

inline constexpr int kStages = static_cast<int>(Stage::precise) + 1;

/// Beside so large a shared Q, a try from its free minimum costs little, whatever the rows.
constexpr bool is_large_enough_to_start_free(const Shape& shape) {
  return shape.n >= 24 && shape.m == 0;
}

/// What is known of a Q that is absent, or shared and already inspected.
enum class Curvature : std::uint8_t { unknown, convex, curved };

struct Pass {
  Stage stage = Stage::rescue;
  bool first = true;    ///< No earlier pass has written to the result.
  bool warm = false;    ///< The task has a warm start.
  bool coarse = false;  ///< The data or the answer have fewer digits than a double.
  Curvature curvature = Curvature::unknown;
};

/// What the status array holds between passes: a negative number, which says the stage that the
/// problem waits for and what the last one found.
struct Handoff {
  static constexpr int kGuessed = 1;
  static constexpr int kSuspect = 2;
  static constexpr int kFindings = 4;
  static constexpr int kCount = kStages * kFindings;

  static constexpr int number(Stage stage) { return static_cast<int>(stage) * kFindings; }
  static constexpr int number(Status status) { return -1 - static_cast<int>(status); }
  static constexpr Stage stage(int number) { return static_cast<Stage>(number / kFindings); }
};

constexpr bool waits_for(Stage stage, Status status) {
  return Handoff::number(status) >= 0 && Handoff::stage(Handoff::number(status)) == stage;
}

namespace kernels {
inline namespace PLIANT_TARGET {

/// What a pass has found out about a Q that its problems share.
template <class Real>
PLIANT_INLINE Curvature curvature_of(const Progress<Real>& qp) {
  if (any(qp.curved && qp.convex)) return Curvature::curved;
  return any(qp.convex) ? Curvature::convex : Curvature::unknown;
}

/// The number of the handoff of a problem that a pass has not ended.
template <class Real>
PLIANT_INLINE Real handoff_of(const Progress<Real>& qp, Stage stage) {
  const auto to = [](Stage next) { return Real(Handoff::number(next)); };
  const Real settle = to(Stage::settle) + where(qp.guessed, Real(Handoff::kGuessed)) +
                      where(qp.suspect, Real(Handoff::kSuspect));
  const Mask<Real> plain = everywhere<Real>(stage == Stage::follow) && qp.guessed && !qp.suspect;
  Real next = select(qp.open, select(plain, to(Stage::finish) + Real(Handoff::kGuessed), settle),
                     to(Stage::rescue));
  if (stage < Stage::follow) next = select(qp.open && qp.suspect, settle, to(Stage::follow));
  if (stage > Stage::finish) next = to(stage == Stage::settle ? Stage::rescue : Stage::precise);
  return select(qp.lopsided, to(Stage::precise) + Real(Handoff::kGuessed), next);
}

/// The same after a finish in float32. Whatever it has not ended or understood is left to `settle`
/// in float64, with the point and the findings that it came with.
template <class Real>
PLIANT_INLINE Real handoff_of_try(const Progress<Real>& qp, Stage stage) {
  const Mask<Real> conflict = qp.open && qp.suspect;
  if (stage < Stage::follow && !any(conflict)) return Real(Handoff::number(Stage::follow));
  return Real(Handoff::number(Stage::settle) + Handoff::kGuessed) +
         where(conflict, Real(Handoff::kSuspect));
}

/// The reverse: what the last pass found.
template <class Real>
PLIANT_INLINE void take_over(Progress<Real>& qp, Stage stage, Real handoff) {
  const Real findings = handoff - Real(Handoff::number(stage));
  qp.suspect = findings >= Real(Handoff::kSuspect);
  qp.guessed = findings > where(qp.suspect, Real(Handoff::kSuspect));
}

}  // namespace PLIANT_TARGET
}  // namespace kernels
}  // namespace pliant
