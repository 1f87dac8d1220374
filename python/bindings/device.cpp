// The C++ side of pliant._device, which reads and makes pliant._device_array.Strided.
#include <nanobind/stl/shared_ptr.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <algorithm>
#include <array>
#include <string>

#include "pliant/cuda.hpp"
#include "python/bindings/device_memory.hpp"
#include "python/bindings/gil.hpp"
#include "python/bindings/module.hpp"
#include "python/bindings/settings.hpp"
#include "src/cuda/library_folders.hpp"
#include "src/cuda/strided_copy.hpp"
#include "src/task_arrays.hpp"

namespace nb = nanobind;

namespace pliant::python {
namespace {

using cuda::NumberType;
using Axes = std::vector<Index>;

/// In the order of NumberType.
constexpr std::array kTypeNames{"float32", "float64", "int32", "int64"};
constexpr std::array kTypes{nb::dtype<float>(), nb::dtype<double>(), nb::dtype<std::int32_t>(),
                            nb::dtype<std::int64_t>()};

struct Strided {
  explicit Strided(nb::handle array)
      : memory(nb::cast<DeviceMemory::Shared>(array.attr("memory"))),
        data(memory->data() + nb::cast<Index>(array.attr("offset"))),
        type(
            std::ranges::find(kTypeNames, nb::cast<std::string>(array.attr("dtype").attr("name"))) -
            kTypeNames.begin()),
        shape(nb::cast<Axes>(array.attr("shape"))),
        strides(nb::cast<Axes>(array.attr("strides"))) {}

  DeviceMemory::Shared memory;
  std::byte* data;
  std::size_t type;
  Axes shape;
  Axes strides;
};

cudaStream_t stream_of(std::uintptr_t handle) {
  return reinterpret_cast<cudaStream_t>(handle);  // NOLINT(performance-no-int-to-ptr)
}

/// The memory, dtype, shape and strides of a DLPack capsule. The dtype is None if we read no such.
nb::tuple borrow(const nb::ndarray<nb::ro>& array) {
  const auto type = std::ranges::find(kTypes, array.dtype()) - kTypes.begin();
  nb::object name = nb::none();
  if (type < std::ssize(kTypes)) name = nb::str(kTypeNames[type]);
  return nb::make_tuple(std::make_shared<DeviceMemory>(array), name,
                        Axes(array.shape_ptr(), array.shape_ptr() + array.ndim()),
                        Axes(array.stride_ptr(), array.stride_ptr() + array.ndim()));
}

/// An object whose __dlpack__ gives the capsule, and orders nothing.
nb::ndarray<nb::array_api> lend(nb::handle array) {
  const Strided view(array);
  const std::vector<std::size_t> shape(view.shape.begin(), view.shape.end());
  return {view.data,
          shape.size(),
          shape.data(),
          array.attr("memory"),
          view.strides.data(),
          kTypes.at(view.type),
          nb::device::cuda::value,
          view.memory->device()};
}

void copy_to_host(nb::handle array, const nb::ndarray<nb::c_contig, nb::device::cpu>& to) {
  const Strided view(array);
  if (to.size() == 0) return;
  const cuda::DeviceScope scope(view.memory->device());
  const cuda::OwnedStream stream = cuda::make_stream();
  view.memory->hand_to(stream.get());
  without_gil([&] {
    PLIANT_CUDA_CALL(cudaMemcpyAsync, to.data(), view.data, to.nbytes(), cudaMemcpyDeviceToHost,
                     stream.get());
    PLIANT_CUDA_CALL(cudaStreamSynchronize, stream.get());
  });
}

/// The inputs of one call: each None, a float, or an array of T with one batch axis.
template <Scalar T>
struct Inputs {
  explicit Inputs(const nb::dict& given) {
    for_each_input_and_start(task, [&](const char* name, auto& view) {
      if (given.contains(name)) read(given[name], view);
    });
  }

  Strided hold(nb::handle array) {
    const Strided view(array);
    held.push_back(view.memory);
    return view;
  }

  void read(nb::handle input, VectorView<T>& view) {
    if (nb::isinstance<nb::float_>(input)) {
      view = static_cast<T>(nb::cast<double>(input));
      return;
    }
    const Strided array = hold(input);
    const bool one_number = array.shape.size() == 1;
    view = {reinterpret_cast<const T*>(array.data), one_number ? 1 : array.shape[1],
            array.shape[0]};
    view.batch_stride = array.strides[0];
    view.stride = one_number ? 1 : array.strides[1];
  }

