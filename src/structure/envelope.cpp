#include "src/structure/envelope.hpp"

#include <limits>
#include <stdexcept>
#include <utility>

#include "src/structure/ordering.hpp"

namespace pliant::structure {
namespace {

/// Slots are counted in 32 bits, and so is four times a row.
constexpr double kMostSlots = 1 << 30;

void include(Panel& panel, int first, int last) {
  const bool empty = panel.first == panel.last;
  panel.first = empty ? first : std::min(panel.first, first);
  panel.last = std::max(panel.last, last);
}

int tile_start(int index) { return index / kPanel * kPanel; }

double slots_of(const std::vector<Panel>& panels) {
  double slots = 0;
  for (const Panel& panel : panels) slots += kPanel * (panel.last - panel.first);
  return slots;
}

/// Panels that are stored one after another.
struct Stacked {
  /// Staggered panels have room for an odd number of rows, as kernels/core/dense.hpp explains.
  Stacked(std::vector<Panel> given, bool staggered) : panels(std::move(given)) {
    for (Panel& panel : panels) {
      const int rows = panel.last - panel.first;
      panel.origin = slots - kPanel * panel.first;
      slots += kPanel * (staggered && rows > 0 ? rows | 1 : rows);
      words.insert(words.end(), {panel.first, panel.last, panel.origin});
    }
  }

  [[nodiscard]] int slot(int row, int column) const {
    return panels[column / kPanel].slot(row) + column % kPanel;
  }
  [[nodiscard]] const Panel* table() const { return reinterpret_cast<const Panel*>(words.data()); }

  std::vector<Panel> panels;
  Indices words;
  int slots = 0;
};

}  // namespace

EnvelopePlan::EnvelopePlan(const Sparsity& sparsity, Indices variable_positions)
    : variable_(std::move(variable_positions)),
      j_(padded(sparsity.n) / kPanel),
      q_(j_),
      factor_(j_) {
  // Rows are sorted by where they begin and end, so that those of one panel are neighbours.
  std::vector<std::pair<int, int>> extent(sparsity.rows, {sparsity.n, 0});
  sparsity.each_row_entry([&](int row, int column) {
    auto& [first, last] = extent[row];
    first = std::min(first, variable_[column]);
    last = std::max(last, variable_[column]);
  });
  Indices order = identity(sparsity.rows);
  std::ranges::sort(order, {}, [&](int row) { return std::pair(extent[row], row); });
  row_ = positions_in(order);

  for (int p = 0; p < std::ssize(factor_); ++p) factor_[p] = {kPanel * p, kPanel * (p + 1)};
  sparsity.each_row_entry([&](int row, int column) {
    const int p = variable_[column] / kPanel;
    include(j_[p], row_[row], row_[row] + 1);
    factor_[p].first = std::min(factor_[p].first, tile_start(extent[row].first));
  });
  sparsity.each_objective_entry([&](int row, int column) {
    const int top = tile_start(std::min(variable_[row], variable_[column]));
    const int p = std::max(variable_[row], variable_[column]) / kPanel;
    include(q_[p], top, top + kPanel);
    factor_[p].first = std::min(factor_[p].first, top);
  });
}

EnvelopePlan EnvelopePlan::best(const Sparsity& sparsity, const Lists& graph) {
  EnvelopePlan best(sparsity, identity(sparsity.n));
  Indices order = banded_order(graph);
  std::erase_if(order, [&](int unknown) { return unknown >= sparsity.n; });
  for (int direction = 0; direction < 2; ++direction) {
    EnvelopePlan other(sparsity, positions_in(order));
    if (other.work() < best.work()) best = std::move(other);
    std::ranges::reverse(order);
  }
  return best;
}

double EnvelopePlan::work() const {
  if (std::max({slots_of(j_), slots_of(q_), slots_of(factor_)}) > kMostSlots) {
    return std::numeric_limits<double>::infinity();
  }
  double work = 0;
  for (std::size_t p = 0; p < j_.size(); ++p) {
    const double height = factor_[p].last - factor_[p].first;
    work += kPanel * height * (j_[p].last - j_[p].first + height / 2);
  }
  return work;
}

Tables<Envelope> EnvelopePlan::tables(const Sparsity& sparsity, bool staggered) const {
  if (work() == std::numeric_limits<double>::infinity()) {
    throw std::length_error("the problem is too large: its banded factor has over 2^30 entries");
  }
  const Stacked j(j_, staggered);
  const Stacked q(q_, staggered);
  const Stacked factor(factor_, staggered);
  const auto panels = static_cast<int>(j_.size());
  Indices reach(panels);
  for (int p = 0; p < panels; ++p) reach[factor_[p].first / kPanel] = p + 1;
  for (int p = 1; p < panels; ++p) reach[p] = std::max(reach[p], reach[p - 1]);

  Indices start(sparsity.rows, panels - 1);
  sparsity.each_row_entry([&](int row, int column) {
    start[row_[row]] = std::min(start[row_[row]], variable_[column] / kPanel);
  });

  const auto q_slot = [&](int row, int column) {
    const auto [above, below] = std::minmax(variable_[row], variable_[column]);
    return q.slot(above, below);
  };
  const auto j_slot = [&](int row, int column) { return j.slot(row_[row], variable_[column]); };
  PlacementDraft to(sparsity, q.slots, q_slot, j.slots, j_slot);
  to.placement.variable = variable_.data();
  to.placement.row = row_.data();
  return {
      {to.placement,
       {panels, j.table(), q.table(), factor.table(), reach.data(), factor.slots, start.data()}},
      {&variable_, &row_, &to.q, &to.a, &to.g, &to.q_blank, &to.j_blank, &j.words, &q.words,
       &factor.words, &reach, &start}};
}

}  // namespace pliant::structure
