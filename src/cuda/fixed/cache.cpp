#include "src/cuda/fixed/cache.hpp"

#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <random>
#include <sstream>

namespace pliant::cuda::fixed {
namespace {

namespace fs = std::filesystem;

fs::path from_environment(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe)
  return value == nullptr ? "" : value;
}

/// Empty if there is no place for it.
fs::path file_of(const std::string& key) {
  const std::string name = std::to_string(digest(key)) + ".kernel";
  if (const fs::path own = from_environment("PLIANT_CACHE"); !own.empty()) return own / name;
  if (const fs::path all = from_environment("XDG_CACHE_HOME"); !all.empty()) {
    return all / "pliant" / name;
  }
  const fs::path home = from_environment("HOME");
  return home.empty() ? home : home / ".cache" / "pliant" / name;
}

/// A file begins with its whole key and a checksum, so no other code is ever taken for it.
std::string heading(const std::string& key, std::string_view code) {
  return key + "\n" + std::to_string(digest(code)) + "\n";
}

}  // namespace

std::uint64_t digest(std::string_view bytes, std::uint64_t hash) {
  for (const char byte : bytes) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001b3;
  return hash;
}

std::optional<std::string> read_cached(const std::string& key) {
  std::ostringstream stream;
  stream << std::ifstream(file_of(key), std::ios::binary).rdbuf();
  const std::string stored = std::move(stream).str();
  const std::size_t end_of_heading = stored.find('\n', key.size() + 1);
  if (end_of_heading == std::string::npos) return {};
  std::string code = stored.substr(end_of_heading + 1);
  if (!stored.starts_with(heading(key, code))) return {};
  return code;
}

void write_cached(const std::string& key, const std::string& code) {
  const fs::path file = file_of(key);
  if (file.empty()) return;
  std::error_code error;
  fs::create_directories(file.parent_path(), error);
  const fs::path draft = file.string() + "." + std::to_string(std::random_device()());
  std::ofstream(draft, std::ios::binary) << heading(key, code) << code;
  fs::rename(draft, file, error);
  if (error) fs::remove(draft, error);
}

}  // namespace pliant::cuda::fixed
