#include "src/cuda/array_checks.hpp"

#include <algorithm>
#include <cstdint>
#include <initializer_list>
#include <string>

#include "src/cuda/runtime.hpp"
#include "src/refuse.hpp"
#include "src/task_arrays.hpp"

namespace pliant::cuda {
namespace {

/// The addresses from the first byte of an array to just past its last.
struct Extent {
  std::intptr_t begin;
  std::intptr_t end;

  [[nodiscard]] bool overlaps(const Extent& other) const {
    return std::max(begin, other.begin) < std::min(end, other.end);
  }
};

struct Axis {
  Index size;
  Index stride;
};

template <class T>
Extent extent_of(const T* data, std::initializer_list<Axis> axes) {
  constexpr auto kBytes = static_cast<Index>(sizeof(T));
  const auto address = reinterpret_cast<std::intptr_t>(data);
  Extent extent{address, address + kBytes};
  for (const auto [size, stride] : axes) {
    if (size == 0) return {};
    (stride < 0 ? extent.begin : extent.end) += (size - 1) * stride * kBytes;
  }
  return extent;
}

template <Scalar T>
Extent extent_of(const VectorView<T>& v) {
  return extent_of(v.data, {{v.count, v.batch_stride}, {v.size, v.stride}});
}

template <Scalar T>
Extent extent_of(const MatrixView<T>& m) {
  if (m.sparse()) return extent_of(m.data, {{m.count, m.batch_stride}, {m.pattern.entries, 1}});
  return extent_of(m.data,
                   {{m.count, m.batch_stride}, {m.rows, m.row_stride}, {m.cols, m.col_stride}});
}

/// A problem's start is read before its answer is written over it.
template <Scalar T>
bool is_start_in_place(const Task<T>& task, const void* input, const void* output) {
  const auto is = [&](const VectorView<T>& part, const T* own) {
    return &part == input && own == output && part.data == own && part.stride == 1 &&
           (task.shape.count == 1 || part.batch_stride == part.size);
  };
  return is(task.start.x, task.result.x) || is(task.start.y, task.result.y) ||
         is(task.start.z, task.result.z) || is(task.start.z_box, task.result.z_box);
}

/// Checks the arrays of one argument, and names them as its fields.
struct Fields {
  const char* argument;
  int device;

  void check(const char* field, const void* data, Index size) const {
    if (data != nullptr && size > 0) {
      check_reachable((argument + std::string(field)).c_str(), data, device);
    }
  }
  template <class View>
  void operator()(const char* field, const View& view) const {
    check(field, view.data, view.count * entries_of(view));
  }
  template <Scalar T>
  void operator()(const char* field, const Target<T>& target) const {
    check(field, target.data, target.items * target.size);
  }
};

/// Calls visit(name, member) on the outputs that have derivatives, apart from the objective.
template <class Outputs>
void for_each_vector(const Outputs& outputs, const Fields& visit) {
  visit("x", outputs.x);
  visit("y", outputs.y);
  visit("z", outputs.z);
  visit("z_box", outputs.z_box);
  visit("eq_violation", outputs.eq_violation);
  visit("ineq_violation", outputs.ineq_violation);
}

template <Scalar T, class Inputs, class Outputs>
void check_derivative(const SolvedBatch<T>& batch, const Fields& of_inputs, const Inputs& inputs,
                      const Fields& of_outputs, const Outputs& outputs) {
  const Fields solution{"solution.", of_inputs.device};
  for_each_input(batch.problem, Fields{"", of_inputs.device});
  for_each_vector(batch, solution);
  solution.check("status", batch.status, batch.shape.count);
  solution("smoothing", batch.smoothing);
  for_each_input(inputs, of_inputs);
  for_each_vector(outputs, of_outputs);
  of_outputs("objective", outputs.objective);
}

}  // namespace

void check_reachable(const char* name, const void* data, int device) {
  if (data == nullptr) return;
  cudaPointerAttributes attributes{};
  PLIANT_CUDA_CALL(cudaPointerGetAttributes, &attributes, data);
  if (attributes.type == cudaMemoryTypeUnregistered) {
    refuse(name, " is in host memory; expected it on CUDA device ", device);
  }
  if (attributes.type == cudaMemoryTypeDevice && attributes.device != device) {
    refuse(name, " is on CUDA device ", attributes.device, "; expected it on device ", device);
  }
}

template <Scalar T>
void check_arrays(const Task<T>& task, int device) {
  for_each_output(task, [&](const char* name, const auto* array, Index size) {
    if (size > 0) check_reachable(name, array, device);
  });
  for_each_input_and_start(task, [&](const char* name, const auto& view) {
    if (view.data == nullptr || entries_of(view) == 0) return;
    check_reachable(name, view.data, device);
    const Extent input = extent_of(view);
    for_each_output(task, [&](const char* output, const auto* array, Index size) {
      if (input.overlaps(extent_of(array, {{task.shape.count * size, 1}})) &&
          !is_start_in_place(task, &view, array)) {
        refuse(name, " overlaps ", output, ", which the solve overwrites; expected a copy");
      }
    });
  });
}

template <Scalar T>
void check_arrays(const AdjointTask<T>& task, int device) {
  check_derivative(task, {"gradient.", device}, task.gradient, {"cotangent.", device},
                   task.cotangent);
}

template <Scalar T>
void check_arrays(const TangentTask<T>& task, int device) {
  check_derivative(task, {"direction.", device}, task.direction, {"tangent.", device},
                   task.tangent);
  const auto& [x, z, w, held, upper, lower, over, under] = task.base;
  for (const auto& part : {x, z, w, held, upper, lower, over, under}) {
    Fields{"tangent.", device}("base", part);
  }
}

template void check_arrays(const AdjointTask<float>&, int);
template void check_arrays(const AdjointTask<double>&, int);
template void check_arrays(const TangentTask<float>&, int);
template void check_arrays(const TangentTask<double>&, int);
template void check_arrays(const Task<float>&, int);
template void check_arrays(const Task<double>&, int);

}  // namespace pliant::cuda
