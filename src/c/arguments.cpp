#include "src/c/arguments.hpp"

#include <algorithm>
#include <cstddef>
#include <cstring>
#include <optional>
#include <span>
#include <type_traits>
#include <utility>

#include "src/refuse.hpp"

namespace pliant::c {
namespace {

// Where each struct ended when it was first released. These stay when fields are added.
constexpr std::size_t kLeastSettings =
    offsetof(pliant_settings, checkpoint_context) + sizeof(void*);
constexpr std::size_t kLeastProblem = offsetof(pliant_problem, ineq_cap) + sizeof(pliant_vector);
constexpr std::size_t kLeastStart = offsetof(pliant_warm_start, z_box) + sizeof(pliant_vector);
constexpr std::size_t kLeastResult = offsetof(pliant_result, duality_gap) + sizeof(void*);

/// A size beyond this was never set, and is no licence to read that far.
constexpr std::size_t kLargestStruct = 4096;

/// Fields that the caller does not know are zero. Those that this release does not know must be.
template <class Struct>
Struct as_known(const char* name, const Struct* given, std::size_t least) {
  if (given == nullptr) refuse(name, " is null");
  const std::size_t size = given->struct_size;
  if (size < least || size > kLargestStruct) {
    refuse(name, "'s struct_size is ", size, "; expected sizeof(pliant_", name, ")");
  }
  Struct known{};
  const std::span bytes(reinterpret_cast<const unsigned char*>(given), size);
  const std::size_t common = std::min(size, sizeof known);
  std::memcpy(&known, given, common);
  if (std::ranges::any_of(bytes.subspan(common), [](unsigned char byte) { return byte != 0; })) {
    refuse(name, " sets a field that this release of Pliant does not have");
  }
  return known;
}

void check_range(const char* name, Index value, Index least, Index most) {
  if (value < least || value > most) {
    refuse(name, " is ", value, "; expected a number from ", least, " to ", most);
  }
}

/// C++ refuses a number that names nothing, if it gets there unchanged.
template <class Enum>
Enum enumerator(const char* name, std::int32_t value) {
  if (!std::in_range<std::underlying_type_t<Enum>>(value)) {
    refuse(name, " is ", value, ", which names none");
  }
  return static_cast<Enum>(value);
}

std::optional<double> if_given(const double* number) {
  return number != nullptr ? std::optional(*number) : std::nullopt;
}

/// One of the problem's sizes, and its name.
struct Size {
  const char* name;
  Index value;

