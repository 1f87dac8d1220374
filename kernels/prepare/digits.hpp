// How exact a finish can be in each type of number. All are relative errors.
//
// Float32 is only a first try, for float32 data on a GPU. Its residuals are summed in float64, so
// it converges to the same answer if it converges at all. It leaves whatever is hard to float64.
#pragma once

#include "kernels/core/number.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A spring of give δ leaves errors of about δ in a solve, and rounding errors of about ε/δ.
template <class Real>
inline constexpr double kRootEpsilon = kFloat64<Real> ? 1e-8 : 1e-4;

/// What one solve may leave.
template <class Real>
inline constexpr double kOneSolve = kFloat64<Real> ? 1e-6 : 1e-3;

/// Residuals that are no more than the rounding of a product.
template <class Real>
inline constexpr double kFinishAccuracy = kFloat64<Real> ? 1e-14 : 5e-7;

/// Rows that miss by less are met, however fine the data: a longer computation leaves float64 rows
/// that far from dependent.
template <class Real>
inline constexpr double kConsistent = kFloat64<Real> ? 1e-12 : 1e-6;

/// What a level without an objective may leave of a violation that it has removed.
template <class Real>
inline constexpr double kMet = kFloat64<Real> ? 10 * kFinishAccuracy<Real> : kConsistent<Real>;

/// Held rows that one solve leaves further off than this cannot all be met.
template <class Real>
inline constexpr double kTorn = kFloat64<Real> ? 1e-4 : 1e-3;

/// The curvature that a factorisation may give to a flat direction: by damping in float64, and by
/// the rounding of the springs in float32.
template <class Real>
inline constexpr double kBlur =
    kFloat64<Real> ? 4 * kRootEpsilon<Real> : 1.5 * kEpsilon<Real> / kRootEpsilon<Real>;

}  // namespace pliant::kernels::inline PLIANT_TARGET
