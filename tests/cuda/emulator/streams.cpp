// Streams, events and graphs. Work runs only once something waits for it, so a missing wait shows.
#include <deque>
#include <memory>
#include <ranges>
#include <utility>
#include <vector>

#include "tests/cuda/emulator/machine.hpp"

namespace {

/// The point in a stream after its first `count` pieces of work.
struct Mark {
  CUstream_st* stream = nullptr;
  std::size_t count = 0;
};

struct Work {
  std::function<void()> run;
  std::vector<Mark> after;
};

}  // namespace

// NOLINTBEGIN(readability-identifier-naming): the runtime's header leaves these opaque.
struct CUgraph_st {
  std::vector<std::function<void()>> nodes;
  bool broken = false;
};

struct CUgraphExec_st : CUgraph_st {};

struct CUstream_st {
  int device = 0;
  bool blocking = true;  ///< Ordered with the legacy default stream.
  bool destroyed = false;
  std::size_t done = 0;
  std::deque<Work> queue{};
  std::unique_ptr<CUgraph_st> capture{};

  Mark end() { return {this, done + queue.size()}; }
};

struct CUevent_st {
  int device = 0;
  Mark mark{};
};
// NOLINTEND(readability-identifier-naming)

namespace emulator {
namespace {

/// Each device's legacy and per-thread streams, then the created ones. Marks keep pointing to them.
std::deque<CUstream_st>& streams() {
  static auto& all = *[] {
    auto* built_in = new std::deque<CUstream_st>;
    for (int i = 0; i < 2 * kMaxDevices; ++i) built_in->push_back({.device = i % kMaxDevices});
    return built_in;
  }();
  return all;
}

CUstream_st& resolve(cudaStream_t handle) {
  if (handle == nullptr || handle == cudaStreamLegacy) return streams()[current_device()];
  if (handle == cudaStreamPerThread) return streams()[kMaxDevices + current_device()];
  if (handle->destroyed) fault("a stream is used after cudaStreamDestroy");
  return *handle;
}

bool is_legacy(const CUstream_st& stream) { return &stream == &streams()[stream.device]; }

void push(CUstream_st& stream, Work work) {
  for (CUstream_st& other : streams()) {
    if (&other != &stream && other.device == stream.device && !other.queue.empty() &&
        other.blocking && stream.blocking && (is_legacy(stream) || is_legacy(other))) {
      work.after.push_back(other.end());
    }
  }
  stream.queue.push_back(std::move(work));
}

void reach(Mark mark) {  // NOLINT(misc-no-recursion)
  while (mark.stream != nullptr && mark.stream->done < mark.count) {
    CUstream_st& stream = *mark.stream;
    const Work& work = stream.queue.front();
    for (const Mark earlier : work.after) reach(earlier);
    if (work.run) {
      const int caller_device = std::exchange(current_device(), stream.device);
      expose_memory_of(stream.device);
      work.run();
      current_device() = caller_device;
    }
    stream.queue.pop_front();
    ++stream.done;
  }
}

void wait_on_host(Mark mark) {
  reach(mark);
  expose_memory_of(-1);
}

cudaError_t break_capture(CUstream_st& stream, cudaError_t error) {
  stream.capture->broken = true;
  return error;
}

}  // namespace

cudaError_t enqueue(cudaStream_t handle, std::function<void()> work) {
  CUstream_st& stream = resolve(handle);
  if (stream.device != current_device()) return cudaErrorInvalidResourceHandle;
  if (is_legacy(stream) && break_captures()) return cudaErrorStreamCaptureImplicit;
  if (!stream.capture) {
    push(stream, {std::move(work), {}});
  } else if (stream.capture->broken) {
    return cudaErrorStreamCaptureInvalidated;
  } else {
    stream.capture->nodes.push_back(std::move(work));
  }
  return cudaSuccess;
}

void finish_device(int device) {
  ++counters().synchronisations;
  // The newest stream goes first, which is the order least likely to be right by luck.
  for (CUstream_st& stream : std::views::reverse(streams())) {
    if (stream.device == device && !stream.queue.empty()) wait_on_host(stream.end());
  }
}

cudaStreamCaptureMode& capture_mode() {
  thread_local cudaStreamCaptureMode mode = cudaStreamCaptureModeGlobal;
  return mode;
}

bool break_captures() {
  bool any = false;
  for (CUstream_st& stream : streams()) {
    if (stream.capture) any = stream.capture->broken = true;
  }
  return any;
}

void run_and_wait(cudaStream_t stream, const std::function<void()>& body) {
  const auto lock = lock_machine();
  if (resolve(stream).capture || enqueue(stream, body) != cudaSuccess) {
    fault("a call that waits got a stream that is captured, or is another device's");
  }
  ++counters().synchronisations;
  wait_on_host(resolve(stream).end());
}

}  // namespace emulator

