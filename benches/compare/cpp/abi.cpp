// libsq through its C ABI. Built against the shared library, the static one, and with
// SQ_INLINE_CALLS.
#include "loops.hpp"

#include <sq.h>
#include <stdexcept>
#include <string>
#include <unistd.h>

static void check(sq_status status) {
  if (status != SQ_OK) throw std::runtime_error(sq_status_str(status));
}

enum Extra { kPlain, kShm, kLossless, kGroup, kArena, kManySeats };

template <size_t N, uint32_t Flags, Extra With = kPlain> struct Broadcast : Defaults {
  static constexpr bool kSeated = With == kLossless || With == kGroup || With == kManySeats;
  static constexpr bool kLocals = true;
  struct Writer {
    sq_queue *queue;
    __attribute__((always_inline)) bool push(const Msg<N> &message, size_t len) {
      return sq_enqueue(queue, &message, len) == SQ_OK || !(kSeated || (Flags & SQ_MULTI_PRODUCER));
    }
    void push_batch(const Msg<N> *messages, size_t count) {
      sq_enqueue_batch(queue, messages, count * N, nullptr, count, nullptr);
    }
  };
  struct alignas(128) Reader {
    sq_reader *handle;
  };

  Writer writer{};
  Reader readers[10] = {};
  std::string name;

  explicit Broadcast(const Spec &spec) {
    sq_queue *&queue = writer.queue;
    sq_config config{N, spec.slots, Flags, 0, 0, {}};
    config.subscribers = With == kManySeats ? SQ_MAX_SUBSCRIBERS : kSeated;
    if (N == 8 && kSeated && With != kGroup) config.flags |= SQ_PACKED;
    if (With == kArena) config.slot_size = 16384, config.arena_size = spec.slots * N + 32768;
    if (With == kShm) {
      static int serial = 0;
      name = "sq-bench-" + std::to_string(getpid()) + "-" + std::to_string(serial++);
      check(sq_shm_create(name.c_str(), &config, &queue));
      // The role is left for whichever process attaches, and the readers map read-only.
      sq_destroy(queue);
      check(sq_shm_open(name.c_str(), SQ_READ_ONLY, &queue));
    } else {
      check(sq_create(&config, &queue));
    }
    for (size_t at = 0; at < spec.readers; ++at)
      check(kSeated ? sq_subscribe(queue, "bench", SQ_FROM_OLDEST,
                                   SQ_LOSSLESS | (With == kGroup ? SQ_GROUP : 0), &reader(at))
                    : sq_reader_new(queue, SQ_FROM_OLDEST, &reader(at)));
  }
  ~Broadcast() {
    for (const Reader &reader : readers) sq_reader_free(reader.handle);
    sq_destroy(writer.queue);
  }
  void attach() {
    if (With != kShm) return;
    sq_destroy(writer.queue);
    check(sq_shm_open(name.c_str(), SQ_READ_WRITE, &writer.queue));
    check(sq_shm_unlink(name.c_str()));
  }

  sq_reader *&reader(size_t index) { return readers[index].handle; }
  __attribute__((always_inline)) static size_t pop(sq_reader *reader, Msg<N> &message) {
    if (Flags & SQ_FIXED_SIZE) return sq_read_next(reader, &message, N, nullptr) == SQ_OK ? N : 0;
    sq_message info;
    return sq_read_next(reader, &message, N, &info) == SQ_OK ? info.len : 0;
  }
};

template <size_t N> using Single = Broadcast<N, SQ_FIXED_SIZE>;
template <size_t N> using Sized = Broadcast<N, 0>;
template <size_t N> using Multi = Broadcast<N, SQ_FIXED_SIZE | SQ_MULTI_PRODUCER>;
template <size_t N> using Processes = Broadcast<N, SQ_FIXED_SIZE, kShm>;
template <size_t N> using Lossless = Broadcast<N, SQ_FIXED_SIZE, kLossless>;
template <size_t N> using ManySeats = Broadcast<N, SQ_FIXED_SIZE, kManySeats>;
template <size_t N> using Group = Broadcast<N, SQ_FIXED_SIZE, kGroup>;
template <size_t N> using Arena = Broadcast<N, 0, kArena>;

template <size_t N> struct Batches : Broadcast<N, SQ_FIXED_SIZE | SQ_PACKED> {
  using Broadcast<N, SQ_FIXED_SIZE | SQ_PACKED>::Broadcast;
  static constexpr bool kBatches = true;

  static size_t pop_batch(sq_reader *reader, Msg<N> *messages, size_t max) {
    sq_batch batch;
    sq_read_batch(reader, messages, max * N, nullptr, max, &batch);
    return batch.count;
  }
};

// A striped cell: the newest message of a small queue.
template <size_t N> struct Striped : Single<N> {
  explicit Striped(const Spec &spec) : Single<N>({spec.size, 64, spec.readers, spec.mix, 0}) {}
  static size_t pop(sq_reader *reader, Msg<N> &message) {
    return sq_read_latest(reader, &message, N, nullptr) == SQ_OK ? N : 0;
  }
};

template <size_t N> struct Work : Defaults {
  using Reader = sq_workq *;
  sq_workq *queue = nullptr;

  explicit Work(const Spec &spec) {
    const sq_config config{N, spec.slots, SQ_FIXED_SIZE, 0, 0, {}};
    check(sq_workq_create(&config, &queue));
  }
  ~Work() { sq_workq_destroy(queue); }
  Reader &reader(size_t) { return queue; }
  bool push(const Msg<N> &message, size_t) { return sq_workq_push(queue, &message, N) == SQ_OK; }
  static size_t pop(Reader queue, Msg<N> &message) {
    return sq_workq_pop(queue, &message, N, nullptr) == SQ_OK ? N : 0;
  }
};

BENCH_MAKE {
  const std::string_view name = variant;
  if (name == "sized") return make_sized<Sized>(spec, out);
  if (name == "arena") return make_sized<Arena>(spec, out);
  if (spec.size == 0) return false;
  if (name == "lossless") return make<Lossless>(spec, out);
#ifndef SQ_INLINE_CALLS
  if (name == "seats") return make<ManySeats>(spec, out);
  if (name == "group") return make<Group>(spec, out);
  if (name == "multi") return make<Multi>(spec, out);
  if (name == "processes") return make<Processes>(spec, out);
  if (name == "batches") return make<Batches>(spec, out);
  if (name == "striped") return make<Striped>(spec, out);
  if (name == "work") return make<Work>(spec, out);
#endif
  return make<Single>(spec, out);
}
