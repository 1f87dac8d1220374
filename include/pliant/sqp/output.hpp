#pragma once

#include <concepts>
#include <initializer_list>
#include <span>
#include <stdexcept>
#include <string>

#include "pliant/views.hpp"

namespace pliant::sqp {

/// An Eigen matrix or expression. Eigen itself need not be included.
template <class M>
concept EigenExpression = requires(const M& m) {
  { m.eval()(0, 0) } -> std::convertible_to<double>;
  m.rows();
  m.cols();
};

/// A model gave something of the wrong size.
class WrongShape : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// A vector or matrix of the solver's for a stage to fill in, whole or entry by entry. Every write
/// is checked: one that does not fit throws WrongShape, naming the problem, stage and quantity.
class Output {
 public:
  /// Whose output this is.
  struct Label {
    Index stage = 0;
    const char* quantity = "";
    Index problem = 0;

    /// Such as "problem 2, stage 7: fx".
    [[nodiscard]] std::string text() const;
  };

  Output(Label label, std::span<double> vector)
      : Output(label, vector.data(), std::ssize(vector), 1, 1) {}
  Output(Label label, double* data, Index rows, Index cols, Index row_stride)
      : label_(label), data_(data), rows_(rows), cols_(cols), row_stride_(row_stride) {}
  Output(const Output&) = delete;
  Output& operator=(const Output&) = delete;
  ~Output() = default;

  [[nodiscard]] Label label() const { return label_; }
  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }

  double& operator()(Index row, Index col = 0) {
    if (row < 0 || row >= rows_ || col < 0 || col >= cols_) refuse_entry(row, col);
    return data_[(row * row_stride_) + col];
  }

  /// Copies entry(row, col). A single row or column may be given as either.
  template <class Entry>
  void assign(Index rows, Index cols, const Entry& entry) {
    const bool turned = rows != rows_ || cols != cols_;
    if (turned) check_turned(rows, cols);
    for (Index i = 0; i < rows_; ++i) {
      for (Index j = 0; j < cols_; ++j) {
        data_[(i * row_stride_) + j] = turned ? entry(j, i) : entry(i, j);
      }
    }
  }

  void fill(double value) {
    assign(rows_, cols_, [value](Index, Index) { return value; });
  }

  template <EigenExpression M>
  Output& operator=(const M& expression) {
    const auto& matrix = expression.eval();
    assign(matrix.rows(), matrix.cols(), matrix);
    return *this;
  }

  Output& operator=(std::span<const double> vector) {
    assign(std::ssize(vector), 1, [vector](Index i, Index) { return vector[i]; });
    return *this;
  }

  Output& operator=(std::initializer_list<double> vector) {
    *this = std::span(vector.begin(), vector.size());
    return *this;
  }

 private:
  [[noreturn]] void refuse_entry(Index row, Index col) const;
  void check_turned(Index rows, Index cols) const;

  Label label_;
  double* data_;
  Index rows_;
  Index cols_;
  Index row_stride_;
};

}  // namespace pliant::sqp
