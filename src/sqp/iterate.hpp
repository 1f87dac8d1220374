#pragma once

#include <string>

#include "src/sqp/transcription.hpp"

namespace pliant::sqp {

/// What a search waits for, in the order in which a batch is served.
enum class Need {
  states,       ///< The trial's states are to stay at x0, as far as their sizes allow.
  rollout,      ///< The trial's states are to follow its controls.
  values,       ///< At the trial. That is point ⊕ move, unless `move` is empty.
  derivatives,  ///< At the trial.
  turn,         ///< Nothing but that the others finish their iteration.
  hessians,     ///< The Lagrangian's, at the point. This overwrites the trial.
  step,         ///< The solution of its subproblem.
  nothing,
};

/// What a search shares with the models.
struct Iterate {
  const Transcription* nlp = nullptr;
  Point point{};
  Linearization linearization{};
  Vector multipliers{};
  Vector hessians{};  ///< The Lagrangian's.

  Vector move{};
  Point trial{};
  Linearization trial_linearization{};

  std::string fault{};       ///< What was wrong with the models' last answer, if anything.
  bool wrong_shape = false;  ///< No other point would mend it.
};

}  // namespace pliant::sqp
