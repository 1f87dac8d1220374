// Pliant's C API, in C99: batches of convex QPs in host memory. Link with -lpliant_c.
//
// Zero is the default of every field. A struct that starts with `struct_size` may gain fields at
// its end: set that to its sizeof, and the program works with later libraries without recompiling.
// No function throws, and none keeps a pointer to its arguments, except `checkpoint_context`.
#ifndef PLIANT_PLIANT_H_
#define PLIANT_PLIANT_H_

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

// NOLINTBEGIN(modernize-use-using)

/// How a call ended. After any but PLIANT_OK, pliant_last_error says why.
typedef int32_t pliant_error;
enum {
  PLIANT_OK = 0,
  PLIANT_ERROR_ARGUMENT = 1,     ///< A wrong size, pointer, sparse pattern or setting.
  PLIANT_ERROR_MEMORY = 2,       ///< The solver stays usable.
  PLIANT_ERROR_INTERRUPTED = 3,  ///< By the checkpoint. The solver stays usable.
  PLIANT_ERROR_RUNTIME = 4       ///< Anything else, such as a GPU that is missing.
};

/// How one problem ended. Bad numbers are a status, and no error of the call.
enum {
  PLIANT_SOLVED = 0,          ///< The KKT conditions hold to tolerance, penalties included.
  PLIANT_RELAXED = 1,         ///< The rows conflict: x is the closest feasible solution.
  PLIANT_INFEASIBLE = 2,      ///< The hard rows conflict: x answers the problem with them shifted.
  PLIANT_UNBOUNDED = 3,       ///< The objective has no lower bound.
  PLIANT_NONCONVEX = 4,       ///< Q has negative curvature.
  PLIANT_INVALID_INPUT = 5,   ///< NaN, a misplaced infinity, crossed limits, or a negative weight.
  PLIANT_MAX_ITERATIONS = 6,  ///< The best finite iterate, with its true residuals.
  PLIANT_NUMERICAL_ERROR = 7  ///< The same, when more iterations would not have helped.
};

enum { PLIANT_DOUBLE = 0, PLIANT_FLOAT = 1 };
enum { PLIANT_BACKEND_AUTO = 0, PLIANT_BACKEND_CPU, PLIANT_BACKEND_CUDA, PLIANT_BACKEND_REFERENCE };
enum { PLIANT_SET_AUTO = 0, PLIANT_SET_BASELINE, PLIANT_SET_AVX2, PLIANT_SET_AVX512 };
enum {
  PLIANT_CUDA_PATH_AUTO = 0,
  PLIANT_CUDA_PATH_FUSED,
  PLIANT_CUDA_PATH_LIBRARY,
  PLIANT_CUDA_PATH_SPECIALISED,
  PLIANT_CUDA_PATH_GENERIC
};

typedef struct pliant_settings {
  size_t struct_size;
  /// Each residual must be within eps_abs + eps_rel · (its largest term). These are pointers
  /// because 0 is a valid choice; NULL takes the default of the problem's precision.
  const double* eps_abs;
  const double* eps_rel;
  const double* data_eps;   ///< The relative rounding of the inputs. NULL: the ε of their type.
  int32_t max_iterations;   ///< Factorisations for one problem. 0: 500.
  int32_t threads;          ///< 0: every core that the process may use.
  int32_t backend;          ///< PLIANT_BACKEND_...
  int32_t instruction_set;  ///< PLIANT_SET_...
  int32_t cuda_path;        ///< PLIANT_CUDA_PATH_...
  int32_t verbose;
  /// Called now and then on the calling thread. Anything but 0 ends the solve. It must not use
  /// the solver.
  int (*checkpoint)(void* context);
  void* checkpoint_context;
  double time_limit;  ///< Seconds for one pliant_solve, on the CPU backend. 0 or infinity: none.
} pliant_settings;

/// A vector for each problem. It is absent if `data` is NULL.
typedef struct pliant_vector {
  const void* data;
  int64_t batch_stride;  ///< Entries from one problem's vector to the next. 0: all share one.
  int32_t uniform;       ///< If not 0, a vector is one number, which stands for every entry.
} pliant_vector;

