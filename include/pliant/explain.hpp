// Sentences for people, about how a problem ended.
#pragma once

#include <span>
#include <string>

#include "pliant/problem.hpp"
#include "pliant/result.hpp"
#include "pliant/settings.hpp"
#include "pliant/status.hpp"

namespace pliant {

/// What a status means, in a sentence.
const char* describe(Status status);

/// What makes problem `index` of a batch INVALID_INPUT, such as "lb[2] = 1 is above ub[2] = 0".
/// Empty if nothing does. `shape` is what shape_of returns; the data must be in host memory.
template <Scalar T>
std::string find_invalid_input(const Problem<T>& problem, const Shape& shape, Index index);

/// Why problem `index` ended as it did, with the rows that the two functions below name.
template <Scalar T>
std::string explain(const Problem<T>& problem, const Result<T>& result, Index index,
                    const Settings& settings = {});

/// A sentence, after a space, with the rows that are violated most. `violations` are one problem's:
/// the `m` of A, then those of G. Empty if there is none.
std::string name_violated_rows(std::span<const double> violations, Index m);

/// The same for the rows that the rounding of the data leaves constant, or dependent on other rows
/// that `x`, the answer to problem `index`, touches. The data must be in host memory.
template <Scalar T>
std::string name_simplified_rows(const Problem<T>& problem, const Shape& shape, Index index,
                                 std::span<const T> x, const Settings& settings = {});

}  // namespace pliant