  void read(nb::handle input, MatrixView<T>& view) {
    const bool sparse = nb::hasattr(input, "by_columns");
    const Strided array = hold(sparse ? nb::handle(input.attr("values")) : input);
    const auto* data = reinterpret_cast<const T*>(array.data);
    if (sparse) {
      const auto table = [&](const char* name) {
        return nb::cast<nb::ndarray<const std::int32_t>>(input.attr(name)).data();
      };
      view = {{table("starts"), table("indices"), array.shape[1], false},
              data,
              nb::cast<Index>(input.attr("rows")),
              nb::cast<Index>(input.attr("cols")),
              array.shape[0]};
    } else {
      view = {data, array.shape[1], array.shape[2], array.shape[0]};
      view.row_stride = array.strides[1];
      view.col_stride = array.strides[2];
    }
    view.batch_stride = array.strides[0];
  }

  Task<T> task;
  std::vector<DeviceMemory::Shared> held;
};

/// A solver, and the stream that it works on.
class DeviceSolver {
 public:
  DeviceSolver(nb::handle settings, int device) : solver_(read_settings(settings), device) {
    const cuda::DeviceScope scope(device);
    stream_ = cuda::make_stream();
  }

  [[nodiscard]] std::uintptr_t stream() const {
    return reinterpret_cast<std::uintptr_t>(stream_.get());
  }

  /// Memory with a contiguous copy of the array.
  template <Scalar T>
  DeviceMemory::Shared copy(nb::handle array) {
    const Strided view(array);
    cuda::StridedArray from{view.data, static_cast<NumberType>(view.type),
                            static_cast<int>(view.shape.size())};
    for (int axis = 0; axis < from.axes; ++axis) {
      from.shape.at(axis) = view.shape[axis];
      from.strides.at(axis) = view.strides[axis];
    }
    const auto memory = std::make_shared<DeviceMemory>(
        nb::cast<std::size_t>(array.attr("size")) * sizeof(T), solver_.device());
    cuda::copy_strided(from, reinterpret_cast<T*>(memory->data()), stream_.get());
    DeviceMemory::fill(memory, stream_.get(), {view.memory});
    return memory;
  }

  /// The memory of all outputs, their offsets in it, and (n, m, p).
  template <Scalar T>
  nb::tuple solve(const nb::dict& given) {
    Inputs<T> inputs(given);
    Task<T>& task = inputs.task;
    task.shape = shape_of(task.problem, task.start);

    std::vector<std::size_t> offsets{0};
    for_each_output(task, [&](const char* /*name*/, auto* array, Index size) {
      const std::size_t bytes = task.shape.count * size * sizeof(*array);
      offsets.push_back(offsets.back() + cuda::round_up(bytes, cuda::kAlignment));
    });
    const auto memory = std::make_shared<DeviceMemory>(offsets.back(), solver_.device());
    offsets.pop_back();
    auto offset = offsets.begin();
    for_each_output(task, [&]<class Entry>(const char* /*name*/, Entry*& array, Index) {
      array = reinterpret_cast<Entry*>(memory->data() + *offset++);
    });

    try {
      without_gil([&] { solver_.solve(task.problem, task.result, stream_.get(), task.start); });
    } catch (...) {
      cuda::forget_error(cudaStreamSynchronize(stream_.get()));  // Before the inputs are let go.
      throw;
    }
    DeviceMemory::fill(memory, stream_.get(), std::move(inputs.held));
    return nb::make_tuple(memory, offsets,
                          nb::make_tuple(task.shape.n, task.shape.m, task.shape.p));
  }

 private:
  cuda::Solver solver_;
  cuda::OwnedStream stream_;
};

}  // namespace

void bind_device(nb::module_& module) {
  for (const nb::handle folder : nb::module_::import_("sys").attr("path")) {
    if (nb::isinstance<nb::str>(folder) && nb::len(folder) > 0) {
      cuda::add_package_folder(nb::cast<std::string>(folder) + "/nvidia");
    }
  }
  module.attr("MAX_DEVICE_AXES") = cuda::StridedArray::kMaxAxes;
  module.def("borrow_from_device", borrow);
  module.def("lend_from_device", lend);
  module.def("copy_to_host", copy_to_host);
  module.def("call_on_device", [](int device, const nb::callable& function) {
    const cuda::DeviceScope scope(device);
    return function();
  });
  nb::class_<DeviceMemory>(module, "DeviceMemory")
      .def_prop_ro("device", &DeviceMemory::device)
      .def("hand_to", [](const DeviceMemory& memory, std::uintptr_t stream) {
        memory.hand_to(stream_of(stream));
      });
  nb::class_<DeviceSolver>(module, "DeviceSolver")
      .def(nb::init<nb::handle, int>())
      .def_prop_ro("stream", &DeviceSolver::stream)
      .def("copy",
           [](DeviceSolver& solver, nb::handle array, bool single) {
             return single ? solver.copy<float>(array) : solver.copy<double>(array);
           })
      .def("solve", [](DeviceSolver& solver, const nb::dict& inputs, bool single) {
        return single ? solver.solve<float>(inputs) : solver.solve<double>(inputs);
      });
}

}  // namespace pliant::python
