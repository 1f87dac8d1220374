// Runs a grid. Two blocks are resident at a time, and whichever of their threads is not waiting
// may run next, so one lane or warp can get as far ahead as its barriers let it.
#include <algorithm>
#include <array>
#include <bit>
#include <numeric>
#include <random>
#include <vector>

#include "tests/cuda/emulator/fiber.hpp"
#include "tests/cuda/emulator/machine.hpp"

// NOLINTBEGIN(readability-identifier-naming)
uint3 threadIdx;
uint3 blockIdx;
uint3 blockDim;
uint3 gridDim;

// NOLINTNEXTLINE(bugprone-reserved-identifier)
extern "C" const char* __tsan_default_options() { return "halt_on_error=1"; }
// NOLINTEND(readability-identifier-naming)

namespace emulator {
namespace {

constexpr unsigned kWarpSize = 32;
constexpr unsigned kResidentBlocks = 2;

enum class Wait : std::uint8_t { nothing, block_barrier, warp_barrier, shuffle, vote, exit };

/// Successive meetings alternate between two orderings, or a thread that is quick to reach the
/// next one would seem to come before those still leaving this one.
struct Barrier {
  std::array<Ordering, 2> orderings;
  unsigned meetings = 0;

  Ordering& next() { return orderings[meetings % 2]; }
};

struct Warp {
  unsigned waiting = 0;
  std::array<Barrier, kWarpSize> barriers;  ///< By the lowest lane of the mask.
  Barrier of_all;  ///< Some teams may wait here while another still meets alone.
};

struct Block {
  unsigned index = 0;
  unsigned first_lane = 0;
  unsigned waiting = 0;
  Barrier barrier;
  std::vector<Warp> warps;
  std::vector<unsigned char> shared;
};

void run_thread();

struct Lane {
  Fiber fiber{run_thread};
  Block* block = nullptr;
  unsigned thread = 0;
  Wait wait = Wait::nothing;
  unsigned mask = 0;
  unsigned source = 0;
  std::uint64_t sent = 0;
  std::uint64_t received = 0;

  [[nodiscard]] unsigned bit() const { return 1U << (thread % kWarpSize); }
  [[nodiscard]] Warp& warp() const { return block->warps[thread / kWarpSize]; }
  [[nodiscard]] Barrier& warp_barrier() const {
    return mask == ~0U ? warp().of_all : warp().barriers[std::countr_zero(mask | bit())];
  }
};

Lane* running = nullptr;
const std::function<void()>* kernel = nullptr;
Ordering launched;
Ordering finished;

void wait_for(Wait what) {
  running->wait = what;
  running->fiber.suspend();
}

void wait_at(Barrier& barrier, Wait what) {
  Ordering& ordering = barrier.next();
  ordering.release();
  wait_for(what);
  ordering.acquire();
}

void run_thread() {
  launched.acquire();
  (*kernel)();
  finished.release();
  wait_for(Wait::exit);
}

class Scheduler {
 public:
  void run(std::span<const unsigned> indices, std::size_t shared_bytes) {
    std::vector<Block> blocks(indices.size());
    for (unsigned b = 0; b < blocks.size(); ++b) {
      blocks[b].index = indices[b];
      blocks[b].first_lane = b * blockDim.x;
      blocks[b].warps.resize((blockDim.x + kWarpSize - 1) / kWarpSize);
      blocks[b].shared.assign(shared_bytes, kGarbage);
      admit(blocks[b]);
    }
    fair_ = !fair_;
    launched.release();
    std::size_t alive = ready_count_;
    while (ready_count_ != 0) {
      Lane& lane = take_any();
      running = &lane;
      threadIdx = {lane.thread, 0, 0};
      blockIdx = {lane.block->index, 0, 0};
      lane.fiber.resume();
      if (lane.wait == Wait::exit) {
        --alive;
      } else if (lane.wait == Wait::block_barrier) {
        meet_in_block(*lane.block);
      } else {
        meet_in_warp(lane);
      }
    }
    if (alive != 0) fault("deadlock: some threads never reach a barrier or shuffle");
    finished.acquire();
  }

  std::minstd_rand& random() { return random_; }

 private:
  void admit(Block& block) {
    while (lanes_.size() < block.first_lane + blockDim.x) {
      lanes_.push_back(std::make_unique<Lane>());
    }
    ready_.resize(lanes_.size());
    for (unsigned thread = 0; thread < blockDim.x; ++thread) {
      Lane& lane = *lanes_[block.first_lane + thread];
      lane.block = &block;
      lane.thread = thread;
      wake(lane);
    }
  }