using namespace emulator;  // NOLINT(google-build-using-namespace)

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags) {
  return runtime_call(__func__, [&] {
    streams().push_back({.device = current_device(), .blocking = flags != cudaStreamNonBlocking});
    *stream = &streams().back();
    return cudaSuccess;
  });
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  const auto lock = lock_machine();
  resolve(stream).destroyed = true;
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t handle) {
  return runtime_call(__func__, [&] {
    CUstream_st& stream = resolve(handle);
    if (stream.capture) return break_capture(stream, cudaErrorStreamCaptureUnsupported);
    ++counters().synchronisations;
    push(stream, {});
    wait_on_host(stream.end());
    return cudaSuccess;
  });
}

cudaError_t cudaDeviceSynchronize() {
  const auto lock = lock_machine();  // If it fails, no work runs later, so it is never told to.
  if (break_captures()) return cudaErrorStreamCaptureUnsupported;
  use_context();
  finish_device(current_device());
  return cudaSuccess;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned /*flags*/) {
  return runtime_call(__func__, [&] {
    *event = new CUevent_st{current_device()};
    return cudaSuccess;
  });
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  delete event;
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t handle) {
  return runtime_call(__func__, [&] {
    CUstream_st& stream = resolve(handle);
    if (stream.device != event->device) return cudaErrorInvalidResourceHandle;
    if (stream.capture) fault("events inside a capture are not emulated");
    push(stream, {});
    event->mark = stream.end();
    return cudaSuccess;
  });
}

cudaError_t cudaEventQuery(cudaEvent_t event) {
  return runtime_call(__func__, [&] {
    const auto [stream, count] = event->mark;
    return stream == nullptr || stream->done >= count ? cudaSuccess : cudaErrorNotReady;
  });
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  return runtime_call(__func__, [&] {
    ++counters().synchronisations;
    wait_on_host(event->mark);
    return cudaSuccess;
  });
}

cudaError_t cudaStreamWaitEvent(cudaStream_t handle, cudaEvent_t event, unsigned /*flags*/) {
  return runtime_call(__func__, [&] {
    CUstream_st& stream = resolve(handle);
    if (stream.capture) return break_capture(stream, cudaErrorStreamCaptureIsolation);
    push(stream, {{}, {event->mark}});
    return cudaSuccess;
  });
}

cudaError_t cudaStreamIsCapturing(cudaStream_t handle, cudaStreamCaptureStatus* status) {
  return runtime_call(__func__, [&] {
    const auto& capture = resolve(handle).capture;
    *status = cudaStreamCaptureStatusNone;
    if (capture) {
      *status =
          capture->broken ? cudaStreamCaptureStatusInvalidated : cudaStreamCaptureStatusActive;
    }
    return cudaSuccess;
  });
}

/// Every mode is taken for the strictest, the global one.
cudaError_t cudaStreamBeginCapture(cudaStream_t handle, cudaStreamCaptureMode /*mode*/) {
  return runtime_call(__func__, [&] {
    CUstream_st& stream = resolve(handle);
    if (is_legacy(stream)) return cudaErrorStreamCaptureUnsupported;
    if (stream.capture) return cudaErrorIllegalState;
    stream.capture = std::make_unique<CUgraph_st>();
    return cudaSuccess;
  });
}

cudaError_t cudaThreadExchangeStreamCaptureMode(cudaStreamCaptureMode* mode) {
  std::swap(*mode, capture_mode());
  return cudaSuccess;
}

cudaError_t cudaStreamEndCapture(cudaStream_t handle, cudaGraph_t* graph) {
  return runtime_call(__func__, [&] {
    std::unique_ptr<CUgraph_st> capture = std::move(resolve(handle).capture);
    *graph = nullptr;
    if (!capture) return cudaErrorIllegalState;
    if (capture->broken) return cudaErrorStreamCaptureInvalidated;
    *graph = capture.release();
    return cudaSuccess;
  });
}

cudaError_t cudaGraphGetNodes(cudaGraph_t graph, cudaGraphNode_t* nodes, size_t* count) {
  if (nodes != nullptr) fault("only the count of a graph's nodes is emulated");
  *count = graph->nodes.size();
  return cudaSuccess;
}

cudaError_t cudaGraphInstantiate(cudaGraphExec_t* executable, cudaGraph_t graph,
                                 unsigned long long /*flags*/) {  // NOLINT(google-runtime-int)
  *executable = new CUgraphExec_st{*graph};
  return cudaSuccess;
}

cudaError_t cudaGraphLaunch(cudaGraphExec_t executable, cudaStream_t stream) {
  return runtime_call(__func__, [&] {
    return enqueue(stream, [nodes = executable->nodes] {
      for (const auto& node : nodes) node();
    });
  });
}

cudaError_t cudaGraphDestroy(cudaGraph_t graph) {
  delete graph;
  return cudaSuccess;
}

cudaError_t cudaGraphExecDestroy(cudaGraphExec_t executable) {
  delete executable;
  return cudaSuccess;
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
