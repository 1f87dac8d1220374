#include "src/validation.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "src/refuse.hpp"
#include "src/task_arrays.hpp"

namespace pliant {
namespace {

/// A size that several inputs must agree on, and the input that set it.
class Agreed {
 public:
  explicit Agreed(const char* unit) : unit_(unit) {}

  void expect(const char* name, Index size, const char* unit) {
    if (size < 0) refuse(name, " has ", size, " ", unit, "; a size cannot be negative");
    if (source_ == nullptr) {
      source_ = name;
      size_ = size;
    } else if (size != size_) {
      refuse(name, " has ", size, " ", unit, "; expected ", size_, ", the number of ", unit_,
             " in ", source_);
    }
  }

  [[nodiscard]] Index value_or(Index absent) const { return source_ ? size_ : absent; }

 private:
  const char* unit_;
  const char* source_ = nullptr;
  Index size_ = 0;
};

template <Scalar T>
void check_pattern(const char* name, const MatrixView<T>& matrix) {
  const Pattern& pattern = matrix.pattern;
  const Index outer = pattern.by_columns ? matrix.cols : matrix.rows;
  const Index inner = pattern.by_columns ? matrix.rows : matrix.cols;
  const char* outer_name = pattern.by_columns ? "column" : "row";
  if (pattern.starts[0] != 0) {
    refuse(name, "'s ", outer_name, " pointer starts at ", pattern.starts[0], "; expected 0");
  }
  for (Index i = 0; i < outer; ++i) {
    if (pattern.starts[i + 1] < pattern.starts[i]) {
      refuse(name, "'s ", outer_name, " pointer falls from ", pattern.starts[i], " to ",
             pattern.starts[i + 1], " at ", outer_name, " ", i, "; it must never decrease");
    }
  }
  if (pattern.starts[outer] != pattern.entries) {
    refuse(name, "'s ", outer_name, " pointer ends at ", pattern.starts[outer], "; expected ",
           pattern.entries, ", its number of stored entries");
  }
  if (pattern.entries > 0 && pattern.indices == nullptr) refuse(name, "'s indices are null");
  for (Index k = 0; k < pattern.entries; ++k) {
    if (pattern.indices[k] < 0 || pattern.indices[k] >= inner) {
      refuse(name, " has ", pattern.by_columns ? "row" : "column", " index ", pattern.indices[k],
             " at stored entry ", k, "; expected one from 0 to ", inner - 1);
    }
  }
}

/// Gathers the sizes of the inputs, one by one.
struct Sizes {
  Agreed count{"problems"};
  Agreed n{"variables"};
  Agreed m{"rows"};
  Agreed p{"rows"};

  void add_count(const char* name, Index items) {
    if (items != 1) count.expect(name, items, "problems");
  }

  template <Scalar T>
  void add(const char* name, const MatrixView<T>& matrix, Agreed& rows) {
    add_count(name, matrix.count);
    if (matrix.rows != 0 || matrix.cols != 0) n.expect(name, matrix.cols, "columns");
    if (matrix.rows != 0 || &rows != &n) rows.expect(name, matrix.rows, "rows");
    if (std::max(matrix.rows, matrix.cols) > kMaxDimension) {
      refuse(name, " is ", matrix.rows, " by ", matrix.cols, "; the limit is ", kMaxDimension,
             " variables and rows together");
    }
    const Index entries = stored_entries(matrix);
    if (entries > kMaxEntries) {
      refuse(name, " has ", entries, " entries in each problem; the limit is ", kMaxEntries);
    }
    if (matrix.data == nullptr && entries > 0 && matrix.count > 0) refuse(name, "'s data is null");
    if (matrix.sparse()) check_pattern(name, matrix);
  }