  void wake(Lane& lane) {
    lane.wait = Wait::nothing;
    ready_[ready_count_++] = &lane;
  }

  /// A fair choice keeps the warps roughly in step, so every other wave favours the lanes that woke
  /// last, and one warp runs far ahead.
  Lane& take_any() {
    const std::size_t choices = fair_ ? ready_count_ : std::min<std::size_t>(ready_count_, 2);
    Lane*& slot = ready_[ready_count_ - 1 - ((random_() * choices) >> 31)];
    return *std::exchange(slot, ready_[--ready_count_]);
  }

  void meet_in_block(Block& block) {
    if (++block.waiting < blockDim.x) return;
    block.waiting = 0;
    ++block.barrier.meetings;
    for (unsigned thread = 0; thread < blockDim.x; ++thread) {
      wake(*lanes_[block.first_lane + thread]);
    }
  }

  void meet_in_warp(const Lane& last) {
    const unsigned mask = last.mask;
    const Wait what = last.wait;
    if ((mask & last.bit()) == 0) fault("a lane is not in its own mask");
    if (what == Wait::shuffle && (last.source >= kWarpSize || (mask >> last.source & 1U) == 0)) {
      fault("a shuffle reads a lane outside its mask");
    }
    Warp& warp = last.warp();
    warp.waiting |= last.bit();
    if ((warp.waiting & mask) != mask) return;

    const auto* lanes = &lanes_[last.block->first_lane + (last.thread / kWarpSize * kWarpSize)];
    std::uint64_t votes = 0;
    for (unsigned rest = mask; rest != 0; rest &= rest - 1) {
      const Lane& lane = *lanes[std::countr_zero(rest)];
      if (lane.mask != mask || lane.wait != what) return;  // It is at some other meeting.
      votes |= lane.sent;
    }
    warp.waiting &= ~mask;
    if (what == Wait::warp_barrier) ++last.warp_barrier().meetings;
    for (unsigned rest = mask; rest != 0; rest &= rest - 1) {
      Lane& lane = *lanes[std::countr_zero(rest)];
      lane.received = what == Wait::shuffle ? lanes[lane.source]->sent : votes;
      wake(lane);
    }
  }

  std::vector<std::unique_ptr<Lane>> lanes_;
  std::vector<Lane*> ready_;
  std::size_t ready_count_ = 0;
  bool fair_ = false;
  std::minstd_rand random_;  // NOLINT(cert-msc32-c, cert-msc51-cpp): a failure must repeat.
};

}  // namespace

bool sanitizer_present() {
  return __tsan_acquire != nullptr || __sanitizer_start_switch_fiber != nullptr;
}

void run_grid(unsigned blocks, unsigned threads, std::size_t shared_bytes,
              const std::function<void()>& thread) {
  static Scheduler& scheduler = *new Scheduler;  // Its fibers never end, so neither does it.
  gridDim = {blocks, 1, 1};
  blockDim = {threads, 1, 1};
  kernel = &thread;
  std::vector<unsigned> order(blocks);
  std::iota(order.begin(), order.end(), 0U);
  std::ranges::shuffle(order, scheduler.random());
  for (unsigned first = 0; first < blocks; first += kResidentBlocks) {
    scheduler.run(std::span(order).subspan(first, std::min(kResidentBlocks, blocks - first)),
                  shared_bytes);
  }
}

void sync_block() { wait_at(running->block->barrier, Wait::block_barrier); }

void sync_warp(unsigned mask) {
  running->mask = mask;
  wait_at(running->warp_barrier(), Wait::warp_barrier);
}

std::uint64_t shuffle_xor(unsigned mask, std::uint64_t bits, int lane_mask) {
  running->mask = mask;
  running->sent = bits;
  running->source = (running->thread % kWarpSize) ^ static_cast<unsigned>(lane_mask);
  wait_for(Wait::shuffle);  // A shuffle orders no memory.
  return running->received;
}

bool vote_any(unsigned mask, bool truth) {
  running->mask = mask;
  running->sent = truth ? 1 : 0;
  wait_for(Wait::vote);  // Nor does a vote.
  return running->received != 0;
}

void* shared_memory() { return running->block->shared.data(); }

}  // namespace emulator
