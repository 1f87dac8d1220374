// Between the caller's arrays and a state. A source says which problems of the batch are meant:
//
//     read<Real>(team, strided, count, put)    put(k, entry k) for this member's share
//     write(team, mask, array, size, get)      entry k = get(k), for the problems of the mask
#pragma once

#include <type_traits>

#include "kernels/core/qp.hpp"

namespace pliant::kernels::inline PLIANT_TARGET {

/// A run of entries in each problem.
template <class T>
struct Strided {
  const T* data;
  Index stride;
  Index batch_stride;
};

/// A status or a count as a number, and back.
template <class To, class From>
PLIANT_INLINE To convert(From value) {
  if constexpr (std::is_enum_v<To> || std::is_enum_v<From>) {
    return static_cast<To>(static_cast<std::int32_t>(value));
  } else {
    return static_cast<To>(value);
  }
}

/// The source of one problem.
struct One {
  Index problem;

  template <class Real, class Team, class T, class Put>
  PLIANT_INLINE void read(const Team& team, Strided<T> from, int count, Put put) const {
    const T* first = from.data + problem * from.batch_stride;
    for (const int k : share(team, count)) put(k, convert<Real>(first[k * from.stride]));
  }

  template <class Team, class T, class Get>
  PLIANT_INLINE void write(const Team& team, bool mask, T* array, int size, Get get) const {
    if (!mask) return;
    for (const int k : share(team, size)) array[problem * size + k] = convert<T>(get(k));
  }
};

/// into[position[k]] = entry k of the vector.
template <class Team, class Source, Scalar T, class Positions, class Real>
PLIANT_FN void read_vector(const Team& team, const Source& source, const VectorView<T>& view,
                           int count, Positions position, Real* into) {
  if (view.data == nullptr) {
    for (const int k : share(team, count)) into[position[k]] = Real(view.fill);
    return;
  }
  source.template read<Real>(team, Strided<T>{view.data, view.stride, view.batch_stride}, count,
                             [&](int k, Real entry) { into[position[k]] = entry; });
}

/// array[k] = from[position[k]]
template <class Team, class Source, Scalar T, class Positions, class Real>
PLIANT_FN void write_vector(const Team& team, const Source& source, Mask<Real> mask, T* array,
                            int count, Positions position, const Real* from) {
  // Adding zero turns −0, which may depend on the other lanes, into +0.
  source.write(team, mask, array, count, [&](int k) { return from[position[k]] + Real(0); });
}

/// One number of the problem, which every member reads.
template <class Real, class Source, class T>
PLIANT_FN Real read_number(const Source& source, const T* data, Index batch_stride) {
  Real number(0);
  source.template read<Real>(Solo<>{}, Strided<T>{data, 1, batch_stride}, 1,
                             [&](int /*k*/, Real entry) { number = entry; });
  return number;
}

/// put(number, entry) for this member's share of a matrix's entries.
template <class Real, class Team, class Source, Scalar T, class Put>
PLIANT_INLINE void read_entries(const Team& team, const Source& source, const MatrixView<T>& view,
                                Put put) {
  const bool one_run = view.sparse() || view.row_stride == view.cols * view.col_stride;
  const auto entries =
      static_cast<int>(view.sparse() ? view.pattern.entries : view.rows * view.cols);
  const int run = one_run ? entries : static_cast<int>(view.cols);
  const Index stride = view.sparse() ? 1 : view.col_stride;
  const T* data = view.data;
  for (int first = 0; first < entries; first += run, data += view.row_stride) {
    source.template read<Real>(team, Strided<T>{data, stride, view.batch_stride}, run,
                               [&](int k, Real entry) { put(first + k, entry); });
  }
}

/// Stores `factor` times each entry of a matrix in its slot.
template <class Team, class Source, Scalar T, class Entry>
PLIANT_FN void scatter_matrix(const Team& team, const Source& source, const MatrixView<T>& view,
                              const Destinations& to, Entry factor, Entry* values) {
  if (view.data == nullptr) return;
  const std::int32_t* slots = to.of;
  const auto add = [&](int slot, Entry entry) {
    if (slot < 0 && slot != Destinations::kNowhere) values[~slot] = values[~slot] + factor * entry;
  };
  const bool alone = team.size() == 1;
  read_entries<Entry>(team, source, view, [&](int k, Entry entry) {
    if (slots[k] >= 0) {
      values[slots[k]] = factor * entry;
    } else if (alone) {
      add(slots[k], entry);
    }
  });
  if (alone || to.repeats == 0) return;

  team.sync();
  const auto add_entry = [&](int k, Entry entry) { add(slots[k], entry); };
  if (to.repeats == 1) {
    read_entries<Entry>(team, source, view, add_entry);
  } else if (team.rank() == 0) {
    read_entries<Entry>(Solo<>{}, source, view, add_entry);
  }
}

/// Fills the storage of S. A barrier must follow.
template <class Team, class Source, Scalar T, class Entry>
PLIANT_FN void load_objective(const Team& team, const Source& source, const Problem<T>& problem,
                              const Placement& placement, Entry* values) {
  const Storage& storage = placement.q_storage;
  if (problem.Q.data == nullptr) {  // It has slots only beside a tangent's dQ.
    for (const int k : share(team, storage.slots)) values[k] = Entry(0);
    return;
  }
  for (const int k : share(team, storage.blanks)) values[storage.blank[k]] = Entry(0);
  scatter_matrix(team, source, problem.Q, placement.q, Entry(0.5), values);
}

/// Fills the storage of J. A barrier must follow.
template <class Team, class Source, Scalar T, class Entry>
PLIANT_FN void load_rows(const Team& team, const Source& source, const Problem<T>& problem,
                         const Placement& placement, Entry* values) {
  const Storage& storage = placement.j_storage;
  for (const int k : share(team, storage.blanks)) values[storage.blank[k]] = Entry(0);
  scatter_matrix(team, source, problem.A, placement.a, Entry(1), values);
  scatter_matrix(team, source, problem.G, placement.g, Entry(1), values);
}

/// A limit given as a T, made infinite if it stands for none.
template <Scalar T, class Real>
PLIANT_INLINE Real widened(Real limit) {
  return select(abs(limit) >= Real(T(kNoLimit)), limit * Real(kInfinity), limit);
}

/// Fills `stated` and gamma. Ends with a barrier.
template <class Qp, class Source, Scalar T>
PLIANT_FN void load_vectors(Qp& qp, const Source& source, const Shape& shape,
                            const Problem<T>& problem, const auto& placement) {
  using Real = typename Qp::Real;
  const Stated<Real>& stated = qp.stated;
  const int n = qp.sizes.n;
  const int rows = qp.sizes.rows;
  const auto m = static_cast<int>(shape.m);
  const auto read = [&](const VectorView<T>& of_a, const VectorView<T>& of_g,
                        const VectorView<T>& of_bounds, Real* into) {
    read_vector(qp.team, source, of_a, m, placement.row, into);
    read_vector(qp.team, source, of_g, rows - m, placement.row + m, into);
    if (qp.sizes.bounded)
      read_vector(qp.team, source, of_bounds, n, placement.variable, into + rows);
  };
  read_vector(qp.team, source, problem.c, n, placement.variable, stated.c);
  read(problem.b, problem.l, problem.lb, stated.lower);
  read(problem.b, problem.h, problem.ub, stated.upper);
  read(problem.eq_compliance, problem.ineq_compliance, T(0), stated.compliance);
  read(problem.eq_cap, problem.ineq_cap, T(kInfinity), stated.cap);
  const VectorView<T>& gamma = problem.gamma;
  qp.gamma =
      gamma.data ? read_number<Real>(source, gamma.data, gamma.batch_stride) : Real(gamma.fill);
  qp.team.sync();

  const auto widen = [](Real& limit) { limit = widened<T>(limit); };
  for (const int k : qp.each_row()) {
    const int i = k < rows ? placement.row[k] : k;
    widen(stated.cap[i]);
    if (k < m) continue;  // b is no limit: it means what it says.
    widen(stated.lower[i]);
    widen(stated.upper[i]);
  }
  qp.team.sync();
}

/// Fills x and z. Ends with a barrier.
template <class Qp, class Source, Scalar T>
PLIANT_FN void load_point(Qp& qp, const Source& source, const Shape& shape,
                          const WarmStart<T>& point, const auto& placement) {
  using Real = typename Qp::Real;
  const int n = qp.sizes.n;
  const int rows = qp.sizes.rows;
  const auto m = static_cast<int>(shape.m);
  read_vector(qp.team, source, point.x, n, placement.variable, qp.x);
  read_vector(qp.team, source, point.y, m, placement.row, qp.z);
  read_vector(qp.team, source, point.z, rows - m, placement.row + m, qp.z);
  if (qp.sizes.bounded)
    read_vector(qp.team, source, point.z_box, n, placement.variable, qp.z + rows);
  for (const int j : share(qp.team, n, padded(n))) qp.x[j] = qp.newton.dx[j] = Real(0);
  qp.team.sync();
}

}  // namespace pliant::kernels::inline PLIANT_TARGET
