// The headers that NVRTC compiles, which embed.cmake copies into the library.
#pragma once

#include <span>

namespace pliant::cuda::fixed {

struct Source {
  const char* name;  ///< As an #include spells it.
  const char* text;
};

std::span<const Source> sources();

}  // namespace pliant::cuda::fixed
