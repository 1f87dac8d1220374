#include <sstream>

#include "src/cuda/fixed/compiler.hpp"

namespace pliant::cuda::fixed {

std::string text_of(const Recipe& recipe) {
  const Family& f = recipe.family;
  std::ostringstream text;
  text.imbue(std::locale::classic());
  const auto list = [&](const auto&... values) { ((text << values << ", "), ...); };
  text << std::boolalpha << std::hexfloat << "{{";
  list(f.n, f.m, f.p, f.bounded, f.capped, f.single_precision, f.has_objective, f.shares_q,
       f.shares_j, f.data_eps, f.banded, f.q_slots, f.j_slots, f.factor_slots);
  text << "}, Job{" << static_cast<int>(recipe.job) << "}, " << recipe.in_float << ", Resident{"
       << static_cast<int>(recipe.resident) << "}, ";
  list(recipe.team_size, recipe.shared_stride, recipe.global_stride);
  text << "}";
  return std::move(text).str();
}

}  // namespace pliant::cuda::fixed
