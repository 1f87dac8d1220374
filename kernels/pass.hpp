// A problem is solved in passes, each of which either ends it or hands it on through the arrays of
// the result. So an executor may regroup the problems between passes, and change the number type.
#pragma once

#include <cstdint>

#include "kernels/state.hpp"

namespace pliant {

/// In the order in which a problem meets them. Most never reach the last.
enum class Stage : std::uint8_t {
  free,    ///< Tries the empty active set: the minimum of the objective alone. Float64.
  resume,  ///< Or else tries the active set of a warm start. Float64.
  guess,   ///< Follows the path until the active set shows. Float32 is enough.
  finish,  ///< Solves that set, corrects it and checks the answer. Float64.
  careful  ///< Starts afresh, with every safeguard, and always ends with a status. Float64.
};

struct Pass {
  Stage stage = Stage::careful;
  bool first = true;          ///< No earlier pass has written to the result.
  bool warm = false;          ///< The task has a warm start.
  bool known_convex = false;  ///< Q is absent, or shared and already checked.
};

/// What the status array holds between passes.
enum class Handoff : std::int8_t { needs_guess = -2, guessed = -3, suspect = -4, needs_care = -5 };

/// Whether a problem with this entry in the status array is waiting for a stage.
constexpr bool waits_for(Stage stage, Status status) {
  const auto handoff = static_cast<Handoff>(status);
  if (stage == Stage::guess) return handoff == Handoff::needs_guess;
  if (stage == Stage::finish) return handoff == Handoff::guessed || handoff == Handoff::suspect;
  return stage == Stage::careful && handoff == Handoff::needs_care;
}

namespace kernels {
inline namespace PLIANT_TARGET {

constexpr Needs needs_of(Stage stage) {
  if (stage == Stage::guess) return Needs::path;
  return stage == Stage::careful ? Needs::both : Needs::finish;
}

}  // namespace PLIANT_TARGET
}  // namespace kernels
}  // namespace pliant
