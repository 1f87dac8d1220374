// Moves one problem between the caller's arrays and the direct pass. Like passes.cpp, it is
// compiled once for each instruction set.
#include "src/cpu/direct.hpp"

#include <new>

#include "src/cpu/pack.hpp"

#include "kernels/core/transfer.hpp"
#include "kernels/direct/direct.hpp"

namespace pliant::cpu::PLIANT_TARGET {
namespace {

using namespace kernels;
using Wide = Pack<double>;
constexpr int kLanes = Wide::kLanes;

constexpr auto kAsGiven = [](auto entries) { return entries; };

/// A matrix with contiguous rows.
template <Scalar T>
struct Rows {
  const T* data;
  Index stride;
  int count;
  int columns;

  /// Tile (p, q), with zeros past the edges.
  [[nodiscard]] PLIANT_INLINE TiledRows<Wide>::Square tile(int p, int q) const {
    TiledRows<Wide>::Square square;
    const T* first = data + (Index{kLanes} * p * stride) + (kLanes * q);
    const int height = count - (kLanes * p);
    const int width = columns - (kLanes * q);
    if (height >= kLanes && width >= kLanes) {
      unrolled<kLanes>(
          [&](int a) { square.rows[a] = Wide::load_exactly(first + (a * stride), kLanes); });
    } else {
      unrolled<kLanes>([&](int a) {
        square.rows[a] = a < height ? Wide::load_exactly(first + (a * stride), width) : Wide(0);
      });
    }
    return square;
  }
};

template <Scalar T>
class Workspace {
 public:
  Workspace(const Task<T>& task, const Sizes& sizes, DirectHost host, Arena& arena)
      : task_(task),
        n_(sizes.n),
        m_(static_cast<int>(task.shape.m)),
        p_(sizes.rows - m_),
        first_of_g_(width_of<Wide>(m_)),
        may_have_caps_(sizes.capped),
        budget_(host.budget),
        direct_(arena, {width_of<Wide>(n_), first_of_g_ + width_of<Wide>(p_), sizes.bounded}, n_,
                task.shape.count > 1 && task.problem.Q.batch_stride == 0, host),
        staging_(arena.take<T>(std::size_t{1} * n_ * (n_ > sizes.rows ? n_ : sizes.rows))) {
    direct_.state.qp.criteria = task.criteria;
    direct_.state.qp.single_precision = std::is_same_v<T, float>;
  }

  bool solve(Index problem) {
    problem_ = problem;
    load_vectors();
    has_vectors_ = true;
    if ((may_have_caps_ && has_caps()) || !direct_.suits(budget_)) return false;
    load_objective();
    load_rows();
    has_matrices_ = true;
    if (!rows_are_finite_) return false;
    if (!direct_.solve()) {
      if (!direct_.was_late()) return false;
      direct_.offer(/*first=*/true);
      load_start();
      if (!direct_.offer(/*first=*/false)) return false;
    }
    store();
    return true;
  }

 private:
  /// Whether the last problem left this input in place.
  [[nodiscard]] bool has(const VectorView<T>& view) const {
    return has_vectors_ && view.batch_stride == 0;
  }
  [[nodiscard]] bool has(const MatrixView<T>& view) const {
    return has_matrices_ && view.batch_stride == 0;
  }

  [[nodiscard]] bool has_caps() const {
    const auto& qp = direct_.state.qp;
    Mask<Wide> found = everywhere<Wide>(false);
    for (const int i : qp.each_row()) found = found || qp.stated.cap[i] != Wide(kInfinity);
    return any(found);
  }

  Rows<T> rows_of(const MatrixView<T>& view) const {
    const auto count = static_cast<int>(view.rows);
    if (count == 0) return {};
    const T* data = view.data + (problem_ * view.batch_stride);
    if (!view.sparse() && view.col_stride == 1) return {data, view.row_stride, count, n_};

    const auto staged = [&](Index i, Index j) -> T& { return staging_[(i * n_) + j]; };
    for (int i = 0; i < count; ++i) {
      for (int j = 0; j < n_; ++j) {
        staged(i, j) = view.sparse() ? 0 : data[(i * view.row_stride) + (j * view.col_stride)];
      }
    }
    const Pattern& pattern = view.pattern;
    for (int line = 0; view.sparse() && line < (pattern.by_columns ? n_ : count); ++line) {
      for (int k = pattern.starts[line]; k < pattern.starts[line + 1]; ++k) {
        const int other = pattern.indices[k];
        (pattern.by_columns ? staged(other, line) : staged(line, other)) += data[k];
      }
    }
    return {staging_, n_, count, n_};
  }

