#include "src/structure/structure.hpp"

#include "src/structure/elimination.hpp"
#include "src/structure/envelope.hpp"
#include "src/structure/ordering.hpp"

namespace pliant::structure {
namespace {

/// How many more multiply-adds the reduced form may take and still be the faster one: they come in
/// dense tiles, and its path needs half the factorisations of the rescue.
constexpr double kAdvantage = 12;

/// The augmented form's cost for each unknown, beside its multiply-adds.
constexpr double kWorkOfAPivot = 10;

template <Scalar T>
bool may_bind(const VectorView<T>& limit, T side) {
  return limit.data != nullptr || !(side * limit.fill >= T(kNoLimit));
}

bool has_full_rows(const Sparsity& sparsity) {
  Index entries = 0;
  sparsity.each_row_entry([&](int /*row*/, int /*column*/) { ++entries; });
  return entries >= Index{sparsity.rows} * sparsity.n;
}

}  // namespace

template <Scalar T>
Sizes sizes_of(const Shape& shape, const Problem<T>& problem) {
  return {.n = static_cast<int>(shape.n),
          .rows = static_cast<int>(shape.m + shape.p),
          .bounded = may_bind(problem.lb, T(-1)) || may_bind(problem.ub, T(1)),
          .capped = may_bind(problem.eq_cap, T(1)) || may_bind(problem.ineq_cap, T(1))};
}

template Sizes sizes_of(const Shape&, const Problem<float>&);
template Sizes sizes_of(const Shape&, const Problem<double>&);

template <Scalar T>
bool Structure::update(const Shape& shape, const Problem<T>& problem, bool on_host, Forms forms) {
  sizes_ = sizes_of(shape, problem);

  describe(shape, problem, on_host, next_key_);
  next_key_.push_back(static_cast<std::int32_t>(forms));
  if (next_key_ == key_) return false;

  key_.clear();  // If the analysis throws, no key describes what is left.
  reduced_.reset();
  augmented_.reset();
  analyse(sparsity_of(next_key_), forms);
  key_ = next_key_;
  return true;
}

template bool Structure::update(const Shape&, const Problem<float>&, bool, Forms);
template bool Structure::update(const Shape&, const Problem<double>&, bool, Forms);

void Structure::analyse(const Sparsity& sparsity, Forms forms) {
  if (sparsity.dense && forms != Forms::augmented) {
    reduced_ = EnvelopePlan(sparsity, identity(sparsity.n)).tables(sparsity, staggered_);
    return;
  }
  const Lists graph = graph_of(sparsity);
  if (forms == Forms::reduced) {
    reduced_ = EnvelopePlan::best(sparsity, graph).tables(sparsity, staggered_);
    return;
  }
  const EliminationPlan elimination(graph);
  if (forms == Forms::augmented) {
    augmented_ = elimination.tables(sparsity);
    return;
  }

  const EnvelopePlan envelope = EnvelopePlan::best(sparsity, graph);
  const double work = elimination.work() + kWorkOfAPivot * graph.count();
  if (envelope.work() <= kAdvantage * work) {
    reduced_ = envelope.tables(sparsity, staggered_);
  }
  // Where full rows outnumber the variables, they are eliminated first in either form.
  const bool full_rows = sparsity.rows >= sparsity.n && has_full_rows(sparsity);
  if (!reduced_ || !full_rows) augmented_ = elimination.tables(sparsity);
}

}  // namespace pliant::structure
