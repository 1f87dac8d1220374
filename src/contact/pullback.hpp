// The chain rule through gauss_qp.hpp, from last step to first.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "pliant/solver.hpp"
#include "src/contact/scene.hpp"
#include "src/refuse.hpp"

namespace pliant::contact {

/// One part of a Gradient, which starts at zero and takes every world's terms.
template <Scalar T>
class Sum {
 public:
  Sum(const char* name, std::span<T> memory, const VectorView<T>& input)
      : Sum(name, memory, input.count, input.filled ? 1 : input.size) {}
  Sum(const char* name, std::span<T> memory, const MatrixView<T>& input)
      : Sum(name, memory, input.count, input.rows * input.cols) {}

  void add(Index world, Index entry, T term) const {
    if (memory_.empty()) return;
    memory_[(items_ == 1 ? 0 : world) * size_ + (size_ == 1 ? 0 : entry)] += term;
  }

 private:
  Sum(const char* name, std::span<T> memory, Index items, Index size)
      : memory_(memory), items_(items), size_(size) {
    if (!memory.empty() && std::ssize(memory) != items * size) {
      refuse(name, " has ", memory.size(), " entries; expected ", items, " × ", size);
    }
    std::ranges::fill(memory, 0);
  }

  std::span<T> memory_;
  Index items_;
  Index size_;
};

template <Scalar T>
class Pullback {
 public:
  void run(pliant::Solver& solver, const Scene<T>& scene, const Problem<T>& problem,
           const Result<T>& result, const Cotangent<T>& cotangent, const Gradient<T>& gradient) {
    const Sums sums{{"gradient.mass", gradient.mass, scene.mass},
                    {"gradient.jacobian", gradient.jacobian, scene.jacobian},
                    {"gradient.friction", gradient.friction, scene.friction},
                    {"gradient.compliance", gradient.compliance, scene.compliance},
                    {"gradient.force", gradient.force, scene.force},
                    {"gradient.bias", gradient.bias, scene.bias},
                    {"gradient.velocity", gradient.velocity, scene.velocity},
                    {"gradient.restitution", gradient.restitution, scene.restitution}};
    const bool matrix = !gradient.jacobian.empty() || !gradient.friction.empty();
    G_.resize(matrix ? problem.G.count * scene.rows() * scene.n : 0);
    c_.resize(scene.count * scene.n);
    h_.resize(scene.count * scene.rows());
    compliance_.resize(gradient.compliance.empty() ? 0 : h_.size());
    solver.vjp(problem, solution_of(result.qp, scene.smoothing), through_answer(scene, cotangent),
               {.Q = gradient.mass,
                .c = c_,
                .G = G_,
                .h = h_,
                .gamma = gradient.gamma,
                .ineq_compliance = compliance_});

    for (Index world = 0; world < scene.count; ++world) {
      // The data of a world without an answer may be NaN, which a factor of zero would not remove.
      const bool answered = has_derivative(result.qp.status[world]);
      const bool shared = problem.G.count == 1 && scene.count > 1;
      if (matrix && (shared ? world == 0 && any_answer(result) : answered)) {
        through_matrix(scene, world, sums);
      }
      if (!answered) continue;
      through_momentum(scene, world, sums);
      scene.for_each_edge(world, [&](Index contact, const Edge& edge) {
        through_row(scene, world, contact, edge, sums);
        if (cotangent.force.empty()) return;
        sums.friction.add(world, contact,
                          static_cast<T>(edge.sign) * result.qp.z[world * scene.rows() + edge.row] *
                              cotangent.force[world * scene.jacobian.rows + edge.tangent]);
      });
    }
  }

 private:
  struct Sums {
    Sum<T> mass, jacobian, friction, compliance, force, bias, velocity, restitution;
  };

  static bool any_answer(const Result<T>& result) {
    return std::ranges::any_of(result.qp.status, has_derivative);
  }

