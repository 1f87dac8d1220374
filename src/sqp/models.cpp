#include "src/sqp/models.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <unordered_map>

#include "pliant/problem.hpp"

namespace pliant::sqp {
namespace {

constexpr double kDifference = 1e-6;  // long enough for derivatives that are differences too
constexpr double kUnwritten = std::numeric_limits<double>::quiet_NaN();
constexpr Index kPartsPerThread = 4;  // so that a slow part does not keep the other threads idle

Output block_of(Output::Label label, Eigen::Map<Matrix> matrix, Range rows, Range cols) {
  const bool empty = rows.size == 0 || cols.size == 0;
  return {label, empty ? nullptr : &matrix(rows.start, cols.start), rows.size, cols.size,
          matrix.cols()};
}

Range next_state(const Layout& layout, Index k) {
  return k < layout.horizon() ? layout.slots[k + 1].x : Range{};
}

Values values_of(const Transcription& nlp, Index k, Point& at) {
  const Slot& slot = nlp.layout().slots[k];
  return {.next{nlp.label(k, "next"), next_state(nlp.layout(), k).of(at.next)},
          .h{nlp.label(k, "h"), slot.h.of(at.rows)},
          .g{nlp.label(k, "g"), slot.g.of(at.rows)}};
}

Derivatives derivatives_of(const Transcription& nlp, Index k, Linearization& at) {
  const Slot& slot = nlp.layout().slots[k];
  const Range x{0, slot.dx.size};
  const Range u{x.end(), slot.du.size};
  const Range f{0, slot.defect.size};
  const Range h{f.end(), slot.h.size};
  const Range g{h.end(), slot.g.size};
  const auto hessian = hessian_of(slot, at.hessians);
  const auto jacobian = jacobian_of(slot, at.jacobians);
  return {.lx{nlp.label(k, "lx"), slot.dx.of(at.gradient)},
          .lu{nlp.label(k, "lu"), slot.du.of(at.gradient)},
          .lxx = block_of(nlp.label(k, "lxx"), hessian, x, x),
          .lxu = block_of(nlp.label(k, "lxu"), hessian, x, u),
          .luu = block_of(nlp.label(k, "luu"), hessian, u, u),
          .fx = block_of(nlp.label(k, "fx"), jacobian, f, x),
          .fu = block_of(nlp.label(k, "fu"), jacobian, f, u),
          .hx = block_of(nlp.label(k, "hx"), jacobian, h, x),
          .hu = block_of(nlp.label(k, "hu"), jacobian, h, u),
          .gx = block_of(nlp.label(k, "gx"), jacobian, g, x),
          .gu = block_of(nlp.label(k, "gu"), jacobian, g, u)};
}

/// Names the first of the outputs that is not finite, unless there is a fault already.
void inspect(std::string& fault, std::initializer_list<Output*> outputs) {
  for (Output* out : outputs) {
    for (Index i = 0; i < out->rows() * out->cols() && fault.empty(); ++i) {
      const double entry = (*out)(i / out->cols(), i % out->cols());
      if (std::isfinite(entry)) continue;
      fault = out->label().text() + (std::isnan(entry) ? " has NaN" : " has inf");
    }
  }
}

void inspect_trajectory(Iterate& it) {
  if (it.trial.w.allFinite()) return;
  for (Index k = 0; k <= it.nlp->layout().horizon(); ++k) {
    const Slot& slot = it.nlp->layout().slots[k];
    Output x(it.nlp->label(k, k == 0 ? "x0" : "the state"), slot.x.of(it.trial.w));
    Output u(it.nlp->label(k, "the control"), slot.u.of(it.trial.w));
    inspect(it.fault, {&x, &u});
  }
}

void clear_values(const Layout& layout, Point& point) {
  point.cost = kUnwritten;
  point.rows.setConstant(layout.inequalities.end(), kUnwritten);
  point.costs.setConstant(layout.horizon() + 1, kUnwritten);
  point.next.setConstant(layout.trajectory_size, kUnwritten);
}

void clear_derivatives(const Layout& layout, Linearization& at) {
  at.gradient.setZero(layout.step_size);
  at.hessians.setZero(layout.hessians_size);
  at.jacobians.setZero(layout.jacobians_size);
}

/// Completes the trial's values with the defects and the sum of the costs.
void join_values(Iterate& it) {
  const Transcription& nlp = *it.nlp;
  const Layout& layout = nlp.layout();
  Point& at = it.trial;
  for (Index k = 0; k <= layout.horizon() && it.fault.empty(); ++k) {
    const Slot& slot = layout.slots[k];
    const Range next = next_state(layout, k);
    const double sum = at.costs[k] + segment(at.next, next).sum() + segment(at.rows, slot.h).sum() +
                       segment(at.rows, slot.g).sum();
    if (!std::isfinite(sum)) {
      Values values = values_of(nlp, k, at);
      Output cost(nlp.label(k, "cost"), Range{k, 1}.of(at.costs));
      inspect(it.fault, {&cost, &values.next, &values.h, &values.g});
    }
    if (k == layout.horizon() || !it.fault.empty()) break;
    Output defect(nlp.label(k + 1, "difference"), slot.defect.of(at.rows));
    nlp.stage(k + 1).difference(next.of(at.w), next.of(at.next), defect);
    if (!segment(at.rows, slot.defect).allFinite()) inspect(it.fault, {&defect});
  }
  if (it.fault.empty()) at.cost = at.costs.sum();
}

/// Makes a block symmetric. Its first `given` columns have nothing below their square.
void symmetrise(Eigen::Map<Matrix> hessian, Index given) {
  for (Index i = 0; i < hessian.rows(); ++i) {
    for (Index j = 0; j < i; ++j) {
      if (j >= given || i < given) hessian(j, i) = 0.5 * (hessian(j, i) + hessian(i, j));
      hessian(i, j) = hessian(j, i);
    }
  }
}

/// Turns the Jacobian of f into that of f ⊖ x⁺.
void differentiate_defect(Iterate& it, Index k, Matrix& d_to) {
  const Transcription& nlp = *it.nlp;
  const Slot& slot = nlp.layout().slots[k];
  const Range all{0, slot.defect.size};
  const Range next = next_state(nlp.layout(), k);
  auto d_from = defect_next_of(slot, it.trial_linearization.jacobians);
  d_from.diagonal().fill(-1);
  d_to.setIdentity(all.size, all.size);
  Output from = block_of(nlp.label(k + 1, "d_from"), d_from, all, all);
  Output to = block_of(nlp.label(k + 1, "d_to"), {d_to.data(), all.size, all.size}, all, all);
  nlp.stage(k + 1).difference_jacobians(next.of(it.trial.w), next.of(it.trial.next), from, to);
  if (!std::isfinite(d_from.sum() + d_to.sum())) inspect(it.fault, {&from, &to});

  const Index size = corner_size(d_to, 1);
  auto rows = jacobian_of(slot, it.trial_linearization.jacobians).topRows(size);
  rows = d_to.topLeftCorner(size, size).lazyProduct(rows).eval();
}

void join_derivatives(Iterate& it) {
  const Layout& layout = it.nlp->layout();
  Linearization& at = it.trial_linearization;
  const bool finite = std::isfinite(at.gradient.sum() + at.hessians.sum() + at.jacobians.sum());
  Matrix scratch;
  for (Index k = 0; k <= layout.horizon() && it.fault.empty(); ++k) {
    const Slot& slot = layout.slots[k];
    if (!finite) {
      Derivatives d = derivatives_of(*it.nlp, k, at);
      inspect(it.fault,
              {&d.lx, &d.lu, &d.fx, &d.fu, &d.hx, &d.hu, &d.gx, &d.gu, &d.lxx, &d.lxu, &d.luu});
    }
    symmetrise(hessian_of(slot, at.hessians), slot.dx.size);
    if (slot.defect_next.size > 0) differentiate_defect(it, k, scratch);
  }
}

/// A short move of each stage's i-th variable. Models are never called outside their bounds.
void choose_differences(Iterate& it, Index i) {
  const Layout& layout = it.nlp->layout();
  Vector lower, upper;
  it.nlp->limit_step(it.point.w, lower, upper);
  it.move.setZero(layout.step_size);
  for (const Slot& slot : layout.slots) {
    if (i >= slot.step().size) continue;
    const Index at = slot.dx.start + i;
    const bool in_tangent = slot.on_manifold && i < slot.dx.size;
    const double size = in_tangent ? 1 : it.point.w[slot.u.start + i - slot.dx.size];
    const double wanted = kDifference * std::max(1.0, std::abs(size));
    const double up = std::min(wanted, upper[at]);
    const double down = std::min(wanted, -lower[at]);
    it.move[at] = up >= down ? up : -down;
  }
}

bool has_hessian(const Iterate& it, Index k) {
  return it.nlp->stage(k).model().has_lagrangian_hessian();
}

}  // namespace

Models::Models(const Layout& layout, std::span<const Problem> problems, Workers& workers)
    : layout_(&layout), workers_(&workers), iterate_of_(problems.size()) {
  std::unordered_map<const Stage*, Index> known;
  for (const Problem& problem : problems) {
    for (const auto& stage : problem.stages) {
      const Stage& model = stage->model();
      const auto [entry, is_new] = known.try_emplace(&model, std::ssize(queues_));
      if (is_new) queues_.push_back({&model, model.thread_safe()});
      queue_of_.push_back(entry->second);
      thread_safe_ = thread_safe_ && stage->thread_safe();
    }
  }
}

void Models::serve(Need need, Iterates iterates) {
  for (Iterate* it : iterates) {
    it->fault.clear();
    iterate_of_[it->nlp->index()] = it;
  }
  if (need == Need::states || need == Need::rollout) {
    fill_in_states(iterates, need == Need::rollout);
  } else if (need == Need::values) {
    evaluate(iterates);
  } else if (need == Need::derivatives) {
    differentiate(iterates);
  } else {
    ask_for_hessians(iterates);
  }
}

void Models::fill_in_states(Iterates iterates, bool follow_dynamics) {
  for (Iterate* it : iterates) clear_values(*layout_, it->trial);
  for (Index k = 0; k < layout_->horizon(); ++k) {
    const Range here = layout_->slots[k].x;
    const Range next = next_state(*layout_, k);
    const bool can_stay = here.size == next.size;
    for (Iterate* it : iterates) {
      const bool finite = it->trial.w.segment(here.start, next.start - here.start).allFinite();
      if (finite && (follow_dynamics || !can_stay)) enqueue(*it, it->trial, k);
    }
    run_values();
    for (Iterate* it : iterates) {
      // The state stays where the dynamics blow up. That leaves a gap, which steps can close.
      Point& at = it->trial;
      const bool stays = can_stay && !(segment(at.next, next).array().abs() < kNoLimit).all();
      segment(at.w, next) = stays ? segment(at.w, here) : segment(at.next, next);
      it->nlp->clip(at.w, next);
    }
  }
}

void Models::evaluate(Iterates iterates) {
  for_each(iterates, [&](Iterate& it) {
    clear_values(*layout_, it.trial);
    if (it.move.size() > 0) it.nlp->advance(it.point.w, it.move, it.trial.w);
    inspect_trajectory(it);
  });
  for (Iterate* it : iterates) {
    for (Index k = 0; k <= layout_->horizon(); ++k) enqueue(*it, it->trial, k);
  }
  run_values();
  for_each(iterates, join_values);
}

void Models::differentiate(Iterates iterates) {
  for (Iterate* it : iterates) {
    clear_derivatives(*layout_, it->trial_linearization);
    for (Index k = 0; k <= layout_->horizon(); ++k) enqueue(*it, it->trial, k);
  }
  run_derivatives();
  for_each(iterates, join_derivatives);
}

void Models::ask_for_hessians(Iterates iterates) {
  std::vector<Iterate*> to_measure;
  for (Iterate* it : iterates) {
    it->hessians.setZero(layout_->hessians_size);
    for (Index k = 0; k <= layout_->horizon(); ++k) {
      if (has_hessian(*it, k)) {
        enqueue(*it, it->point, k);
      } else if (to_measure.empty() || to_measure.back() != it) {
        to_measure.push_back(it);
      }
    }
  }
  run(&Stage::lagrangian_hessian_batch, [&](Iterate& it, Index k, const auto& fill) {
    const Slot& slot = layout_->slots[k];
    const Range all{0, slot.step().size};
    const auto block = hessian_of(slot, it.hessians);
    Output out = block_of(it.nlp->label(k, "lagrangian_hessian"), block, all, all);
    fill(out);
  });
  if (!to_measure.empty()) measure_hessians(to_measure);

  // A second derivative may be missing where the first is not, as that of |x|^1.5 is at zero.
  for_each(iterates, [&](Iterate& it) {
    for (const Slot& slot : layout_->slots) {
      auto block = hessian_of(slot, it.hessians);
      symmetrise(block, 0);
      if (!std::isfinite(block.sum())) block = hessian_of(slot, it.linearization.hessians);
    }
  });
}

// The stages do not depend on each other, so one pass moves a variable of every stage. The first
// pass moves none: on a manifold the stored Jacobians are not the stages' own.
void Models::measure_hessians(Iterates iterates) {
  std::vector<Vector> unmoved(iterate_of_.size());
  const bool curved = std::ranges::any_of(layout_->slots, &Slot::on_manifold);
  for (const Iterate* it : iterates) {
    unmoved[it->nlp->index()] = lagrangian_gradient(*layout_, it->linearization, it->multipliers);
  }
  for (Index i = curved ? -1 : 0; i < layout_->widest; ++i) {
    const auto is_measured = [&](const Iterate& it, Index k) {
      const Range step = layout_->slots[k].step();
      return !has_hessian(it, k) && (i < 0 || (i < step.size && it.move[step.start + i] != 0));
    };
    for_each(iterates, [&](Iterate& it) {
      choose_differences(it, i < 0 ? layout_->widest : i);
      it.nlp->advance(it.point.w, it.move, it.trial.w);
      clear_derivatives(*layout_, it.trial_linearization);
    });
    for (Iterate* it : iterates) {
      for (Index k = 0; k <= layout_->horizon(); ++k) {
        if (is_measured(*it, k)) enqueue(*it, it->trial, k);
      }
    }
    run_derivatives();
    for_each(iterates, [&](Iterate& it) {
      const Vector gradient = lagrangian_gradient(*layout_, it.trial_linearization, it.multipliers);
      Vector& before = unmoved[it.nlp->index()];
      if (i < 0) before = gradient;
      for (Index k = 0; k <= layout_->horizon() && i >= 0; ++k) {
        if (!is_measured(it, k)) continue;
        const Slot& slot = layout_->slots[k];
        hessian_of(slot, it.hessians).row(i) =
            (segment(gradient, slot.step()) - segment(before, slot.step())) /
            it.move[slot.dx.start + i];
      }
    });
  }
}

void Models::enqueue(Iterate& iterate, const Point& point, Index k) {
  if (!iterate.fault.empty()) return;
  const Slot& slot = layout_->slots[k];
  const Index problem = iterate.nlp->index();
  const Index queue = queue_of_[(problem * std::ssize(layout_->slots)) + k];
  const Vector& y = iterate.multipliers;
  if (queues_[queue].nodes.empty()) waiting_.push_back(queue);
  queues_[queue].nodes.push_back({.problem = problem,
                                  .stage = k,
                                  .x = slot.x.of(point.w),
                                  .u = slot.u.of(point.w),
                                  .parameters = iterate.nlp->problem().parameters,
                                  .multipliers = {slot.defect.of(y), slot.h.of(y), slot.g.of(y)}});
}

void Models::run_values() {
  run(&Stage::evaluate_batch, [](Iterate& it, Index k, const auto& fill) {
    Values out = values_of(*it.nlp, k, it.trial);
    fill(out);
    it.trial.costs[k] = out.cost;
  });
}

void Models::run_derivatives() {
  run(&Stage::differentiate_batch, [](Iterate& it, Index k, const auto& fill) {
    Derivatives out = derivatives_of(*it.nlp, k, it.trial_linearization);
    fill(out);
  });
}

/// Empties the queues. write(iterate, stage, fill) hands `fill` the outputs of that stage.
template <class Out, class Write>
void Models::run(void (Stage::*method)(const Batch<Out>&) const, const Write& write) {
  const typename Batch<Out>::Writer writer = [&](const Node& node, const auto& fill) {
    Iterate& it = *iterate_of_[node.problem];
    guarded(it, [&] { write(it, node.stage, fill); });
  };
  Index total = 0;
  for (const Index i : waiting_) total += std::ssize(queues_[i].nodes);
  const Index share = 1 + (total / (kPartsPerThread * workers_->threads()));

  std::vector<std::pair<const Stage*, std::span<const Node>>> parts;
  for (const Index i : waiting_) {
    const std::span<const Node> nodes = queues_[i].nodes;
    if (!queues_[i].thread_safe || workers_->threads() == 1) {
      (queues_[i].model->*method)({nodes, writer});
      continue;
    }
    for (Index first = 0; first < std::ssize(nodes); first += share) {
      const Index size = std::min(share, std::ssize(nodes) - first);
      parts.emplace_back(queues_[i].model, nodes.subspan(first, size));
    }
  }
  workers_->for_each(std::ssize(parts), true,
                     [&](Index i) { (parts[i].first->*method)({parts[i].second, writer}); });
  for (const Index i : waiting_) queues_[i].nodes.clear();
  waiting_.clear();
}

template <class Work>
void Models::for_each(Iterates iterates, const Work& work) {
  workers_->for_each(std::ssize(iterates), thread_safe_,
                     [&](Index i) { guarded(*iterates[i], [&] { work(*iterates[i]); }); });
}

template <class Work>
void Models::guarded(Iterate& iterate, const Work& work) {
  try {
    work();
  } catch (const WrongShape& error) {
    const std::scoped_lock lock(faults_);
    if (!iterate.wrong_shape) iterate.fault = error.what();
    iterate.wrong_shape = true;
  }
}

}  // namespace pliant::sqp
