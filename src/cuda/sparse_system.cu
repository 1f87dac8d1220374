// The Newton system of general sparse problems. One thread factorises each augmented matrix, and
// cuSPARSE makes the products of a whole wave in one call, with a block for each slot:
//
//     [ qx       ]   [ Q  0  ]
//     [ value    ] = [ J  0  ] [ x ]
//     [ reaction ]   [ 0  Jᵀ ] [ z ]
//
// Jᵀ is stored too, since cuSPARSE's transposed product may differ from run to run.
#include <algorithm>
#include <limits>
#include <numeric>
#include <tuple>
#include <vector>

#include "kernels/linear/augmented_system.hpp"
#include "src/cuda/vendor.hpp"
#include "src/cuda/wave.cuh"

namespace pliant::cuda {
namespace {

using kernels::Operand;
using kernels::Terms;
using Augmented = kernels::AugmentedSystem<double>;

struct Entry {
  std::int32_t row;
  std::int32_t column;
  std::int32_t source;  ///< Its slot in J, or ~slot in S.
};

/// One slot's block, sorted by row and column.
std::vector<Entry> entries_of_block(const Sizes& sizes, const Elimination& shape) {
  const int n = sizes.n;
  std::vector<Entry> entries;
  for (int i = 0; i < n; ++i) {
    for (int slot = shape.q.starts[i]; slot < shape.q.starts[i + 1]; ++slot) {
      const int c = shape.q.columns[slot];
      entries.push_back({i, c, ~slot});
      if (c != i) entries.push_back({c, i, ~slot});
    }
  }
  for (int i = 0; i < sizes.rows; ++i) {
    for (int slot = shape.j.starts[i]; slot < shape.j.starts[i + 1]; ++slot) {
      entries.push_back({n + i, shape.j.columns[slot], slot});
      entries.push_back({n + sizes.rows + shape.j.columns[slot], n + i, slot});
    }
  }
  std::ranges::sort(entries, {}, [](const Entry& e) { return std::tuple(e.row, e.column); });
  return entries;
}

/// The block-diagonal matrix of a wave, with the vectors on either side of it.
struct Product {
  int block_rows = 0;
  int block_columns = 0;
  int block_entries = 0;
  const Entry* entries = nullptr;

  std::int32_t* starts = nullptr;
  std::int32_t* columns = nullptr;
  double* values = nullptr;
  double* in = nullptr;
  double* out = nullptr;
};

/// A thread for each entry, and one past the last. Each also starts the rows up to its own.
struct FillBlock {
  Slots wave;
  Product to;

  __device__ void operator()(int slot, int k) const {
    const int place = (slot * to.block_entries) + k;
    const bool past = k == to.block_entries;
    const int first = k == 0 ? 0 : to.entries[k - 1].row + 1;
    int last = past ? to.block_rows - 1 : to.entries[k].row;
    if (past && slot + 1 == wave.count) ++last;
    for (int row = first; row <= last; ++row) to.starts[(slot * to.block_rows) + row] = place;
    if (past) return;

    const auto [row, column, source] = to.entries[k];
    to.columns[place] = (slot * to.block_columns) + column;
    to.values[place] =
        source >= 0 ? wave.j[slot][source] : (row == column ? 2 : 1) * wave.q[slot][~source];
  }
};

struct Gather {
  Slots wave;
  Product product;
  Operand operand;

  __device__ void operator()(int slot, int i) const {
    const SlotQp& qp = wave.qp(slot);
    const double* x = operand == Operand::iterate ? qp.x : qp.newton.dx;
    const double* z = operand == Operand::iterate ? qp.z : qp.newton.dz;
    const int n = wave.sizes.n;
    product.in[(slot * product.block_columns) + i] = i < n ? x[i] : z[i - n];
    if (i < n && wave.sizes.bounded) qp.newton.value[qp.bound_row(i)] = x[i];
  }
};

struct Scatter {
  Slots wave;
  Product product;

  __device__ void operator()(int slot, int i) const {
    const kernels::Newton<double>& v = wave.qp(slot).newton;
    const int n = wave.sizes.n;
    const int rows = wave.sizes.rows;
    const double total = product.out[(slot * product.block_rows) + i];
    if (i < n) {
      v.qx[i] = total;
    } else if (i < n + rows) {
      v.value[i - n] = total;
    } else {
      v.reaction[i - n - rows] = total;
    }
  }
};

enum class Operation : std::uint8_t { read_diagonal, factorise, solve, measure };

/// One thread's work on the augmented system of one slot.
struct Operate {
  Slots wave;
  Elimination shape;
  PerSlot<std::byte> memory;
  Operation operation;
  Terms terms;

  __device__ void operator()(int slot, int /*entry*/) const {
    Augmented system;
    system.q.shared = wave.q[slot];
    system.j.shared = wave.j[slot];
    kernels::Arena arena(memory[slot]);
    system.carve(arena, shape, {}, wave.sizes);

    kernels::BasicQp<double, kernels::Solo<>> qp{};
    qp.sizes = wave.sizes;
    qp.newton = wave.qp(slot).newton;
    if (operation == Operation::read_diagonal) system.read_diagonal(qp);
    if (operation == Operation::solve) system.solve(qp);
    if (operation == Operation::measure) system.measure(qp);
    if (operation == Operation::factorise) {
      system.factorise(qp, terms);
      wave.qp(slot).definite = qp.definite;
    }
  }
};

/// Destroys a descriptor of cuSPARSE at the end of its scope. Queued work does not need it.
template <class Descriptor, class Destroy>
auto owning(Descriptor* descriptor, const Destroy& destroy) {
  const auto release = [&destroy](Descriptor* given) { destroy.unchecked(given); };
  return std::unique_ptr<Descriptor, decltype(release)>(descriptor, release);
}

class SparseSystem final : public WaveSystem {
 public:
  SparseSystem(const Sizes& sizes, const Elimination& on_host, const Elimination& on_device)
      : sizes_(sizes), shape_(on_device) {
    const std::vector<Entry> entries = entries_of_block(sizes, on_host);
    entries_ = upload(std::as_bytes(std::span(entries)));
    product_ = {.block_rows = sizes.all_rows() + sizes.n,
                .block_columns = sizes.all_rows(),
                .block_entries = static_cast<int>(entries.size()),
                .entries = entries_.as<Entry>()};
  }

