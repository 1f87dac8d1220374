// The tables of kernels/core/structure.hpp, with the memory that holds them.
#pragma once

#include <algorithm>
#include <span>

#include "kernels/core/structure.hpp"
#include "src/structure/sparsity.hpp"

namespace pliant::structure {

/// `Form` is Envelope or Elimination.
template <class Form>
struct Layout {
  Placement placement;
  Form form;
};

/// visit(pointer) for every table.
template <class Visit>
void each_table(Placement& to, Visit visit) {
  for (auto* table : {&to.variable, &to.row, &to.q.of, &to.a.of, &to.g.of, &to.q_storage.blank,
                      &to.j_storage.blank}) {
    visit(*table);
  }
}

template <class Visit>
void each_table(Envelope& form, Visit visit) {
  for (auto* panels : {&form.j, &form.q, &form.factor}) visit(*panels);
  visit(form.reach);
  visit(form.start);
}

template <class Visit>
void each_table(Elimination& form, Visit visit) {
  for (Compressed* matrix : {&form.j, &form.q, &form.k, &form.l_rows, &form.l_columns}) {
    visit(matrix->starts);
    visit(matrix->columns);
  }
  visit(form.unknown);
  visit(form.source);
}

/// A layout whose tables lie in one block, so that one copy takes them to a device.
template <class Form>
class Tables {
 public:
  /// Copies the tables that `draft` points to. Each must be one of `sources`.
  Tables(Layout<Form> draft, std::initializer_list<const Indices*> sources);
  Tables(const Tables&) = delete;
  Tables& operator=(const Tables&) = delete;
  Tables(Tables&&) = default;
  Tables& operator=(Tables&&) = default;
  ~Tables() = default;

  [[nodiscard]] const Layout<Form>& layout() const { return layout_; }
  [[nodiscard]] std::span<const std::int32_t> block() const { return block_; }

  /// The layout for a copy of the block.
  [[nodiscard]] Layout<Form> layout_at(const std::int32_t* copy) const;

 private:
  Layout<Form> layout_;
  Indices block_;
};

/// The tables of a Placement.
struct PlacementDraft {
  /// `q_slot` and `j_slot` give the slot of a row and a column, as the caller numbers them.
  template <class QSlot, class JSlot>
  PlacementDraft(const Sparsity& sparsity, int q_slots, QSlot q_slot, int j_slots, JSlot j_slot) {
    std::vector<std::uint8_t> taken(q_slots);
    placement.q = place(sparsity.q, q_slot, taken, q);
    placement.q_storage = storage(taken, q_blank);
    taken.assign(j_slots, 0);
    placement.a = place(sparsity.a, j_slot, taken, a);
    placement.g = place(sparsity.g, j_slot, taken, g);
    placement.j_storage = storage(taken, j_blank);
  }

  Placement placement;  ///< Without the positions of variables and rows.
  Indices q, a, g, q_blank, j_blank;

 private:
  template <class Slot>
  static Destinations place(const std::vector<Entry>& entries, Slot slot_of,
                            std::vector<std::uint8_t>& taken, Indices& slots) {
    slots.assign(entries.size(), Destinations::kNowhere);
    int repeats = 0;
    for (std::size_t k = 0; k < entries.size(); ++k) {
      if (entries[k].is_zero()) continue;
      const int slot = slot_of(entries[k].row, entries[k].column);
      const int earlier = taken[slot];
      slots[k] = earlier == 0 ? slot : ~slot;
      repeats = std::max(repeats, earlier);
      taken[slot] = std::min(earlier + 1, 2);
    }
    return {slots.data(), repeats};
  }

  static Storage storage(const std::vector<std::uint8_t>& taken, Indices& blank);
};

}  // namespace pliant::structure
