#include "pliant/explain.hpp"

#include <cmath>
#include <limits>
#include <sstream>

#include "src/refuse.hpp"
#include "src/validation.hpp"

namespace pliant {
namespace {

/// Looks through one problem, and keeps a sentence about the first fault.
template <Scalar T>
class Inspector {
 public:
  explicit Inspector(Index problem) : problem_(problem) {}

  void finite(const char* name, const MatrixView<T>& matrix) {
    each_entry(matrix, problem_, [&](Index row, Index col, T value) {
      if (!std::isfinite(value)) report(name, '[', row, ", ", col, "] is ", value);
    });
  }

  template <class Predicate>
  void each(const char* name, const VectorView<T>& vector, Predicate is_valid) {
    for (Index i = 0; i < vector.size; ++i) {
      if (!is_valid(vector(problem_, i))) report(name, '[', i, "] is ", vector(problem_, i));
    }
  }

  void limits(const char* low_name, const VectorView<T>& low, const char* high_name,
              const VectorView<T>& high) {
    constexpr T kNone = kNoLimit;
    each(low_name, low, [](T limit) { return limit < kNone; });
    each(high_name, high, [](T limit) { return limit > -kNone; });
    for (Index i = 0; i < low.size; ++i) {
      if (low(problem_, i) <= high(problem_, i)) continue;
      report(low_name, '[', i, "] = ", low(problem_, i), " is above ", high_name, '[', i,
             "] = ", high(problem_, i));
    }
  }

  [[nodiscard]] const std::string& fault() const { return fault_; }

 private:
  template <class... Parts>
  void report(const Parts&... parts) {
    if (!fault_.empty()) return;
    std::ostringstream sentence;
    sentence.precision(std::numeric_limits<T>::max_digits10);
    (sentence << ... << parts);
    fault_ = sentence.str();
  }

  Index problem_;
  std::string fault_;
};

}  // namespace

const char* describe(Status status) {
  switch (status) {
    case Status::SOLVED:
      return "The optimality conditions hold to tolerance.";
    case Status::RELAXED:
      return "The rows conflict, so x is the closest feasible solution.";
    case Status::INFEASIBLE:
      return "The hard rows conflict with each other or the bounds, so x answers the problem "
             "with them moved as little as possible.";
    case Status::UNBOUNDED:
      return "The objective falls without limit along a direction that no row or bound stops.";
    case Status::NONCONVEX:
      return "Q is not positive semidefinite: it has a direction of negative curvature.";
    case Status::INVALID_INPUT:
      return "The data holds NaN, a misplaced infinity, crossed limits, or a negative compliance "
             "or cap.";
    case Status::MAX_ITERATIONS:
      return "The solver reached max_iterations or time_limit before the tolerance; x is its best "
             "iterate.";
    case Status::NUMERICAL_ERROR:
      return "Rounding keeps the residuals above the tolerance; x is the best iterate.";
  }
  return "The status is not one of Pliant's.";
}

template <Scalar T>
std::string find_invalid_input(const Problem<T>& problem, const Shape& shape, Index index) {
  if (index < 0 || index >= shape.count) {
    refuse("index is ", index, "; the batch has ", shape.count, " problems");
  }
  const auto finite = [](T value) { return std::isfinite(value); };
  const auto weight = [](T value) { return std::isfinite(value) && value >= 0; };
  const auto cap = [](T value) { return value >= 0; };
  const Problem<T> full = completed(problem, shape);
  Inspector<T> inspect(index);
  inspect.finite("Q", full.Q);
  inspect.each("c", full.c, finite);
  inspect.finite("A", full.A);
  inspect.each("b", full.b, finite);
  inspect.finite("G", full.G);
  inspect.limits("l", full.l, "h", full.h);
  inspect.limits("lb", full.lb, "ub", full.ub);
  inspect.each("gamma", full.gamma, weight);
  inspect.each("eq_compliance", full.eq_compliance, weight);
  inspect.each("ineq_compliance", full.ineq_compliance, weight);
  inspect.each("eq_cap", full.eq_cap, cap);
  inspect.each("ineq_cap", full.ineq_cap, cap);
  return inspect.fault();
}

template std::string find_invalid_input(const Problem<float>&, const Shape&, Index);
template std::string find_invalid_input(const Problem<double>&, const Shape&, Index);

}  // namespace pliant
