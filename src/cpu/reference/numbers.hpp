// The reference's numbers: dense arrays in extended precision.
#pragma once

#include <Eigen/Core>
#include <limits>

#include "pliant/views.hpp"

namespace pliant::reference {

using Real = long double;
using Matrix = Eigen::Matrix<Real, Eigen::Dynamic, Eigen::Dynamic>;
using Vector = Eigen::Matrix<Real, Eigen::Dynamic, 1>;

inline constexpr Real kInfinity = std::numeric_limits<Real>::infinity();
inline constexpr Real kEpsilon = std::numeric_limits<Real>::epsilon();

inline Real largest(const Vector& v) { return v.size() == 0 ? 0 : v.cwiseAbs().maxCoeff(); }

}  // namespace pliant::reference