/// A matrix for each problem: dense, or sparse with one pattern. It is absent if all is zero.
typedef struct pliant_matrix {
  const void* data;      ///< The entries, or the stored ones in the pattern's order.
  int64_t batch_stride;  ///< Entries from one problem's matrix to the next. 0: all share one.
  /// If sparse: an offset for each row (column), and then the number of stored entries.
  const int32_t* starts;
  /// If sparse: each stored entry's column (row), in any order. Duplicates are summed.
  const int32_t* indices;
  int64_t leading_dimension;  ///< If dense: entries from a row (column) to the next. 0: no gaps.
  int32_t by_columns;         ///< If not 0, column-major or CSC; otherwise row-major or CSR.
} pliant_matrix;

/// minimise ½ xᵀQx + cᵀx   subject to   Ax = b,   l ≤ Gx ≤ h,   lb ≤ x ≤ ub
///
/// A limit of magnitude 1e20 or more is no limit. A row violated by v costs
/// v² / (2·gamma·compliance), and its multiplier never exceeds its cap.
typedef struct pliant_problem {
  size_t struct_size;
  int32_t precision;  ///< PLIANT_DOUBLE or PLIANT_FLOAT: the type of all inputs and outputs.
  int64_t count;      ///< Problems, at least 1.
  int64_t n;          ///< Variables.
  int64_t m;          ///< Rows of A.
  int64_t p;          ///< Rows of G.
  pliant_matrix Q;    ///< Both triangles, read as (Q + Qᵀ)/2. Absent means zero.
  pliant_vector c;
  pliant_matrix A;
  pliant_vector b;
  pliant_matrix G;
  pliant_vector h, l, lb, ub;
  pliant_vector gamma;                           ///< One entry. Absent means 0, the exact limit.
  pliant_vector eq_compliance, ineq_compliance;  ///< Absent means 1; 0 makes a row hard.
  pliant_vector eq_cap, ineq_cap;                ///< Absent means infinity.
} pliant_problem;

/// A guess at the solution, which may lie in the result that the solve overwrites.
typedef struct pliant_warm_start {
  size_t struct_size;
  pliant_vector x, y, z, z_box;
} pliant_warm_start;

/// The caller's memory for the answers. Each array holds one problem after another. Any but x and
/// status may be NULL. Signs: Qx + c + Aᵀy + Gᵀz + z_box = 0.
typedef struct pliant_result {
  size_t struct_size;
  void* x;               ///< count × n
  void* y;               ///< count × m
  void* z;               ///< count × p, positive at an upper limit, negative at a lower one
  void* z_box;           ///< count × n
  void* eq_violation;    ///< count × m: Ax − b
  void* ineq_violation;  ///< count × p: Gx − clip(Gx, l, h)
  int32_t* status;       ///< count, as are the rest
  int32_t* iterations;
  void* objective;  ///< ½ xᵀQx + cᵀx, with no penalties
  void* primal_residual;
  void* dual_residual;
  void* duality_gap;
} pliant_result;

/// Owns a workspace and threads, so that a repeated solve allocates nothing. Threads that share
/// one take turns.
typedef struct pliant_solver pliant_solver;

// NOLINTEND(modernize-use-using)

/// `settings` may be NULL. After an error, *solver is NULL.
pliant_error pliant_solver_create(const pliant_settings* settings, pliant_solver** solver);

/// `solver` may be NULL.
void pliant_solver_destroy(pliant_solver* solver);

/// `warm_start` may be NULL. After an error, the result's arrays hold no answer.
pliant_error pliant_solve(pliant_solver* solver, const pliant_problem* problem,
                          const pliant_warm_start* warm_start, const pliant_result* result);

/// Says why problem `index` ended as it did, and names the entry or the rows at fault. The result
/// must have its violations. *text lasts until this thread's next call of pliant_explain.
pliant_error pliant_explain(const pliant_solver* solver, const pliant_problem* problem,
                            const pliant_result* result, int64_t index, const char** text);

/// The message of this thread's latest error, which the next one overwrites. Never NULL.
const char* pliant_last_error(void);

/// Such as "SOLVED".
const char* pliant_status_name(int32_t status);

/// The library's version, as "major.minor.patch".
const char* pliant_version(void);

#ifdef __cplusplus
}
#endif

#endif  // PLIANT_PLIANT_H_
