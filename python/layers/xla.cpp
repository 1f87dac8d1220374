// Written on XLA's C interface. Its C++ wrapper would tie a build to the jaxlib that it saw.
#include "python/layers/xla.hpp"

#include <new>
#include <span>
#include <sstream>
#include <stdexcept>
#include <string_view>

#include "python/layers/call.hpp"

namespace pliant::layers {
namespace {

XLA_FFI_Error* error(const XLA_FFI_CallFrame& frame, XLA_FFI_Error_Code code, const char* message) {
  XLA_FFI_Error_Create_Args args{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, message, code};
  return frame.api->XLA_FFI_Error_Create(&args);
}

/// XLA asks a handler for its version before it calls it. Minor versions only add fields, and no
/// late one is used here, so the handler speaks whichever minor version XLA does.
bool answer_version_query(const XLA_FFI_CallFrame& frame, XLA_FFI_Handler_Traits traits = 0) {
  if (frame.extension_start == nullptr ||
      frame.extension_start->type != XLA_FFI_Extension_Metadata) {
    return false;
  }
  auto& metadata = *reinterpret_cast<XLA_FFI_Metadata_Extension*>(frame.extension_start)->metadata;
  // Versions that give this query no interface to ask are those that accept only 0.1.
  const int minor = frame.api != nullptr ? frame.api->api_version.minor_version : 1;
  metadata.api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, XLA_FFI_API_MAJOR, minor};
  metadata.traits = traits;
  return true;
}

std::string text_of(const void* bytes) {
  const auto& span = *static_cast<const XLA_FFI_ByteSpan*>(bytes);
  return {span.ptr, span.len};
}

template <class Value>
Value scalar_of(const void* attribute) {
  return *static_cast<const Value*>(static_cast<const XLA_FFI_Scalar*>(attribute)->value);
}

void add_array(const std::string& name, void* data, Array array, Call& call, Memory& memory) {
  array.place = memory.addresses.size();
  memory.addresses.push_back(data);
  call.arrays[name] = std::move(array);
}

/// Adds XLA's buffers, which are contiguous, under the next of `names`.
void add_buffers(std::span<void* const> buffers, std::istream& names, Call& call, Memory& memory) {
  for (const void* untyped : buffers) {
    const auto& buffer = *static_cast<const XLA_FFI_Buffer*>(untyped);
    Array array{.shape = {buffer.dims, buffer.dims + buffer.rank},
                .strides = std::vector<Index>(buffer.rank, 1)};
    for (Index axis = buffer.rank - 1; axis > 0; --axis) {
      array.strides[axis - 1] = array.strides[axis] * array.shape[axis];
    }
    std::string name;
    names >> name;
    add_array(name, buffer.data, std::move(array), call, memory);
    if (buffer.dtype == XLA_FFI_DataType_F32) call.single_precision = true;
  }
}

Call decode(const XLA_FFI_CallFrame& frame, Memory& memory) {
  Call call;
  Settings& settings = call.settings;
  std::istringstream names;
  for (Index k = 0; k < frame.attrs.size; ++k) {
    const std::string name = text_of(frame.attrs.names[k]);
    const void* value = frame.attrs.attrs[k];
    if (frame.attrs.types[k] == XLA_FFI_AttrType_ARRAY) {
      const auto& pattern = *static_cast<const XLA_FFI_Array*>(value);
      add_array(name, pattern.data, {.shape = {static_cast<Index>(pattern.size)}, .strides = {1}},
                call, memory);
    }
    if (name == "operation") call.operation = text_of(value);
    if (name == "names") names.str(text_of(value));
    if (name == "eps_abs") settings.eps_abs = scalar_of<double>(value);
    if (name == "eps_rel") settings.eps_rel = scalar_of<double>(value);
    if (name == "data_eps") settings.data_eps = scalar_of<double>(value);
    if (name == "time_limit") settings.time_limit = scalar_of<double>(value);
    if (name == "max_iterations") settings.max_iterations = scalar_of<std::int32_t>(value);
    if (name == "threads") settings.threads = scalar_of<std::int32_t>(value);
    if (name == "backend") settings.backend = scalar_of<Backend>(value);
    if (name == "instruction_set") settings.instruction_set = scalar_of<InstructionSet>(value);
    if (name == "cuda_path") settings.cuda_path = scalar_of<CudaPath>(value);
    if (name == "on_failure") call.on_failure = scalar_of<OnFailure>(value);
    if (name == "verbose") settings.verbose = scalar_of<bool>(value);
  }
  add_buffers(std::span(frame.args.args, frame.args.size), names, call, memory);
  add_buffers(std::span(frame.rets.rets, frame.rets.size), names, call, memory);
  return call;
}

/// No exception may reach XLA.
XLA_FFI_Error* execute(const XLA_FFI_CallFrame& frame, const std::optional<Gpu>& gpu) {
  try {
    Memory memory{.gpu = gpu};
    const Call call = decode(frame, memory);
    run(call, memory);
    return nullptr;
  } catch (const std::invalid_argument& misuse) {
    return error(frame, XLA_FFI_Error_Code_INVALID_ARGUMENT, misuse.what());
  } catch (const std::bad_alloc& lack) {
    return error(frame, XLA_FFI_Error_Code_RESOURCE_EXHAUSTED, lack.what());
  } catch (const std::exception& failure) {
    return error(frame, XLA_FFI_Error_Code_INTERNAL, failure.what());
  }
}

}  // namespace

XLA_FFI_Error* handle_on_cpu(XLA_FFI_CallFrame* frame) {
  return answer_version_query(*frame) ? nullptr : execute(*frame, std::nullopt);
}

XLA_FFI_Error* handle_on_cuda(XLA_FFI_CallFrame* frame) {
  if (answer_version_query(*frame)) return nullptr;
  XLA_FFI_Stream_Get_Args stream{XLA_FFI_Stream_Get_Args_STRUCT_SIZE, nullptr, frame->ctx, nullptr};
  if (XLA_FFI_Error* failure = frame->api->XLA_FFI_Stream_Get(&stream)) return failure;
  XLA_FFI_DeviceOrdinal_Get_Args device{XLA_FFI_DeviceOrdinal_Get_Args_STRUCT_SIZE, nullptr,
                                        frame->ctx, 0};
  if (XLA_FFI_Error* failure = frame->api->XLA_FFI_DeviceOrdinal_Get(&device)) return failure;
  return execute(*frame, Gpu{device.device_ordinal, static_cast<cuda::Stream>(stream.stream)});
}

XLA_FFI_Error* handle_in_cuda_graph(XLA_FFI_CallFrame* frame) {
  if (answer_version_query(*frame, XLA_FFI_HANDLER_TRAITS_COMMAND_BUFFER_COMPATIBLE))
    return nullptr;
  return handle_on_cuda(frame);
}

}  // namespace pliant::layers
