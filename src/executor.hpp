#pragma once

#include <memory>

#include "kernels/core/task.hpp"
#include "pliant/settings.hpp"

namespace pliant {

/// A backend, as the solver sees it: it answers tasks in host memory, and owns its workspace.
class Executor {
 public:
  virtual ~Executor() = default;
  virtual void solve(const Task<float>& task) = 0;
  virtual void solve(const Task<double>& task) = 0;
};

std::unique_ptr<Executor> make_cpu_executor(const Settings& settings);
std::unique_ptr<Executor> make_reference_executor(const Settings& settings);

/// Throws std::runtime_error, saying what is missing, if there is no GPU to run on.
std::unique_ptr<Executor> make_cuda_executor(const Settings& settings);

}  // namespace pliant
