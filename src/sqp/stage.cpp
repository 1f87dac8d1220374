#include "pliant/sqp/stage.hpp"

#include <string>

#include "src/refuse.hpp"

namespace pliant::sqp {
namespace {

std::string describe(Index rows, Index cols) {
  if (cols == 1) return "size " + std::to_string(rows);
  return "shape " + std::to_string(rows) + " x " + std::to_string(cols);
}

void require_vector_space(Input x, Index ndx, const Output& out, const char* method) {
  if (std::ssize(x) == ndx) return;
  refuse("problem ", out.label().problem, ", stage ", out.label().stage, ": nx is ", x.size(),
         " and ndx is ", ndx, ", so the stage must define ", method);
}

template <class Out>
void call_on_one(const Stage& stage, void (Stage::*method)(const Batch<Out>&) const,
                 const Node& node, Out& out) {
  const typename Batch<Out>::Writer writer = [&](const Node&, const auto& fill) { fill(out); };
  (stage.*method)({{&node, 1}, writer});
}

}  // namespace

std::string Output::Label::text() const {
  return "problem " + std::to_string(problem) + ", stage " + std::to_string(stage) + ": " +
         quantity;
}

void Output::refuse_entry(Index row, Index col) const {
  throw WrongShape(label_.text() + " has " + describe(rows_, cols_) + ", so it has no entry (" +
                   std::to_string(row) + ", " + std::to_string(col) + ")");
}

void Output::check_turned(Index rows, Index cols) const {
  const bool both_empty = rows * cols == 0 && rows_ * cols_ == 0;
  const bool turned_vector = rows == cols_ && cols == rows_ && (rows == 1 || cols == 1);
  if (both_empty || turned_vector) return;
  throw WrongShape(label_.text() + " has " + describe(rows, cols) + "; expected " +
                   describe(rows_, cols_));
}

void Stage::lagrangian_hessian(Input /*x*/, Input /*u*/, const StageMultipliers& /*multipliers*/,
                               Output& out) const {
  refuse(out.label().text(), " is not defined, though has_lagrangian_hessian() is true");
}

void Stage::evaluate_batch(const Batch<Values>& batch) const {
  for (const Node& node : batch.nodes()) {
    batch.write(node, [&](Values& out) { evaluate(node.x, node.u, out); });
  }
}

void Stage::differentiate_batch(const Batch<Derivatives>& batch) const {
  for (const Node& node : batch.nodes()) {
    batch.write(node, [&](Derivatives& out) { differentiate(node.x, node.u, out); });
  }
}

void Stage::lagrangian_hessian_batch(const Batch<Output>& batch) const {
  for (const Node& node : batch.nodes()) {
    batch.write(node,
                [&](Output& out) { lagrangian_hessian(node.x, node.u, node.multipliers, out); });
  }
}

void Stage::integrate(Input x, Input dx, Output& out) const {
  require_vector_space(x, std::ssize(dx), out, "integrate");
  out.assign(out.rows(), 1, [&](Index i, Index) { return x[i] + dx[i]; });
}

void Stage::difference(Input from, Input to, Output& out) const {
  require_vector_space(from, out.rows(), out, "difference");
  out.assign(out.rows(), 1, [&](Index i, Index) { return to[i] - from[i]; });
}

void BatchStage::evaluate(Input x, Input u, Values& out) const {
  call_on_one(*this, &Stage::evaluate_batch, {.x = x, .u = u}, out);
}

void BatchStage::differentiate(Input x, Input u, Derivatives& out) const {
  call_on_one(*this, &Stage::differentiate_batch, {.x = x, .u = u}, out);
}

}  // namespace pliant::sqp
