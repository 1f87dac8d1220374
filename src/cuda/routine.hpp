// A routine of a library that is loaded when it is first needed, typed by the toolkit's header.
#pragma once

#include <stdexcept>
#include <string>

#include "src/cuda/loader.hpp"

namespace pliant::cuda {

/// A routine that throws std::runtime_error, with its name, unless it succeeds.
template <class Signature>
class Routine;

template <class Code, class... Arguments>
class Routine<Code(Arguments...)> {
 public:
  Routine(const char* library, int version, const char* name)
      : name_(name),
        function_(reinterpret_cast<Code (*)(Arguments...)>(find_function(library, version, name))) {
  }

  void operator()(Arguments... arguments) const {
    const Code code = unchecked(arguments...);
    if (code == Code{}) return;
    throw std::runtime_error(std::string(name_) + " failed with status " + std::to_string(code));
  }

  /// For destructors.
  Code unchecked(Arguments... arguments) const { return function_(arguments...); }

 private:
  const char* name_;
  Code (*function_)(Arguments...);
};

// NOLINTBEGIN(bugprone-macro-parentheses): `member` is a declarator.
#define PLIANT_ROUTINE(member, function) \
  Routine<decltype(function)> member { kLibrary, kVersion, #function }
// NOLINTEND(bugprone-macro-parentheses)

}  // namespace pliant::cuda