  /// The wave's matrix has 32-bit indices.
  [[nodiscard]] int max_slots() const override {
    return (std::numeric_limits<std::int32_t>::max() - 1) /
           std::max(product_.block_rows, product_.block_entries);
  }

  void carve(kernels::Arena& arena, int slots) override {
    kernels::Arena one;
    Augmented().carve(one, shape_, {}, sizes_);
    memory_ = PerSlot<std::byte>::take(arena, static_cast<Index>(one.used()), slots);

    const auto each = static_cast<std::size_t>(slots);
    product_.starts = arena.take<std::int32_t>((each * product_.block_rows) + 1);
    product_.columns = arena.take<std::int32_t>(each * product_.block_entries);
    product_.values = arena.take<double>(each * product_.block_entries);
    product_.in = arena.take<double>(each * product_.block_columns);
    product_.out = arena.take<double>(each * product_.block_rows);
  }

  void start(const Wave& wave) override {
    sparse_.use(wave.stream);
    launch_slots(FillBlock{wave, product_}, wave.all(), product_.block_entries + 1, wave.stream);
    clear(product_.in, wave, product_.block_columns);
    operate(wave, wave.all(), Operation::read_diagonal);
  }

  void factorise(const Wave& wave, Selection chosen, Terms terms) override {
    operate(wave, chosen, Operation::factorise, terms);
  }

  void solve(const Wave& wave, Selection chosen) override {
    operate(wave, chosen, Operation::solve);
  }

  void multiply(const Wave& wave, Selection chosen, Operand operand) override {
    launch_slots(Gather{wave, product_, operand}, chosen, product_.block_columns, wave.stream);
    clear(product_.out, wave, product_.block_rows);  // Nothing says that beta = 0 hides a NaN.
    if (product_.block_entries > 0) multiply_blocks(wave.count);
    launch_slots(Scatter{wave, product_}, chosen, product_.block_rows, wave.stream);
  }

  void measure(const Wave& wave, Selection chosen) override {
    operate(wave, chosen, Operation::measure);
  }

 private:
  static void clear(double* vector, const Wave& wave, std::size_t size) {
    PLIANT_CUDA_CALL(cudaMemsetAsync, vector, 0, wave.count * size * sizeof(double), wave.stream);
  }

  void operate(const Wave& wave, Selection chosen, Operation operation,
               Terms terms = Terms::both) const {
    // Each thread works for long, so they spread over the multiprocessors before they share a warp.
    constexpr int kBlocksOfADevice = 2048;
    const Operate job{wave, shape_, memory_, operation, terms};
    launch_entries(SlotEntries<Operate>{job, chosen, 1}, chosen.count, wave.stream,
                   std::clamp<int>(chosen.count / kBlocksOfADevice, 1, kWarpSize));
  }

  [[nodiscard]] auto describe(double* values, Index size) const {
    cusparseDnVecDescr_t vector = nullptr;
    sparse_.create_vector(&vector, size, values, CUDA_R_64F);
    return owning(vector, sparse_.destroy_vector);
  }

  void multiply_blocks(Index count) {
    const Product& p = product_;
    cusparseSpMatDescr_t described = nullptr;
    sparse_.create_csr(&described, count * p.block_rows, count * p.block_columns,
                       count * p.block_entries, p.starts, p.columns, p.values, CUSPARSE_INDEX_32I,
                       CUSPARSE_INDEX_32I, CUSPARSE_INDEX_BASE_ZERO, CUDA_R_64F);
    const auto matrix = owning(described, sparse_.destroy_matrix);
    const auto in = describe(p.in, count * p.block_columns);
    const auto out = describe(p.out, count * p.block_rows);

    const double one = 1;
    const double zero = 0;
    const auto call = [&](const auto& routine, auto last) {
      routine(sparse_.handle(), CUSPARSE_OPERATION_NON_TRANSPOSE, &one, matrix.get(), in.get(),
              &zero, out.get(), CUDA_R_64F, CUSPARSE_SPMV_CSR_ALG2, last);
    };
    std::size_t bytes = 0;
    call(sparse_.spmv_buffer_size, &bytes);
    scratch_.reserve(bytes);
    call(sparse_.spmv, scratch_.data());
  }

  Sizes sizes_;
  Elimination shape_;
  Library<Cusparse> sparse_;
  Buffer entries_;
  Buffer scratch_;
  PerSlot<std::byte> memory_;
  Product product_;
};

}  // namespace

std::unique_ptr<WaveSystem> make_sparse_system(const Sizes& sizes, const Elimination& on_host,
                                               const Elimination& on_device) {
  return std::make_unique<SparseSystem>(sizes, on_host, on_device);
}

}  // namespace pliant::cuda
