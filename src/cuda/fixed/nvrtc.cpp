#include "src/cuda/fixed/nvrtc.hpp"

#include <cuda_runtime_api.h>
#include <nvrtc.h>

#include <algorithm>
#include <memory>
#include <vector>

#include "src/cuda/fixed/cache.hpp"
#include "src/cuda/fixed/sources.hpp"
#include "src/cuda/routine.hpp"

namespace pliant::cuda::fixed {
namespace {

struct Nvrtc {
  static constexpr const char* kLibrary = "nvrtc";
  static constexpr int kVersion = CUDART_VERSION / 1000;

  PLIANT_ROUTINE(create, nvrtcCreateProgram);
  PLIANT_ROUTINE(destroy, nvrtcDestroyProgram);
  PLIANT_ROUTINE(compile, nvrtcCompileProgram);
  PLIANT_ROUTINE(log_size, nvrtcGetProgramLogSize);
  PLIANT_ROUTINE(log, nvrtcGetProgramLog);
  PLIANT_ROUTINE(code_size, nvrtcGetCUBINSize);
  PLIANT_ROUTINE(code, nvrtcGetCUBIN);
};

const Nvrtc& nvrtc() {
  try {
    static const Nvrtc loaded;
    return loaded;
  } catch (const std::runtime_error& error) {
    throw NoCompiler(error.what());
  }
}

std::string program_for(const Recipe& recipe) {
  return R"(#define PLIANT_FIXED_SIZES
#include "src/cuda/fixed/kernel.cuh"
using namespace pliant;
using namespace pliant::cuda::fixed;
struct Chosen { static constexpr Recipe recipe() { return )" +
         text_of(recipe) + R"(; } };
extern "C" __global__ void
__launch_bounds__(Chosen::recipe().block_size(), Chosen::recipe().most_blocks()) )" +
         kKernelName + R"((const __grid_constant__ ArgumentsOf<Chosen> given) {
  work<Chosen>(given);
})";
}

std::vector<std::string> options_for(int architecture) {
  // As on the CPU, only an explicit fma is fused.
  std::vector<std::string> options{"-arch=sm_" + std::to_string(architecture), "-std=c++20",
                                   "-default-device", "-fmad=false", "-Xptxas=-v"};
#ifdef PLIANT_LINE_INFO
  options.emplace_back("-lineinfo");
#endif
  return options;
}

std::string key_of(const std::string& program, const std::vector<std::string>& options) {
  static const std::uint64_t of_sources = [] {
    std::uint64_t hash = digest("");
    for (const Source& source : sources()) hash = digest(source.text, hash);
    return hash;
  }();
  std::string key = std::to_string(of_sources) + " " + std::to_string(CUDART_VERSION);
  for (const std::string& option : options) key += " " + option;
  return key + "\n" + program;
}

using Program = std::unique_ptr<nvrtcProgram, void (*)(nvrtcProgram*)>;

void create(nvrtcProgram* handle, const std::string& program) {
  std::vector<const char*> names;
  std::vector<const char*> texts;
  for (const auto& [name, text] : sources()) {
    names.push_back(name);
    texts.push_back(text);
  }
  for (const char* name : {"cmath", "concepts", "cstddef", "cstdint", "cstring", "limits", "ranges",
                           "span", "stdexcept", "type_traits", "vector"}) {
    names.push_back(name);
    texts.push_back(R"(#include "src/cuda/fixed/standard.hpp")");
  }
  nvrtc().create(handle, program.c_str(), "pliant_pass.cu", static_cast<int>(names.size()),
                 texts.data(), names.data());
}

template <class Size, class Get>
std::string fetch(nvrtcProgram handle, const Size& size_of, const Get& get) {
  std::size_t size = 0;
  size_of(handle, &size);
  std::string bytes(size, '\0');
  get(handle, bytes.data());
  return bytes;
}

std::string compile(const std::string& program, const std::vector<std::string>& options,
                    std::string* report) {
  nvrtcProgram handle = nullptr;
  create(&handle, program);
  const Program owner(&handle, [](nvrtcProgram* made) { nvrtc().destroy.unchecked(made); });

  std::vector<const char*> words(options.size());
  std::ranges::transform(options, words.begin(), &std::string::c_str);
  const nvrtcResult status =
      nvrtc().compile.unchecked(handle, static_cast<int>(words.size()), words.data());
  const std::string log = fetch(handle, nvrtc().log_size, nvrtc().log).c_str();  // NOLINT
  if (status == NVRTC_ERROR_INVALID_OPTION || status == NVRTC_ERROR_BUILTIN_OPERATION_FAILURE) {
    throw NoCompiler("NVRTC cannot compile for this device: " + log);
  }
  if (status != NVRTC_SUCCESS) {
    throw std::runtime_error("NVRTC failed; set cuda_path to generic to do without it: " + log);
  }
  if (report != nullptr) *report = log;
  return fetch(handle, nvrtc().code_size, nvrtc().code);
}

}  // namespace

std::string machine_code(const Recipe& recipe, int architecture, std::string* report) {
  const std::string program = program_for(recipe);
  const std::vector<std::string> options = options_for(architecture);
  const std::string key = key_of(program, options);
  if (std::optional<std::string> code = read_cached(key)) return *std::move(code);
  std::string code = compile(program, options, report);
  write_cached(key, code);
  return code;
}

}  // namespace pliant::cuda::fixed