  pliant::Cotangent<T> through_answer(const Scene<T>& scene, const Cotangent<T>& cotangent) {
    const auto given = [&](const char* name, std::span<const T> part, Index size) {
      if (!part.empty() && std::ssize(part) != scene.count * size) {
        refuse(name, " has ", part.size(), " entries; expected ", scene.count, " × ", size);
      }
      return part.empty() ? VectorView<T>(T{0}) : VectorView<T>(part.data(), size, scene.count);
    };
    const auto motion = given("cotangent.motion", cotangent.motion, scene.n);
    const auto force = given("cotangent.force", cotangent.force, scene.jacobian.rows);
    const auto violation = given("cotangent.violation", cotangent.violation, scene.contacts);
    z_.assign(scene.count * scene.rows(), 0);
    violation_.assign(z_.size(), 0);
    for (Index world = 0; world < scene.count; ++world) {
      scene.for_each_edge(world, [&](Index contact, const Edge& edge) {
        const Index row = world * scene.rows() + edge.row;
        z_[row] = force(world, edge.normal) +
                  scene.slope(world, contact, edge) * force(world, edge.tangent);
        violation_[row] = violation(world, contact) / static_cast<T>(scene.edges());
      });
    }
    return {.x = motion,
            .z = {z_.data(), scene.rows(), scene.count},
            .ineq_violation = {violation_.data(), scene.rows(), scene.count}};
  }

  void through_matrix(const Scene<T>& scene, Index world, const Sums& sums) const {
    const Index n = scene.n;
    scene.for_each_edge(world, [&](Index contact, const Edge& edge) {
      for (Index j = 0; j < n; ++j) {
        const T entry = -G_[(world * scene.rows() + edge.row) * n + j];
        sums.jacobian.add(world, edge.normal * n + j, entry);
        sums.jacobian.add(world, edge.tangent * n + j, scene.slope(world, contact, edge) * entry);
        sums.friction.add(world, contact,
                          static_cast<T>(edge.sign) * scene.J(world, edge.tangent, j) * entry);
      }
    });
  }

  void through_momentum(const Scene<T>& scene, Index world, const Sums& sums) const {
    const Index n = scene.n;
    for (Index i = 0; i < n; ++i) {
      const T momentum = -c_[world * n + i];
      sums.force.add(world, i, momentum);
      for (Index j = 0; j < n; ++j) {
        sums.velocity.add(world, j, momentum * scene.M(world, i, j));
        sums.mass.add(world, i * n + j, momentum * scene.velocity(world, j) / 2);
        sums.mass.add(world, j * n + i, momentum * scene.velocity(world, j) / 2);
      }
    }
  }

  void through_row(const Scene<T>& scene, Index world, Index contact, const Edge& edge,
                   const Sums& sums) const {
    const Index row = world * scene.rows() + edge.row;
    if (!compliance_.empty()) {
      sums.compliance.add(world, contact, compliance_[row] * static_cast<T>(scene.edges()));
    }
    const T limit = h_[row];
    if (limit == 0) return;  // An edge that does not touch, whose bias may be infinite.
    sums.bias.add(world, edge.normal, limit);
    sums.bias.add(world, edge.tangent, limit * scene.slope(world, contact, edge));
    sums.friction.add(world, contact,
                      limit * static_cast<T>(edge.sign) * scene.bias(world, edge.tangent));
    sums.restitution.add(world, contact, limit * scene.normal_velocity(world, contact));
    const T rebound = limit * scene.restitution(world, contact);
    for (Index j = 0; j < scene.n; ++j) {
      sums.velocity.add(world, j, rebound * scene.J(world, edge.normal, j));
      sums.jacobian.add(world, edge.normal * scene.n + j, rebound * scene.velocity(world, j));
    }
  }

  std::vector<T> z_, violation_;           ///< The loss's gradient in the QP's outputs
  std::vector<T> c_, G_, h_, compliance_;  ///< and in its inputs.
};

}  // namespace pliant::contact
