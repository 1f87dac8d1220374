#pragma once

#include <mutex>
#include <span>
#include <vector>

#include "src/sqp/iterate.hpp"
#include "src/sqp/workers.hpp"

namespace pliant::sqp {

/// Makes every call of the stages' functions, for all the problems that wait at once: each model
/// gets its nodes as one batch, or in a few parts on all threads if it is thread-safe.
class Models {
 public:
  Models(const Layout& layout, std::span<const Problem> problems, Workers& workers);

  /// Meets a need that these iterates share. What is not finite or does not fit becomes a fault.
  void serve(Need need, std::span<Iterate* const> iterates);

 private:
  using Iterates = std::span<Iterate* const>;

  /// The nodes that wait for one model.
  struct Queue {
    const Stage* model;
    bool thread_safe;
    std::vector<Node> nodes{};
  };

  void fill_in_states(Iterates iterates, bool follow_dynamics);
  void evaluate(Iterates iterates);
  void differentiate(Iterates iterates);
  void ask_for_hessians(Iterates iterates);
  void measure_hessians(Iterates iterates);

  void enqueue(Iterate& iterate, const Point& point, Index k);
  void run_values();
  void run_derivatives();
  template <class Out, class Write>
  void run(void (Stage::*method)(const Batch<Out>&) const, const Write& write);
  template <class Work>
  void for_each(Iterates iterates, const Work& work);
  template <class Work>
  void guarded(Iterate& iterate, const Work& work);

  const Layout* layout_;
  Workers* workers_;
  std::vector<Queue> queues_;
  std::vector<Index> queue_of_;       // by problem, then stage
  std::vector<Index> waiting_;        // the queues that have nodes
  std::vector<Iterate*> iterate_of_;  // by problem
  bool thread_safe_ = true;           // all stages are
  std::mutex faults_;
};

}  // namespace pliant::sqp
