#pragma once

#include <functional>
#include <span>

#include "pliant/views.hpp"

namespace pliant::sqp {

using Input = std::span<const double>;

/// The multipliers of one stage's f, h and g.
struct StageMultipliers {
  Input dynamics{}, equalities{}, inequalities{};
};

/// One stage of one problem, at a point.
struct Node {
  Index problem = 0;
  Index stage = 0;
  Input x{}, u{};
  Input parameters{};              ///< Problem::parameters.
  StageMultipliers multipliers{};  ///< Only where a Hessian is asked for.
};

/// The nodes at which a model is to be evaluated, and the way to hand in each one's `Out`.
template <class Out>
class Batch {
 public:
  using Fill = std::function<void(Out&)>;
  using Writer = std::function<void(const Node&, const Fill&)>;

  Batch(std::span<const Node> nodes, const Writer& writer) : nodes_(nodes), writer_(&writer) {}

  [[nodiscard]] std::span<const Node> nodes() const { return nodes_; }

  /// Calls fill(out) with the node's outputs. Every node must be written once, in any order. A
  /// write that does not fit ends that node's problem alone.
  template <class Function>
  void write(const Node& node, const Function& fill) const {
    (*writer_)(node, std::cref(fill));
  }

 private:
  std::span<const Node> nodes_;
  const Writer* writer_;
};

}  // namespace pliant::sqp
