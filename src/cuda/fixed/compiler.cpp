#include "src/cuda/fixed/compiler.hpp"

#include <future>
#include <map>
#include <mutex>

#include "src/cuda/fixed/nvrtc.hpp"
#include "src/cuda/runtime.hpp"

namespace pliant::cuda::fixed {

#if CUDART_VERSION >= 12080

namespace {

int current_architecture() {
  const int device = current_device();
  int major = 0;
  int minor = 0;

  PLIANT_CUDA_CALL(cudaDeviceGetAttribute, &major, cudaDevAttrComputeCapabilityMajor, device);
  PLIANT_CUDA_CALL(cudaDeviceGetAttribute, &minor, cudaDevAttrComputeCapabilityMinor, device);
  return (10 * major) + minor;
}

/// A library belongs to no context. It is never unloaded, since a graph may hold its kernel.
struct Loaded {
  std::string code;
  cudaKernel_t kernel = nullptr;

  void load() {
    cudaLibrary_t library = nullptr;
    PLIANT_CUDA_CALL(cudaLibraryLoadData, &library, code.data(), nullptr, nullptr, 0, nullptr,
                     nullptr, 0);
    PLIANT_CUDA_CALL(cudaLibraryGetKernel, &kernel, library, kKernelName);
  }
};

}  // namespace

std::vector<const void*> kernels_for(std::span<const Recipe> recipes) {
  static std::mutex mutex;
  static auto& known = *new std::map<std::pair<int, std::string>, Loaded>;
  const int architecture = current_architecture();
  const std::scoped_lock lock(mutex);
  const auto entry = [&](const Recipe& recipe) -> Loaded& {
    return known[{architecture, text_of(recipe)}];
  };

  std::vector<std::future<std::string>> codes(recipes.size());
  for (std::size_t k = 0; k < recipes.size(); ++k) {
    if (entry(recipes[k]).kernel != nullptr) continue;
    codes[k] = std::async(std::launch::async, machine_code, recipes[k], architecture, nullptr);
  }
  std::vector<const void*> kernels;
  for (std::size_t k = 0; k < recipes.size(); ++k) {
    Loaded& loaded = entry(recipes[k]);
    if (loaded.kernel == nullptr) {
      loaded.code = codes[k].get();
      loaded.load();
    }
    kernels.push_back(loaded.kernel);
  }
  return kernels;
}

#else

std::vector<const void*> kernels_for(std::span<const Recipe> /*recipes*/) {
  throw NoCompiler("specialised kernels need a Pliant that was built with CUDA 12.8 or later");
}

#endif

}  // namespace pliant::cuda::fixed
