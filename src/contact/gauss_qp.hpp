// The QP of a scene, and the way back from its answer.
#pragma once

#include <algorithm>
#include <limits>
#include <vector>

#include "src/contact/scene.hpp"

namespace pliant::contact {

/// Contiguous memory for what a scene's QP does not take from it: each world's c, h and compliance,
/// and its G, or one G if the scene shares its rows.
template <Scalar T>
struct QpArrays {
  T* c;
  T* G;
  T* h;
  T* compliance;
};

template <Scalar T>
void assemble_matrix(const Scene<T>& scene, Index world, T* G) {
  std::fill_n(G, scene.rows() * scene.n, 0);
  scene.for_each_edge(world, [&](Index contact, const Edge& edge) {
    const T slope = scene.slope(world, contact, edge);
    T* row = G + edge.row * scene.n;
    for (Index j = 0; j < scene.n; ++j) {
      row[j] = -scene.J(world, edge.normal, j);
      if (edge.sign != 0) row[j] -= slope * scene.J(world, edge.tangent, j);
    }
  });
}

template <Scalar T>
void assemble_vectors(const Scene<T>& scene, Index world, T* c, T* h, T* compliance) {
  const bool moving = scene.velocity.data != nullptr || scene.velocity.fill != 0;
  for (Index i = 0; i < scene.n; ++i) {
    T momentum = scene.force(world, i);
    for (Index j = 0; moving && j < scene.n; ++j) {
      momentum += scene.M(world, i, j) * scene.velocity(world, j);
    }
    c[i] = -momentum;
  }
  std::fill_n(h, scene.rows(), std::numeric_limits<T>::infinity());
  std::fill_n(compliance, scene.rows(), 1);
  scene.for_each_contact(world, [&](Index contact) {
    T bias = scene.bias(world, scene.normal_of(contact));
    if (moving) bias += scene.restitution(world, contact) * scene.normal_velocity(world, contact);
    // The edges are springs side by side; together they are as stiff as the contact.
    const T of_contact = scene.friction(world, contact) < 0 ? -1  // INVALID_INPUT
                                                            : scene.compliance(world, contact);
    scene.for_each_edge_of(contact, [&](const Edge& edge) {
      h[edge.row] = bias;
      if (edge.sign != 0) {
        h[edge.row] += scene.slope(world, contact, edge) * scene.bias(world, edge.tangent);
      }
      compliance[edge.row] = of_contact * static_cast<T>(scene.edges());
    });
  });
}

/// Q = M and c = −M p₀, with a row −(Jₙ ± μJₜ) p ≤ biasₙ ± μ·biasₜ for each edge of each pyramid.
/// The multiplier of a row is the force along its edge.
template <Scalar T>
void assemble(const Scene<T>& scene, const QpArrays<T>& qp) {
  const Index rows = scene.rows();
  for (Index world = 0; world < scene.matrices(); ++world) {
    assemble_matrix(scene, world, qp.G + world * rows * scene.n);
  }
  for (Index world = 0; world < scene.count; ++world) {
    assemble_vectors(scene, world, qp.c + world * scene.n, qp.h + world * rows,
                     qp.compliance + world * rows);
  }
}

/// That QP, in memory of its own.
template <Scalar T>
class GaussQp {
 public:
  /// The views last until the next call.
  Problem<T> assemble(const Scene<T>& scene) {
    const Index n = scene.n;
    const Index rows = scene.rows();
    c_.resize(scene.count * n);
    G_.resize(scene.matrices() * rows * n);
    h_.resize(scene.count * rows);
    compliance_.resize(scene.count * rows);
    contact::assemble(scene, {c_.data(), G_.data(), h_.data(), compliance_.data()});
    return {.Q = scene.mass,
            .c = {c_.data(), n, scene.count},
            .G = {G_.data(), rows, n, scene.matrices()},
            .h = {h_.data(), rows, scene.count},
            .gamma = scene.gamma,
            .ineq_compliance = {compliance_.data(), rows, scene.count}};
  }

 private:
  std::vector<T> c_, G_, h_, compliance_;
};

/// From the multipliers and violations of the QP's rows to the forces and violations of a Result.
template <Scalar T>
void read_answer(const Scene<T>& scene, const T* z, const T* row_violation, T* forces,
                 T* violations) {
  std::fill_n(forces, scene.count * scene.jacobian.rows, 0);
  std::fill_n(violations, scene.count * scene.contacts, 0);
  for (Index world = 0; world < scene.count; ++world) {
    T* force = forces + world * scene.jacobian.rows;
    T* violation = violations + world * scene.contacts;
    scene.for_each_edge(world, [&](Index contact, const Edge& edge) {
      const Index row = world * scene.rows() + edge.row;
      force[edge.normal] += z[row];
      force[edge.tangent] += scene.slope(world, contact, edge) * z[row];
      violation[contact] += row_violation[row] / static_cast<T>(scene.edges());
    });
  }
}

}  // namespace pliant::contact
