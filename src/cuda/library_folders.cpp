#include "src/cuda/library_folders.hpp"

#include <dlfcn.h>

#include <filesystem>
#include <mutex>
#include <vector>

namespace pliant::cuda {
namespace {

namespace fs = std::filesystem;

struct Folders {
  std::mutex mutex;
  std::vector<fs::path> of_packages;
};

Folders& folders() {
  static Folders known;
  return known;
}

void* open_in(const fs::path& folder, const std::string& file) {
  std::error_code error;
  if (!fs::exists(folder / file, error)) return nullptr;
  // NVRTC asks for its builtins by name, and would not look beside itself.
  const std::string companion = file.substr(0, file.find('.')) + "-builtins.so.";
  for (const fs::path& other : fs::directory_iterator(folder, error)) {
    if (other.filename().string().starts_with(companion)) dlopen(other.c_str(), RTLD_LAZY);
  }
  return dlopen((folder / file).c_str(), RTLD_LAZY);
}

}  // namespace

void add_package_folder(const std::string& folder) {
  const std::scoped_lock lock(folders().mutex);
  folders().of_packages.emplace_back(folder);
}

void* open_library(const std::string& file) {
  // By name first, which finds a copy that PyTorch, JAX or CuPy has loaded already.
  if (void* handle = dlopen(file.c_str(), RTLD_LAZY)) return handle;
  const std::scoped_lock lock(folders().mutex);
  for (const fs::path& folder : folders().of_packages) {
    std::error_code error;
    for (const fs::path& package : fs::directory_iterator(folder, error)) {
      if (void* handle = open_in(package / "lib", file)) return handle;
    }
  }
  return open_in(PLIANT_CUDA_LIBRARY_DIR, file);
}

}  // namespace pliant::cuda
