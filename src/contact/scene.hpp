#pragma once

#include <algorithm>

#include "pliant/contact.hpp"

namespace pliant::contact {

/// One edge of a friction pyramid: the contact's normal, plus `sign` · friction times a tangent.
struct Edge {
  Index row = 0;      ///< Of the QP.
  Index normal = 0;   ///< Rows of the Jacobian.
  Index tangent = 0;  ///< Without friction, the normal again, with a sign of 0.
  int sign = 0;
};

/// The inputs of one call, checked, and readable at any world and entry.
///
/// Both kinds of call are the one QP with M p₀ = force + M · velocity and a normal's bias raised
/// by restitution · J · velocity: what the caller's kind lacks is zero.
template <Scalar T>
struct Scene : Worlds<T>, Load<T>, Impact<T> {
  Scene(const Worlds<T>& worlds, const Load<T>& load, const Impact<T>& impact);

  Index count = 1;  ///< Worlds.
  Index n = 0;      ///< Degrees of freedom.
  Index contacts = 0;

  [[nodiscard]] Index edges() const { return std::max<Index>(1, 2 * this->tangents); }
  [[nodiscard]] Index rows() const { return contacts * edges(); }
  [[nodiscard]] Index normal_of(Index contact) const { return contact * (1 + this->tangents); }

  /// Whether one G serves all worlds.
  [[nodiscard]] bool shares_rows() const {
    return this->jacobian.count == 1 && this->friction.count == 1 && this->active.count == 1 &&
           count > 0;
  }
  [[nodiscard]] Index matrices() const { return shares_rows() ? 1 : count; }

  /// Calls visit(contact) for each one that `world` has.
  void for_each_contact(Index world, auto visit) const {
    for (Index contact = 0; contact < contacts; ++contact) {
      if (this->active(world, contact) != 0) visit(contact);
    }
  }

  /// Calls visit(edge) for every edge of a contact.
  void for_each_edge_of(Index contact, auto visit) const {
    const Index normal = normal_of(contact);
    if (this->tangents == 0) visit(Edge{contact, normal, normal, 0});
    for (Index e = 0; e < 2 * this->tangents; ++e) {
      visit(Edge{contact * edges() + e, normal, normal + 1 + e / 2, e % 2 ? -1 : 1});
    }
  }

  /// Calls visit(contact, edge) for every edge that `world` has.
  void for_each_edge(Index world, auto visit) const {
    for_each_contact(world, [&](Index contact) {
      for_each_edge_of(contact, [&](const Edge& edge) { visit(contact, edge); });
    });
  }

  /// The weight of the tangent in an edge.
  [[nodiscard]] T slope(Index world, Index contact, const Edge& edge) const {
    return edge.sign == 0 ? 0 : static_cast<T>(edge.sign) * this->friction(world, contact);
  }

  [[nodiscard]] T J(Index world, Index i, Index j) const { return at(this->jacobian, world, i, j); }
  [[nodiscard]] T M(Index world, Index i, Index j) const {
    return (at(this->mass, world, i, j) + at(this->mass, world, j, i)) / 2;
  }

  /// A contact's velocity along its normal, before an impact.
  [[nodiscard]] T normal_velocity(Index world, Index contact) const {
    T sum = 0;
    for (Index j = 0; j < n; ++j) sum += J(world, normal_of(contact), j) * this->velocity(world, j);
    return sum;
  }

 private:
  static T at(const MatrixView<T>& matrix, Index world, Index i, Index j) {
    return matrix.data[world * matrix.batch_stride + i * matrix.row_stride + j * matrix.col_stride];
  }
};

extern template struct Scene<float>;
extern template struct Scene<double>;

}  // namespace pliant::contact
