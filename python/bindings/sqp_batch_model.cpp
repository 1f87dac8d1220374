#include "python/bindings/sqp_batch_model.hpp"

#include <nanobind/ndarray.h>

#include <utility>
#include <vector>

#include "src/refuse.hpp"

namespace nb = nanobind;

namespace pliant::python {
namespace {

using Table = nb::ndarray<const double, nb::ndim<2>, nb::c_contig, nb::device::cpu>;

/// Copies a block of a matrix that has `width` columns.
void copy_block(const double* first, Index rows, Index cols, Index width, sqp::Output& out) {
  out.assign(rows, cols, [=](Index i, Index j) { return first[(i * width) + j]; });
}

class BatchModel final : public sqp::BatchStage {
 public:
  explicit BatchModel(nb::handle self) : self_(nb::borrow(self)) {
    const auto size = [&](const char* name) { return nb::cast<Index>(self.attr(name)); };
    sizes_ = {.nx = size("nx"), .nu = size("nu"), .nh = size("nh"), .ng = size("ng")};
    costs_ = size("cost_size");
    next_ = size("next_size");
    width_ = sizes_.nx + sizes_.nu;
    rows_ = next_ + sizes_.nh + sizes_.ng;
  }

  [[nodiscard]] sqp::Sizes sizes() const override { return sizes_; }
  [[nodiscard]] bool has_lagrangian_hessian() const override { return true; }

  void evaluate_batch(const sqp::Batch<sqp::Values>& batch) const override {
    call("values", batch, false, costs_ + rows_, [&](const double* entry, sqp::Values& out) {
      const sqp::Output::Label at = out.h.label();
      sqp::Output({at.stage, "cost", at.problem}, {&out.cost, 1}) = std::span(entry, costs_);
      entry += costs_;
      out.next = std::span(entry, next_);
      out.h = std::span(entry + next_, sizes_.nh);
      out.g = std::span(entry + next_ + sizes_.nh, sizes_.ng);
    });
  }

  void differentiate_batch(const sqp::Batch<sqp::Derivatives>& batch) const override {
    const Index entries = (1 + rows_ + width_) * width_;
    call("derivatives", batch, false, entries, [&](const double* row, sqp::Derivatives& out) {
      const auto take = [&](Index rows, sqp::Output* in_x, sqp::Output& in_u) {
        if (in_x != nullptr) copy_block(row, rows, sizes_.nx, width_, *in_x);
        copy_block(row + sizes_.nx, rows, sizes_.nu, width_, in_u);
        row += rows * width_;
      };
      take(1, &out.lx, out.lu);
      take(next_, &out.fx, out.fu);
      take(sizes_.nh, &out.hx, out.hu);
      take(sizes_.ng, &out.gx, out.gu);
      take(sizes_.nx, &out.lxx, out.lxu);
      take(sizes_.nu, nullptr, out.luu);
    });
  }

  void lagrangian_hessian_batch(const sqp::Batch<sqp::Output>& batch) const override {
    call("hessians", batch, true, width_ * width_, [&](const double* first, sqp::Output& out) {
      copy_block(first, width_, width_, width_, out);
    });
  }

 private:
  /// Hands Python one row for each node, and gives `read` each row of its answer.
  template <class Out, class Read>
  void call(const char* method, const sqp::Batch<Out>& batch, bool with_multipliers, Index entries,
            const Read& read) const {
    const std::span<const sqp::Node> nodes = batch.nodes();
    std::vector<Index> problems;
    std::vector<double> inputs;
    const auto append = [&](sqp::Input part) {
      inputs.insert(inputs.end(), part.begin(), part.end());
    };
    for (const sqp::Node& node : nodes) {
      problems.push_back(node.problem);
      append(node.x);
      append(node.u);
      if (!with_multipliers) continue;
      append(node.multipliers.dynamics);
      append(node.multipliers.equalities);
      append(node.multipliers.inequalities);
    }
    const std::size_t count = nodes.size();
    const auto copied = [](auto array) { return array.cast(nb::rv_policy::copy); };
    const auto answers = nb::cast<Table>(self_.attr(method)(
        copied(nb::ndarray<nb::numpy, Index>(problems.data(), {count})),
        copied(nb::ndarray<nb::numpy, double>(inputs.data(), {count, inputs.size() / count}))));
    if (answers.shape(0) != count || std::cmp_not_equal(answers.shape(1), entries)) {
      refuse("a batch's ", method, " are ", answers.shape(0), " x ", answers.shape(1),
             "; expected ", count, " x ", entries);
    }
    const double* row = answers.data();
    for (const sqp::Node& node : nodes) {
      batch.write(node, [&](Out& out) { read(row, out); });
      row += entries;
    }
  }

  nb::object self_;
  sqp::Sizes sizes_;
  Index costs_ = 0;  // entries of the cost, which should have one
  Index next_ = 0;   // entries of f
  Index width_ = 0;  // of (x, u)
  Index rows_ = 0;   // of (f, h, g)
};

}  // namespace

std::shared_ptr<const sqp::Stage> wrap_evaluator(nb::handle evaluator) {
  return std::make_shared<BatchModel>(evaluator);
}

}  // namespace pliant::python
