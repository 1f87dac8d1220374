// The handlers of XLA's foreign function interface.
#pragma once

#include "xla/ffi/api/c_api.h"

namespace pliant::layers {

XLA_FFI_Error* handle_on_cpu(XLA_FFI_CallFrame* frame);
XLA_FFI_Error* handle_on_cuda(XLA_FFI_CallFrame* frame);

/// The same, declared fit for XLA's command buffers. It must only be given calls that never wait.
XLA_FFI_Error* handle_in_cuda_graph(XLA_FFI_CallFrame* frame);

}  // namespace pliant::layers
