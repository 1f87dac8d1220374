#include "src/cuda/loader.hpp"

#include <dlfcn.h>

#include <stdexcept>
#include <string>

#include "src/cuda/library_folders.hpp"

namespace pliant::cuda {

void* find_function(const char* library, int version, const char* name) {
  const std::string file = std::string("lib") + library + ".so." + std::to_string(version);
  void* handle = open_library(file);
  if (handle == nullptr) {
    throw std::runtime_error(file +
                             " cannot be loaded: install it, add its directory to "
                             "LD_LIBRARY_PATH, or set cuda_path to generic");
  }
  void* function = dlsym(handle, name);
  if (function == nullptr) throw std::runtime_error(file + " has no " + name);
  return function;
}

}  // namespace pliant::cuda