  /// A size that was forgotten would drop rows without a word.
  void expect_some_for(const char* input) const {
    if (value == 0) refuse(input, " is given, but ", name, " is 0");
  }
};

template <Scalar T>
VectorView<T> view_of(const char* name, const pliant_vector& given, Size size, Index count) {
  if (given.data == nullptr) return {};
  size.expect_some_for(name);
  VectorView<T> view(static_cast<const T*>(given.data), size.value,
                     given.batch_stride == 0 ? 1 : count);
  view.batch_stride = given.batch_stride;
  view.stride = given.uniform != 0 ? 0 : 1;
  return view;
}

template <Scalar T>
MatrixView<T> view_of(const char* name, const pliant_matrix& given, Size rows, Index cols,
                      Index count) {
  if (given.starts == nullptr && given.indices != nullptr)
    refuse(name, " has indices but no starts");
  if (given.data == nullptr && given.starts == nullptr) return {};
  rows.expect_some_for(name);
  MatrixView<T> view(static_cast<const T*>(given.data), rows.value, cols,
                     given.batch_stride == 0 ? 1 : count);
  view.batch_stride = given.batch_stride;
  const bool by_columns = given.by_columns != 0;
  if (given.starts != nullptr) {
    const Index entries = given.starts[by_columns ? cols : rows.value];
    view.pattern = {given.starts, given.indices, entries, by_columns};
    return view;
  }
  const Index line = by_columns ? rows.value : cols;
  const Index leading = given.leading_dimension == 0 ? line : given.leading_dimension;
  if (leading < line)
    refuse(name, "'s leading_dimension is ", leading, "; expected ", line, " or more");
  view.row_stride = by_columns ? 1 : leading;
  view.col_stride = by_columns ? leading : 1;
  return view;
}

}  // namespace

pliant_problem checked(const pliant_problem* problem) {
  const pliant_problem known = as_known("problem", problem, kLeastProblem);
  check_range("precision", known.precision, PLIANT_DOUBLE, PLIANT_FLOAT);
  check_range("count", known.count, 1, kMaxProblems);
  check_range("n", known.n, 1, kMaxDimension);
  check_range("m", known.m, 0, kMaxDimension);
  check_range("p", known.p, 0, kMaxDimension);
  return known;
}

pliant_result checked(const pliant_result* result) {
  const pliant_result known = as_known("result", result, kLeastResult);
  if (known.x == nullptr) refuse("the result's x is null");
  if (known.status == nullptr) refuse("the result's status is null");
  return known;
}

Settings settings_of(const pliant_settings* settings) {
  if (settings == nullptr) return {};
  const pliant_settings known = as_known("settings", settings, kLeastSettings);
  Settings read{
      .eps_abs = if_given(known.eps_abs),
      .eps_rel = if_given(known.eps_rel),
      .threads = known.threads,
      .backend = enumerator<Backend>("backend", known.backend),
      .instruction_set = enumerator<InstructionSet>("instruction_set", known.instruction_set),
      .cuda_path = enumerator<CudaPath>("cuda_path", known.cuda_path),
      .verbose = known.verbose != 0,
      .data_eps = if_given(known.data_eps)};
  if (known.max_iterations != 0) read.max_iterations = known.max_iterations;
  if (known.time_limit != 0) read.time_limit = known.time_limit;
  if (known.checkpoint != nullptr) {
    read.checkpoint = [wants_end = known.checkpoint, context = known.checkpoint_context] {
      if (wants_end(context) != 0) throw Interrupted{};
    };
  }
  return read;
}

template <Scalar T>
Problem<T> problem_of(const pliant_problem& problem) {
  const Index count = problem.count;
  const Size n{"n", problem.n};
  const Size m{"m", problem.m};
  const Size p{"p", problem.p};
  Problem<T> read{
      .Q = view_of<T>("Q", problem.Q, n, n.value, count),
      .c = view_of<T>("c", problem.c, n, count),
      .A = view_of<T>("A", problem.A, m, n.value, count),
      .b = view_of<T>("b", problem.b, m, count),
      .G = view_of<T>("G", problem.G, p, n.value, count),
      .h = view_of<T>("h", problem.h, p, count),
      .l = view_of<T>("l", problem.l, p, count),
      .lb = view_of<T>("lb", problem.lb, n, count),
      .ub = view_of<T>("ub", problem.ub, n, count),
      .gamma = view_of<T>("gamma", problem.gamma, {"1", 1}, count),
      .eq_compliance = view_of<T>("eq_compliance", problem.eq_compliance, m, count),
      .ineq_compliance = view_of<T>("ineq_compliance", problem.ineq_compliance, p, count),
      .eq_cap = view_of<T>("eq_cap", problem.eq_cap, m, count),
      .ineq_cap = view_of<T>("ineq_cap", problem.ineq_cap, p, count)};
  if (m.value > 0 && !read.A.present()) refuse("m is ", m.value, ", but A is absent");
  if (p.value > 0 && !read.G.present()) refuse("p is ", p.value, ", but G is absent");

  // C++ takes the sizes from the inputs, which may all be shared or absent. So c carries them.
  if (!read.c.present()) read.c = T{0};
  read.c.size = n.value;
  read.c.count = count;
  return read;
}

template <Scalar T>
WarmStart<T> warm_start_of(const pliant_warm_start* warm_start, const pliant_problem& problem) {
  if (warm_start == nullptr) return {};
  const pliant_warm_start known = as_known("warm_start", warm_start, kLeastStart);
  return {view_of<T>("warm_start.x", known.x, {"n", problem.n}, problem.count),
          view_of<T>("warm_start.y", known.y, {"m", problem.m}, problem.count),
          view_of<T>("warm_start.z", known.z, {"p", problem.p}, problem.count),
          view_of<T>("warm_start.z_box", known.z_box, {"n", problem.n}, problem.count)};
}

template Problem<float> problem_of(const pliant_problem&);
template Problem<double> problem_of(const pliant_problem&);
template WarmStart<float> warm_start_of(const pliant_warm_start*, const pliant_problem&);
template WarmStart<double> warm_start_of(const pliant_warm_start*, const pliant_problem&);

}  // namespace pliant::c