  template <Scalar T>
  void add(const char* name, const VectorView<T>& vector, Agreed& size) {
    add_count(name, vector.count);
    if (!vector.present() || (vector.filled && vector.size == 0)) return;
    size.expect(name, vector.size, "entries");
    if (vector.data == nullptr && !vector.filled && vector.count > 0) {
      refuse(name, "'s data is null");
    }
  }
};

template <Scalar T>
void check_blocks(const Problem<T>& problem) {
  const auto given = [](const VectorView<T>& vector) { return vector.size > 0; };
  if (problem.Q.rows != problem.Q.cols) {
    refuse("Q is ", problem.Q.rows, " by ", problem.Q.cols, "; expected a square matrix");
  }
  if (problem.A.rows > 0 && !problem.b.present()) refuse("A is given without b");
  if (problem.G.rows > 0 && !problem.h.present() && !problem.l.present()) {
    refuse("G is given without h or l");
  }
  if (!problem.A.present() && given(problem.b)) refuse("b is given without A");
  if (!problem.G.present() && given(problem.h)) refuse("h is given without G");
  if (!problem.G.present() && given(problem.l)) {
    refuse("l is given without G; the lower bound on x is lb");
  }
}

template <Scalar T>
void check_limits(const Problem<T>& problem, const Shape& shape) {
  if (shape.n == 0) refuse("the problem has no variables: Q and c are empty or absent");
  if (shape.count > kMaxProblems) {
    refuse("the batch has ", shape.count, " problems; the limit is ", kMaxProblems);
  }
  if (shape.n > kMaxDimension || shape.n + shape.m + shape.p > kMaxDimension) {
    refuse("the problem has ", shape.n, " variables and ", shape.m + shape.p,
           " rows; the limit is ", kMaxDimension, " together");
  }
  const bool sparse = problem.Q.sparse() || problem.A.sparse() || problem.G.sparse();
  if (!sparse && shape.n > kMaxDenseVariables) {
    refuse("the problem is dense and has ", shape.n, " variables; the limit is ",
           kMaxDenseVariables, ", unless Q, A or G is a sparse matrix");
  }
}

template <Scalar T>
VectorView<T> completed(VectorView<T> vector, Index size, T absent) {
  if (!vector.present()) vector = absent;
  vector.size = size;
  if (vector.count == 1) vector.batch_stride = 0;
  return vector;
}

template <Scalar T>
MatrixView<T> completed(MatrixView<T> matrix, Index rows, Index cols) {
  if (matrix.rows == 0) return {nullptr, rows, cols};
  if (matrix.count == 1) matrix.batch_stride = 0;
  return matrix;
}

void check_finite_and_not_negative(const char* name, double value) {
  if (!std::isfinite(value) || value < 0) {
    refuse(name, " is ", value, "; expected a finite number, zero or more");
  }
}

template <class Enum>
void check_enumerator(const char* name, Enum value, Enum last) {
  if (value > last) refuse(name, " is ", static_cast<int>(value), ", which names none");
}

}  // namespace

void check(const Settings& settings) {
  constexpr double kCoarsestData = 0.01;  // Above the ε of bfloat16.
  check_finite_and_not_negative("eps_abs", settings.eps_abs.value_or(0));
  check_finite_and_not_negative("eps_rel", settings.eps_rel.value_or(0));
  if (settings.eps_abs == 0 && settings.eps_rel == 0) {
    refuse("eps_abs and eps_rel are both 0; expected at least one to be positive");
  }
  if (const double eps = settings.data_eps.value_or(0); !(eps >= 0 && eps <= kCoarsestData)) {
    refuse("data_eps is ", eps, "; expected a number from 0 to ", kCoarsestData);
  }
  if (settings.max_iterations < 1) {
    refuse("max_iterations is ", settings.max_iterations, "; expected 1 or more");
  }
  if (settings.threads < 0) {
    refuse("threads is ", settings.threads, "; expected 1 or more, or 0 for every core");
  }
  if (const double seconds = settings.time_limit.value_or(1); !(seconds > 0)) {
    refuse("time_limit is ", seconds, "; expected a positive number of seconds");
  }
  if (settings.backend == Backend::cuda) refuse_time_limit(settings, "the CUDA backend");
  if (settings.backend == Backend::reference) refuse_time_limit(settings, "the reference backend");
  check_enumerator("backend", settings.backend, Backend::reference);
  check_enumerator("instruction_set", settings.instruction_set, InstructionSet::avx512);
  check_enumerator("cuda_path", settings.cuda_path, CudaPath::generic);
}

void refuse_time_limit(const Settings& settings, const char* solver) {
  if (!limits_time(settings)) return;
  refuse("time_limit is ", *settings.time_limit, ", but ", solver,
         " cannot stop on time; limit max_iterations instead");
}

template <Scalar T>
Criteria criteria_of(const Settings& settings) {
  constexpr bool kDouble = std::same_as<T, double>;
  const double data_eps = data_eps_of<T>(settings);
  const double least = 80 * settings.data_eps.value_or(0);  // As float's default is to its ε.
  return {.eps_abs = settings.eps_abs.value_or(std::max(kDouble ? 1e-8 : 1e-5, least)),
          .eps_rel = settings.eps_rel.value_or(std::max(kDouble ? 1e-9 : 1e-5, least)),
          .max_iterations = settings.max_iterations,
          .data_eps = data_eps};
}

template <Scalar T>
Shape shape_of(const Problem<T>& problem, const WarmStart<T>& warm_start) {
  check_blocks(problem);
  if (problem.gamma.filled) check_finite_and_not_negative("gamma", problem.gamma.fill);

  Sizes sizes;
  sizes.add("Q", problem.Q, sizes.n);
  sizes.add("c", problem.c, sizes.n);
  sizes.add("A", problem.A, sizes.m);
  sizes.add("b", problem.b, sizes.m);
  sizes.add("G", problem.G, sizes.p);
  sizes.add("h", problem.h, sizes.p);
  sizes.add("l", problem.l, sizes.p);
  sizes.add("lb", problem.lb, sizes.n);
  sizes.add("ub", problem.ub, sizes.n);
  sizes.add("eq_compliance", problem.eq_compliance, sizes.m);
  sizes.add("ineq_compliance", problem.ineq_compliance, sizes.p);
  sizes.add("eq_cap", problem.eq_cap, sizes.m);
  sizes.add("ineq_cap", problem.ineq_cap, sizes.p);
  sizes.add("warm_start.x", warm_start.x, sizes.n);
  sizes.add("warm_start.y", warm_start.y, sizes.m);
  sizes.add("warm_start.z", warm_start.z, sizes.p);
  sizes.add("warm_start.z_box", warm_start.z_box, sizes.n);

  const VectorView<T> gamma = one_per_problem(problem.gamma);
  if (gamma.size > 1) refuse("gamma has ", gamma.size, " entries for each problem; expected 1");
  Agreed one("entries");
  sizes.add("gamma", gamma, one);

  const Shape shape{.count = sizes.count.value_or(1),
                    .n = sizes.n.value_or(0),
                    .m = sizes.m.value_or(0),
                    .p = sizes.p.value_or(0)};
  check_limits(problem, shape);
  return shape;
}

template <Scalar T>
Problem<T> completed(const Problem<T>& problem, const Shape& shape) {
  constexpr T kInfinity = std::numeric_limits<T>::infinity();
  const auto [count, n, m, p] = shape;
  return {.Q = completed(problem.Q, n, n),
          .c = completed<T>(problem.c, n, 0),
          .A = completed(problem.A, m, n),
          .b = completed<T>(problem.b, m, 0),
          .G = completed(problem.G, p, n),
          .h = completed<T>(problem.h, p, kInfinity),
          .l = completed<T>(problem.l, p, -kInfinity),
          .lb = completed<T>(problem.lb, n, -kInfinity),
          .ub = completed<T>(problem.ub, n, kInfinity),
          .gamma = completed<T>(one_per_problem(problem.gamma), 1, 0),
          .eq_compliance = completed<T>(problem.eq_compliance, m, 1),
          .ineq_compliance = completed<T>(problem.ineq_compliance, p, 1),
          .eq_cap = completed<T>(problem.eq_cap, m, kInfinity),
          .ineq_cap = completed<T>(problem.ineq_cap, p, kInfinity)};
}

template <Scalar T>
Task<T> make_task(const Shape& shape, const Problem<T>& problem, const ResultView<T>& result,
                  const WarmStart<T>& warm_start, const Settings& settings) {
  const auto& [x, y, z, z_box] = warm_start;
  const Task<T> task{.shape = shape,
                     .problem = completed(problem, shape),
                     .start = {.x = completed<T>(x, shape.n, 0),
                               .y = completed<T>(y, shape.m, 0),
                               .z = completed<T>(z, shape.p, 0),
                               .z_box = completed<T>(z_box, shape.n, 0)},
                     .warm = x.present() || y.present() || z.present() || z_box.present(),
                     .result = result,
                     .criteria = criteria_of<T>(settings)};
  for_each_output(task, [&](const char* name, const void* array, Index size) {
    if (array == nullptr && shape.count * size > 0) refuse(name, " is null");
  });
  return task;
}

template Criteria criteria_of<float>(const Settings&);
template Criteria criteria_of<double>(const Settings&);
template Shape shape_of(const Problem<float>&, const WarmStart<float>&);
template Shape shape_of(const Problem<double>&, const WarmStart<double>&);
template Problem<float> completed(const Problem<float>&, const Shape&);
template Problem<double> completed(const Problem<double>&, const Shape&);
template Task<float> make_task(const Shape&, const Problem<float>&, const ResultView<float>&,
                               const WarmStart<float>&, const Settings&);
template Task<double> make_task(const Shape&, const Problem<double>&, const ResultView<double>&,
                                const WarmStart<double>&, const Settings&);

}  // namespace pliant
