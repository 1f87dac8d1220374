// Where NVIDIA's shared libraries are looked for.
#pragma once

#include <string>

namespace pliant::cuda {

/// Adds a folder such as pip's site-packages/nvidia, whose libraries are in */lib.
void add_package_folder(const std::string& folder);

/// The handle of dlopen, or null. It tries the system's search path, then the packages, then the
/// toolkit that Pliant was built with.
void* open_library(const std::string& file);

}  // namespace pliant::cuda