  PLIANT_STEP void load_objective() {
    MatrixView<T> view = task_.problem.Q;
    if (has(view)) return;
    if (!view.sparse() && view.row_stride == 1) {  // Its transpose means the same.
      view.row_stride = view.col_stride;
      view.col_stride = 1;
    }
    const Rows<T> rows = rows_of(view);
    const Matrix<Wide> q = direct_.system.q;
    for (int p = 0; p < q.width; ++p) {
      for (int right = p; right < q.width; ++right) {
        auto sum = rows.tile(right, p);
        Wide::transpose(sum.rows);
        const auto other = rows.tile(p, right);
        unrolled<kLanes>([&](int a) { sum.rows[a] = Wide(0.5) * (sum.rows[a] + other.rows[a]); });
        q.set_symmetric(p, right, sum.rows);
      }
    }
    for (int j = n_; j < kLanes * q.width; ++j) set_entry(q[j], j, 1.0);
    direct_.system.read_diagonal(direct_.state.qp);
  }

  PLIANT_STEP void load_rows() {
    const Problem<T>& problem = task_.problem;
    if (has(problem.A) && has(problem.G)) return;
    Wide total(0);
    int band = 0;
    for (const MatrixView<T>* view : {&problem.A, &problem.G}) {
      const Rows<T> rows = rows_of(*view);
      for (int p = 0; kLanes * p < rows.count; ++p, ++band) {
        total = total + direct_.system.j.load_band(band, [&](int q) { return rows.tile(p, q); });
      }
    }
    rows_are_finite_ = !any(!finite(total));
  }

  /// change(entries) of a vector, and then `padding`.
  template <class Change>
  PLIANT_INLINE void read(const VectorView<T>& view, int count, double padding, Wide* into,
                          Change change) const {
    if (count == 0) return;
    const int last = width_of<Wide>(count) - 1;
    if (view.data == nullptr) {
      fill(into, last + 1, Wide(change(double{view.fill})));
    } else if (view.stride == 1) {
      const T* data = view.data + (problem_ * view.batch_stride);
      const T* next = problem_ + 1 < task_.shape.count ? data + view.batch_stride : data;
      for (int k = 0; k < last; ++k) {
        __builtin_prefetch(next + (kLanes * k));
        into[k] = change(Wide::load_exactly(data + (kLanes * k), kLanes));
      }
      __builtin_prefetch(next + count - 1);
      into[last] = change(Wide::load_exactly(data + (kLanes * last), count - (kLanes * last)));
    } else {
      into[last] = Wide(0);
      for (int i = 0; i < count; ++i) entries(into)[i] = view(problem_, i);
      for (int k = 0; k <= last; ++k) into[k] = change(into[k]);
    }
    into[last] = select(indices<Wide>(last) < Wide(count), into[last], Wide(padding));
  }

  PLIANT_STEP void load_vectors() {
    const Problem<T>& problem = task_.problem;
    auto& qp = direct_.state.qp;
    const Stated<Wide>& stated = qp.stated;
    const int of_bounds = qp.sizes.rows;
    const int bounds = qp.sizes.bounded ? n_ : 0;

    const auto number = [&](const VectorView<T>& view, int count, double padding, Wide* into) {
      if (!has(view)) read(view, count, padding, into, kAsGiven);
    };
    const auto limit = [&](const VectorView<T>& view, int count, double padding, Wide* into) {
      if (!has(view)) read(view, count, padding, into, [](auto a) { return widened<T>(a); });
    };
    number(problem.c, n_, 0, stated.c);
    number(problem.b, m_, -kInfinity, stated.lower);
    number(problem.b, m_, kInfinity, stated.upper);
    limit(problem.l, p_, -kInfinity, stated.lower + first_of_g_);
    limit(problem.h, p_, kInfinity, stated.upper + first_of_g_);
    limit(problem.lb, bounds, 0, stated.lower + of_bounds);
    limit(problem.ub, bounds, 0, stated.upper + of_bounds);
    number(problem.eq_compliance, m_, 0, stated.compliance);
    number(problem.ineq_compliance, p_, 0, stated.compliance + first_of_g_);
    limit(problem.eq_cap, m_, kInfinity, stated.cap);
    limit(problem.ineq_cap, p_, kInfinity, stated.cap + first_of_g_);
    if (!has_vectors_) {
      fill(stated.compliance + of_bounds, width_of<Wide>(bounds), Wide(0));
      fill(stated.cap + of_bounds, width_of<Wide>(bounds), Wide(kInfinity));
    }
    qp.gamma = Wide(problem.gamma(problem_, 0));
    qp.status = Wide(kUndecided);
    qp.open = qp.convex = qp.curved = everywhere<Wide>(true);

    load_start();
  }

