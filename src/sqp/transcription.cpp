#include "src/sqp/transcription.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "pliant/problem.hpp"
#include "src/refuse.hpp"

namespace pliant::sqp {
namespace {

constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// Makes every "no limit" infinite, so that it stays none when the rows are shifted.
void widen_absent_limits(Vector& limits) {
  for (double& limit : limits) {
    if (std::abs(limit) >= kNoLimit) limit = std::copysign(kInfinity, limit);
  }
}

void check_length(const char* name, const Sequence& sequence, Index expected) {
  if (sequence.empty() || std::ssize(sequence) == expected) return;
  refuse("the guess has ", sequence.size(), " ", name, "; expected ", expected);
}

}  // namespace

Transcription::Transcription(const Layout& layout, const Problem& problem, Index index)
    : layout_(&layout),
      problem_(&problem),
      index_(index),
      lower_(Vector::Zero(layout.inequalities.end())),
      upper_(lower_),
      compliance_(lower_),
      w_lower_(Vector::Constant(layout.trajectory_size, -kInfinity)),
      w_upper_(-w_lower_) {
  segment(lower_, layout.inequalities).fill(-kInfinity);
}

void Transcription::read_limits(const ByCategory& compliance) {
  const std::vector<Slot>& slots = layout().slots;
  for (Index k = 0; k <= layout().horizon(); ++k) {
    const bool repeated =
        k > 0 && &stage(k) == &stage(k - 1) && slots[k].defect.size == slots[k - 1].defect.size;
    if (repeated) {
      repeat_limits(slots[k - 1], slots[k]);
    } else {
      read_stage_limits(k, compliance);
    }
  }
  segment(w_lower_, slots[0].x).fill(-kInfinity);
  segment(w_upper_, slots[0].x).fill(kInfinity);
  for (Vector* limits : {&lower_, &upper_, &w_lower_, &w_upper_}) widen_absent_limits(*limits);

  for (Index k = 0; k <= layout().horizon(); ++k) {
    find_bounded_states(k);
    for (Index i = 0; i < slots[k].u.size; ++i) {
      bounded_.push_back({slots[k].u.start + i, slots[k].du.start + i});
    }
  }
}

void Transcription::read_stage_limits(Index k, const ByCategory& compliance) {
  const Slot& slot = layout().slots[k];
  const bool last = k == layout().horizon();
  Limits limits{.u_lb{label(k, "u_lb"), slot.u.of(w_lower_)},
                .u_ub{label(k, "u_ub"), slot.u.of(w_upper_)},
                .g_lb{label(k, "g_lb"), slot.g.of(lower_)},
                .g_ub{label(k, "g_ub"), slot.g.of(upper_)},
                .dynamics_compliance{label(k, "dynamics_compliance"), slot.defect.of(compliance_)},
                .eq_compliance{label(k, "eq_compliance"), slot.h.of(compliance_)},
                .ineq_compliance{label(k, "ineq_compliance"), slot.g.of(compliance_)},
                .x_lb{label(k, "x_lb"), slot.x.of(w_lower_)},
                .x_ub{label(k, "x_ub"), slot.x.of(w_upper_)}};
  limits.dynamics_compliance.fill(compliance.dynamics);
  limits.eq_compliance.fill(last ? compliance.terminal : compliance.path_equalities);
  limits.ineq_compliance.fill(last ? compliance.terminal : compliance.path_inequalities);
  stage(k).limits(limits);
}

void Transcription::repeat_limits(const Slot& from, const Slot& to) {
  for (Vector* by_row : {&lower_, &upper_, &compliance_}) {
    for (const auto part : {&Slot::defect, &Slot::h, &Slot::g}) {
      segment(*by_row, to.*part) = segment(*by_row, from.*part);
    }
  }
  for (Vector* bounds : {&w_lower_, &w_upper_}) {
    for (const auto part : {&Slot::x, &Slot::u}) {
      segment(*bounds, to.*part) = segment(*bounds, from.*part);
    }
  }
}

// On a manifold, only entries to which integrate() adds an entry of dx can be bounded, such as a
// robot's joints. One step with all its entries different shows which those are.
void Transcription::find_bounded_states(Index k) {
  const Slot& slot = layout().slots[k];
  Vector x, probe, moved;
  for (Index i = 0; i < slot.x.size; ++i) {
    const Index entry = slot.x.start + i;
    if (w_lower_[entry] == -kInfinity && w_upper_[entry] == kInfinity) continue;
    Index direction = i;
    if (slot.on_manifold && probe.size() == 0) {
      const bool like_x0 = slot.x.size == std::ssize(problem_->x0);
      x = like_x0 ? Vector(Vector::Map(problem_->x0.data(), slot.x.size))
                  : Vector::Unit(slot.x.size, 0);
      probe = Vector::LinSpaced(slot.dx.size, 0.3, 0.7);
      moved = x;
      Output out(label(k, "integrate"), Range{0, slot.x.size}.of(moved));
      stage(k).integrate(Range{0, x.size()}.of(x), Range{0, probe.size()}.of(probe), out);
    }
    if (slot.on_manifold && (probe.array() - (moved[i] - x[i])).abs().minCoeff(&direction) > 1e-8) {
      refuse(label(k, "x_lb").text(), " or x_ub bounds entry ", i,
             ", to which integrate does not just add an entry of dx; make it an inequality");
    }
    bounded_.push_back({entry, slot.dx.start + direction});
  }
}

std::string Transcription::senseless_limit() const {
  const auto crossed = [](const Vector& lower, const Vector& upper, Range part) {
    const auto low = segment(lower, part).array();
    const auto high = segment(upper, part).array();
    return !(low <= high && low < kInfinity && high > -kInfinity).all();
  };
  const auto negative = [&](Range part) {
    const auto entries = segment(compliance_, part).array();
    return !(entries >= 0 && entries < kInfinity).all();
  };
  for (Index k = 0; k <= layout().horizon(); ++k) {
    const Slot& slot = layout().slots[k];
    const auto no_room = [&](const char* name) {
      return label(k, name).text() + " leave no value, or have NaN";
    };
    const auto senseless = [&](const char* name) {
      return label(k, name).text() + " is negative or not finite";
    };
    if (crossed(w_lower_, w_upper_, slot.x)) return no_room("x_lb and x_ub");
    if (crossed(w_lower_, w_upper_, slot.u)) return no_room("u_lb and u_ub");
    if (crossed(lower_, upper_, slot.g)) return no_room("g_lb and g_ub");
    if (negative(slot.defect)) return senseless("dynamics_compliance");
    if (negative(slot.h)) return senseless("eq_compliance");
    if (negative(slot.g)) return senseless("ineq_compliance");
  }
  return {};
}

Vector Transcription::read(const Guess& guess) const {
  const Index horizon = layout().horizon();
  check_length("states", guess.xs, horizon + 1);
  check_length("controls", guess.us, horizon);

  Vector w = Vector::Zero(layout().trajectory_size);
  for (Index k = 0; k <= horizon; ++k) {
    const Slot& slot = layout().slots[k];
    if (!guess.xs.empty()) Output(label(k, "the guessed state"), slot.x.of(w)) = guess.xs[k];
    if (k == horizon || guess.us.empty()) continue;
    Output(label(k, "the guessed control"), slot.u.of(w)) = guess.us[k];
  }
  std::ranges::copy(problem_->x0, w.begin());
  clip(w, {0, w.size()});
  return w;
}

void Transcription::clip(Vector& w, Range part) const {
  for (Index i = part.start; i < part.end(); ++i) {
    w[i] = std::min(std::max(w[i], w_lower_[i]), w_upper_[i]);  // NaN stays NaN
  }
}

void Transcription::advance(const Vector& w, const Vector& step, Vector& out) const {
  out = w;
  for (Index k = 0; k <= layout().horizon(); ++k) {
    const Slot& slot = layout().slots[k];
    segment(out, slot.u) += segment(step, slot.du);
    if (segment(step, slot.dx).isZero(0)) continue;
    Output state(label(k, "integrate"), slot.x.of(out));
    stage(k).integrate(slot.x.of(w), slot.dx.of(step), state);
  }
  clip(out, {0, out.size()});
}

void Transcription::limit_step(const Vector& w, Vector& lower, Vector& upper) const {
  lower.setConstant(layout().step_size, -kInfinity);
  upper.setConstant(layout().step_size, kInfinity);
  for (const auto [entry, direction] : bounded_) {
    lower[direction] = w_lower_[entry] - w[entry];
    upper[direction] = w_upper_[entry] - w[entry];
  }
}

Vector multiply(const Layout& layout, const Vector& jacobians, const Vector& step) {
  Vector change(layout.inequalities.end());
  for (Index k = 0; k <= layout.horizon(); ++k) {
    const Slot& slot = layout.slots[k];
    const auto jacobian = jacobian_of(slot, jacobians);
    const auto d = segment(step, slot.step());
    for (Index i = 0; i < slot.rows(); ++i) change[slot.row(i)] = jacobian.row(i).dot(d);
    if (k == layout.horizon()) break;

    const auto next = segment(step, layout.slots[k + 1].dx);
    if (slot.defect_next.size == 0) {
      segment(change, slot.defect) -= next;
    } else {
      segment(change, slot.defect) += defect_next_of(slot, jacobians).lazyProduct(next);
    }
  }
  return change;
}

Vector lagrangian_gradient(const Layout& layout, const Linearization& at,
                           const Vector& multipliers) {
  Vector gradient = at.gradient;
  for (const Slot& slot : layout.slots) {
    const auto jacobian = jacobian_of(slot, at.jacobians);
    for (Index i = 0; i < slot.rows(); ++i) {
      segment(gradient, slot.step()) += multipliers[slot.row(i)] * jacobian.row(i).transpose();
    }
  }
  return gradient;
}

Index corner_size(const Eigen::Ref<const Matrix>& matrix, double diagonal) {
  for (Index i = matrix.rows() - 1; i >= 0; --i) {
    const bool plain = matrix.row(i).head(i).isZero(0) && matrix.col(i).head(i).isZero(0);
    if (!plain || matrix(i, i) != diagonal) return i + 1;
  }
  return 0;
}

double quadratic_form(const Layout& layout, const Vector& hessians, const Vector& step) {
  double sum = 0;
  for (const Slot& slot : layout.slots) {
    const auto d = segment(step, slot.step());
    sum += d.dot(hessian_of(slot, hessians).lazyProduct(d));
  }
  return sum;
}

}  // namespace pliant::sqp
