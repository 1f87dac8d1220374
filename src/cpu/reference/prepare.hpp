// What the reference settles before it solves: which of the data is only rounding, and its units.
#pragma once

#include <optional>
#include <utility>

#include "src/cpu/reference/active_set.hpp"

namespace pliant::reference {

/// The relative size below which a difference is rounding: a few of the data's ε, and no less than
/// extended precision can tell after a long solve.
Real resolution_of(Real data_eps);

/// The root of Q, unless Q is not convex. Curvature is judged against Q's diagonal.
std::optional<Matrix> root_of(const Matrix& q, Real resolution);

/// Zeroes each constraint that x cannot move by more than the rounding of the limit that it misses.
/// x goes as far as its bounds. For a row that is faint, beside its limit and the rest of the
/// problem, it goes only as far as that rest takes it.
void drop_noise_rows(Qp& qp, Real resolution);

/// Changes the units of `qp` so that ranks can be judged: x = column·x′ and J′ = row·J·column.
std::pair<Vector, Vector> equilibrate(Qp& qp);

}  // namespace pliant::reference
