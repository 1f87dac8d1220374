// Machine code on disk, so that each machine compiles a kernel once.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace pliant::cuda::fixed {

/// FNV-1a, continued from `hash`.
std::uint64_t digest(std::string_view bytes, std::uint64_t hash = 0xcbf29ce484222325);

/// What was stored under this key, unless it is missing or damaged.
std::optional<std::string> read_cached(const std::string& key);

/// Does nothing if the folder cannot be written. Processes may race.
void write_cached(const std::string& key, const std::string& code);

}  // namespace pliant::cuda::fixed