  void load_start() {
    auto& qp = direct_.state.qp;
    const int bounds = qp.sizes.bounded ? n_ : 0;
    const int of_bounds = qp.sizes.rows;
    fill(qp.x, qp.sizes.n, Wide(0));
    if (!task_.warm) return fill(qp.z, qp.sizes.limited_rows(), Wide(0));
    read(task_.start.x, n_, 0, qp.x, kAsGiven);
    read(task_.start.y, m_, 0, qp.z, kAsGiven);
    read(task_.start.z, p_, 0, qp.z + first_of_g_, kAsGiven);
    read(task_.start.z_box, bounds, 0, qp.z + of_bounds, kAsGiven);
  }

  PLIANT_STEP void store() {
    const ResultView<T>& result = task_.result;
    const Sizes& sizes = direct_.state.qp.sizes;
    const Answer<Wide>& answer = direct_.state.stages;
    const auto write = [&](T* array, int count, const Wide* from) {
      T* to = array + (problem_ * count);
      // Adding zero turns −0 into +0.
      for (int k = 0; kLanes * k < count; ++k) {
        (from ? from[k] + Wide(0) : Wide(0)).store_exactly(to + (kLanes * k), count - (kLanes * k));
      }
    };
    write(result.x, n_, answer.point.x);
    write(result.y, m_, answer.point.z);
    write(result.z, p_, answer.point.z + first_of_g_);
    write(result.z_box, n_, sizes.bounded ? answer.point.z + sizes.rows : nullptr);
    write(result.eq_violation, m_, answer.violation);
    write(result.ineq_violation, p_, answer.violation + first_of_g_);
    const auto number = [&](T* array, Wide a) { array[problem_] = static_cast<T>(a.lane(0) + 0); };
    number(result.objective, answer.report.objective);
    number(result.primal_residual, answer.report.primal);
    number(result.dual_residual, answer.report.dual);
    number(result.duality_gap, answer.report.gap);
    result.status[problem_] = convert<Status>(direct_.state.qp.status.lane(0));
    result.iterations[problem_] = direct_.iterations();
  }

  const Task<T>& task_;
  int n_;
  int m_;
  int p_;
  int first_of_g_;  ///< The rows of G begin a wide number of their own.
  bool may_have_caps_;
  double budget_;
  Direct<Wide, DirectHost> direct_;
  T* staging_;  ///< For a matrix whose rows are not contiguous.
  Index problem_ = 0;
  bool has_vectors_ = false;
  bool has_matrices_ = false;
  bool rows_are_finite_ = false;
};

template <Scalar T>
std::size_t bytes(const Task<T>& task, const Sizes& sizes) {
  Arena arena;
  arena.take<Workspace<T>>(1);
  const Workspace<T> measured(task, sizes, {}, arena);
  return arena.used();
}

template <Scalar T>
void begin(const Task<T>& task, const Sizes& sizes, DirectHost host, std::byte* workspace) {
  Arena arena(workspace);
  new (arena.take<Workspace<T>>(1)) Workspace<T>(task, sizes, host, arena);
}

template <Scalar T>
bool solve(std::byte* workspace, Index problem) {
  return reinterpret_cast<Workspace<T>*>(workspace)->solve(problem);
}

}  // namespace

const DirectPasses kDirect{{bytes<float>, begin<float>, solve<float>},
                           {bytes<double>, begin<double>, solve<double>}};

}  // namespace pliant::cpu::PLIANT_TARGET
