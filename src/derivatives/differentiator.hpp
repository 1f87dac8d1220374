#pragma once

#include <memory>

#include "kernels/derivatives/task.hpp"
#include "pliant/settings.hpp"

namespace pliant {

/// Takes derivatives in host memory, and owns the workspace for them.
class Differentiator {
 public:
  virtual ~Differentiator() = default;
  virtual void run(const AdjointTask<float>& task) = 0;
  virtual void run(const AdjointTask<double>& task) = 0;
  virtual void run(const TangentTask<float>& task) = 0;
  virtual void run(const TangentTask<double>& task) = 0;
};

std::unique_ptr<Differentiator> make_cpu_differentiator(const Settings& settings);

}  // namespace pliant
