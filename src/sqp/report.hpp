// Between the solver's flat vectors and what callers see, stage by stage.
#pragma once

#include <span>

#include "pliant/sqp/result.hpp"
#include "src/sqp/transcription.hpp"

namespace pliant::sqp {

ByCategory largest_by_category(const Layout& layout, const Vector& violation);

/// The trajectory, cost, violations and multipliers of a result.
Result describe(const Transcription& nlp, const Point& point, const Vector& multipliers,
                const Vector& bound_multipliers);

/// Copies those of the guess's multipliers that fit.
void read_multipliers(const Layout& layout, const Guess& guess, Vector& multipliers,
                      Vector& bound_multipliers);

/// Prints the last iteration as a row of a table, under a heading now and then.
void print_last(std::span<const Iteration> history);

}  // namespace pliant::sqp
