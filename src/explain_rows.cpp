// Which rows of a solved problem a user should look at.
#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>
#include <map>
#include <sstream>
#include <vector>

#include "pliant/explain.hpp"
#include "src/refuse.hpp"
#include "src/validation.hpp"

namespace pliant {
namespace {

/// Finding dependent rows takes rows × variables × rank, and is skipped beyond some seconds' worth.
constexpr double kMostWork = 1e10;

/// A row of A or G, and what is said of it.
struct Named {
  Index row;
  double violation = 0;
};

std::string sentence(const char* opening, const std::vector<Named>& rows, Index m) {
  constexpr std::size_t kMostNamed = 8;
  if (rows.empty()) return "";
  std::ostringstream text;
  text.precision(3);
  text << ' ' << opening << ": ";
  for (std::size_t k = 0; k < std::min(rows.size(), kMostNamed); ++k) {
    const auto [row, violation] = rows[k];
    text << (k > 0 ? ", " : "") << (row < m ? "A[" : "G[") << (row < m ? row : row - m) << ']';
    if (violation != 0) text << " by " << violation;
  }
  if (rows.size() > kMostNamed) text << " and " << rows.size() - kMostNamed << " more";
  return text.str() + '.';
}

/// One problem's rows, as entries by column.
template <Scalar T>
std::vector<std::map<Index, double>> rows_of(const Problem<T>& problem, const Shape& shape,
                                             Index index) {
  std::vector<std::map<Index, double>> rows(shape.m + shape.p);
  const auto read = [&](const MatrixView<T>& matrix, Index first) {
    each_entry(matrix, index, [&](Index row, Index column, T entry) {
      if (entry != 0) rows[first + row][column] += entry;
    });
  };
  read(problem.A, 0);
  read(problem.G, shape.m);
  return rows;
}

/// The rows that lie within `rounding` of the span of those before them, in the variables' units.
std::vector<Named> dependent_among(const std::vector<Named>& touching,
                                   const std::vector<std::map<Index, double>>& rows,
                                   const Eigen::VectorXd& unit, double rounding) {
  const Index n = unit.size();
  const Index most = std::min<Index>(n, std::ssize(touching));
  if (static_cast<double>(touching.size()) * static_cast<double>(n * most) > kMostWork) return {};
  Eigen::MatrixXd basis(n, most);
  Index rank = 0;
  std::vector<Named> dependent;
  for (const Named& named : touching) {
    Eigen::VectorXd rest = Eigen::VectorXd::Zero(n);
    for (const auto& [column, entry] : rows[named.row]) rest(column) = entry * unit(column);
    rest.stableNormalize();
    for (int round = 0; round < 2; ++round) {  // The second removes the rounding of the first.
      rest -= basis.leftCols(rank) * (basis.leftCols(rank).transpose() * rest);
    }
    if (rest.norm() <= rounding || rank == most) {
      dependent.push_back(named);
    } else {
      basis.col(rank++) = rest.normalized();
    }
  }
  return dependent;
}

/// Each variable has the unit in which its curvature is one, or else its largest entry.
template <Scalar T>
Eigen::VectorXd units_of(const Problem<T>& problem, Index index, Index n,
                         const std::vector<std::map<Index, double>>& rows) {
  Eigen::ArrayXd curvature = Eigen::ArrayXd::Zero(n);
  each_entry(problem.Q, index, [&](Index row, Index column, T entry) {
    if (row == column) curvature(row) += entry;
  });
  if ((curvature > 0).all()) return curvature.rsqrt();
  Eigen::ArrayXd largest = Eigen::ArrayXd::Zero(n);
  for (const auto& row : rows) {
    for (const auto& [column, entry] : row) {
      largest(column) = std::max(largest(column), std::abs(entry));
    }
  }
  return (largest > 0).select(largest.inverse(), 1);
}

}  // namespace

std::string name_violated_rows(std::span<const double> violations, Index m) {
  constexpr double kRounding = 1e-5;  // Of the largest, in float32.
  std::vector<Named> rows;
  double largest = 0;
  for (const double violation : violations) largest = std::max(largest, std::abs(violation));
  for (Index row = 0; row < std::ssize(violations); ++row) {
    const double size = std::abs(violations[row]);
    if (size > kRounding * largest) rows.push_back({row, size});
  }
  std::ranges::stable_sort(rows, std::greater{}, &Named::violation);
  return sentence("Rows that give way", rows, m);
}

template <Scalar T>
std::string name_simplified_rows(const Problem<T>& problem, const Shape& shape, Index index,
                                 std::span<const T> x, const Settings& settings) {
  if (index < 0 || index >= shape.count) {
    refuse("index is ", index, "; the batch has ", shape.count, " problems");
  }
  if (std::ssize(x) != shape.n) refuse("x has ", x.size(), " entries; expected ", shape.n);
  const Problem<T> full = completed(problem, shape);
  const auto rows = rows_of(full, shape, index);
  const double rounding = std::max(30 * data_eps_of<T>(settings), 1e-12);
  const double touch = std::max(rounding, 10.0 * std::numeric_limits<T>::epsilon());
  double distance = 1;
  for (const T entry : x) distance = std::max<double>(distance, std::abs(entry));

  std::vector<Named> constant;
  std::vector<Named> touching;
  for (Index row = 0; row < std::ssize(rows); ++row) {
    const double low = row < shape.m ? full.b(index, row) : full.l(index, row - shape.m);
    const double high = row < shape.m ? low : full.h(index, row - shape.m);
    double value = 0;
    double terms = 0;
    double swing = 0;
    for (const auto& [column, entry] : rows[row]) {
      value += entry * x[column];
      terms += std::abs(entry * x[column]);
      swing = std::max(swing, std::abs(entry) * distance);
    }
    if (swing < 4 * rounding * std::max(low, -high) && (value < low || value > high)) {
      constant.push_back({row});
    } else if (swing > 0 && std::min(high - value, value - low) <= touch * terms) {
      touching.push_back({row});
    }
  }
  const auto dependent =
      dependent_among(touching, rows, units_of(full, index, shape.n, rows), rounding);
  return sentence("Rows taken as constant, since x cannot move them", constant, shape.m) +
         sentence("Rows taken as dependent on earlier active rows", dependent, shape.m);
}

template <Scalar T>
std::string explain(const Problem<T>& problem, const Result<T>& result, Index index,
                    const Settings& settings) {
  const auto [count, n, m, p] = result.shape;
  if (index < 0 || index >= count)
    refuse("index is ", index, "; the batch has ", count, " problems");
  const Shape shape = shape_of(problem, result.warm_start());
  const Status status = result.status[index];
  if (status == Status::INVALID_INPUT) return find_invalid_input(problem, shape, index) + '.';

  std::string text = describe(status);
  if (status > Status::INFEASIBLE) return text;
  if (status != Status::SOLVED) {
    std::vector<double> violations(m + p);
    std::copy_n(result.eq_violation.begin() + index * m, m, violations.begin());
    std::copy_n(result.ineq_violation.begin() + index * p, p, violations.begin() + m);
    text += name_violated_rows(violations, m);
  }
  const std::span<const T> x = std::span(result.x).subspan(index * n, n);
  return text + name_simplified_rows(problem, shape, index, x, settings);
}

#define PLIANT_INSTANTIATE(T)                                                       \
  template std::string name_simplified_rows(const Problem<T>&, const Shape&, Index, \
                                            std::span<const T>, const Settings&);   \
  template std::string explain(const Problem<T>&, const Result<T>&, Index, const Settings&)
PLIANT_INSTANTIATE(float);
PLIANT_INSTANTIATE(double);

}  // namespace pliant
