// One problem's searches.
//
// A search finds a conflict only where it is, and from a plain guess that says little. So before a
// conflict is reported, the search is set aside for others from the same guess: one from a rollout
// of its controls, ones that begin soft, one with damped steps and one with wiggled controls. The
// first that meets every row answers. If none does, the one that came closest is finished.
#pragma once

#include <deque>
#include <optional>
#include <vector>

#include "src/sqp/search.hpp"

namespace pliant::sqp {

class Multistart {
 public:
  Multistart(const Layout& layout, const Problem& problem, Index index, const Guess& guess,
             const Settings& settings);
  Multistart(const Multistart&) = delete;
  Multistart& operator=(const Multistart&) = delete;
  ~Multistart() = default;

  [[nodiscard]] Need need() const { return need_; }
  Iterate& iterate() { return preparing_ ? start_ : search().iterate(); }
  Subproblem& subproblem() { return search().subproblem(); }
  void resume();

  [[nodiscard]] const std::vector<Iteration>& history() const { return history_; }
  [[nodiscard]] Result result();

 private:
  enum class Soft { nothing, elastic_rows, all_rows, all_rows_stiffly };
  enum class From { guess, rollout, wiggle };
  struct Start {
    From from;
    Soft soft;
    bool damped = false;
  };
  struct Attempt {
    explicit Attempt(auto&&... arguments) : search(arguments...) {}

    Search search;
    int iterations = 0;
    int idle = 0;  // iterations since the violation last halved
    double least_violation = 0;
  };

  Search& search() { return attempts_[current_].search; }
  [[nodiscard]] int iterations_left() const;
  [[nodiscard]] bool may_restart() const;

  void prepare();
  void plan();
  void launch();
  void roll_out(From controls);
  void add_last_resort();
  void after_pause();
  [[nodiscard]] bool is_answered() const;
  [[nodiscard]] bool is_doubtful() const;
  [[nodiscard]] Index closest() const;

  const Settings* settings_;
  Transcription nlp_;
  Need need_;
  std::vector<Iteration> history_;

  bool preparing_ = true;  // the models are working on start_
  Iterate start_;
  Vector bound_multipliers_;
  std::optional<Point> guess_, rollout_;
  bool damped_ = false;
  bool wiggled_ = false;  // rollout_ is of the wiggled controls
  bool cold_;             // the guess has no multipliers
  bool has_gaps_ = false;
  bool rollout_first_ = false;

  std::deque<Start> starts_;  // still to try
  double soft_gamma_ = 0;     // where those that begin soft put γ
  std::deque<Attempt> attempts_;
  Index current_ = 0;
  Index recorded_ = 0;      // the attempt that made the last iteration
  bool finishing_ = false;  // no further start will be tried
  bool ended_ = false;
};

}  // namespace pliant::sqp
