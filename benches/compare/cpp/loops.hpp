// The measured loops of every C++ contestant. src/contestants/loops.rs has the same for Rust.
//
// A contestant is a class template on the message size, with
//   Queue(const Spec&)
//   bool push(const Msg<N>&, size_t len)    false if full
//   Reader& reader(size_t index)
//   static size_t pop(Reader&, Msg<N>&)     the length, or 0 if empty
// Each file builds into a plugin that exports bench_make.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <new>
#include <string_view>
#include <utility>

struct Spec {
  size_t size; // 0 for the ITCH mix
  size_t slots;
  size_t readers;
  const uint8_t *mix; // kMixLength lengths
  size_t pool_offset;
};

struct Tally {
  uint64_t last, intact, distinct, torn, gaps;
};

struct Instance {
  void *queue;
  void (*destroy)(void *);
  void (*attach)(void *);
  void (*solo)(void *, uint64_t);
  uint64_t (*send)(void *, uint64_t, uint64_t);
  void (*receive)(void *, size_t, Tally *, uint64_t);
  void (*bounce)(void *, void *, bool, uint64_t);
  uint64_t (*send_filled)(void *, uint64_t, uint64_t);
  void (*receive_slowly)(void *, size_t, Tally *, uint64_t);
  void (*bounce_bursts)(void *, void *, bool, uint64_t);
};

constexpr size_t kMixLength = 4096;
constexpr size_t kPool = 64;
constexpr size_t kBurst = 32;

// A message carries its id in its first and its last 8 bytes.
inline void label(void *message, size_t len, uint64_t id) {
  std::memcpy(message, &id, 8);
  std::memcpy(static_cast<char *>(message) + len - 8, &id, 8);
}

template <size_t N> struct __attribute__((visibility("default"))) Msg {
  uint64_t words[N / 8];
  static Msg filled(uint64_t id) {
    Msg message{};
    label(&message, N, id);
    return message;
  }
};

// An order, with fields of mixed widths.
template <> struct Msg<56> {
  uint64_t id, time;
  double price;
  uint32_t size, account;
  uint16_t stock;
  uint8_t side, venue;
  uint32_t flags;
  uint64_t reference, id_again;

  __attribute__((always_inline)) static Msg filled(uint64_t id) {
    Msg order;
    order.id = id, order.time = 3 * id, order.price = 0.25 * int32_t(id);
    order.size = uint32_t(id) + 100, order.account = uint32_t(id >> 4);
    order.stock = uint16_t(id), order.side = id & 1, order.venue = 7, order.flags = 0;
    order.reference = ~id, order.id_again = id;
    return order;
  }
};

// Makes the compiler finish every write to `object`, and forget what it holds.
template <typename T> inline void escape(T &object) {
  asm volatile("" : : "r"(&object) : "memory");
}

inline void count(Tally &tally, const void *message, size_t len) {
  uint64_t first, last;
  std::memcpy(&first, message, 8);
  std::memcpy(&last, static_cast<const char *>(message) + len - 8, 8);
  if (first != last) {
    ++tally.torn;
    return;
  }
  ++tally.intact;
  if (first > tally.last) ++tally.distinct, tally.last = first;
}

// A slow reader's work on one message: about 100 cycles that cannot overlap with the next.
inline void ponder(uint64_t &state) {
  for (int step = 0; step < 32; ++step) {
    state *= state;
    asm volatile("" : "+r"(state));
  }
}

// Defaults that a contestant can hide.
struct Defaults {
  static constexpr bool kBatches = false;
  // Whether its readers, and its member `writer`, are handles that a thread keeps in locals.
  static constexpr bool kLocals = false;
  // Takes the producer's role in the calling process.
  void attach() {}
};

// The same contestant with its handles left in an object on the heap, so that each call reloads
// them.
template <typename Queue> struct InMembers : Queue {
  using Queue::Queue;
  static constexpr bool kLocals = false;
};

// A handle moved into a local variable while a loop runs, or else a reference to it.
template <typename T, bool Local> struct Held {
  T &value;
};
template <typename T> struct Held<T, true> {
  T &home;
  T value = std::move(home);
  __attribute__((always_inline)) ~Held() { home = std::move(value); }
};

// Whatever a contestant has in headers is inlined, however many loops a plugin has.
#define LOOP __attribute__((flatten))

template <typename Queue, size_t N, bool Mix> struct Loops {
  Queue queue;
  const uint8_t *mix;
  Msg<N> *pool = nullptr;
  alignas(128) char storage[4096 + kPool * N] = {};

  size_t length(uint64_t id) const { return Mix ? mix[id % kMixLength] : N; }

  __attribute__((always_inline)) auto writer() {
    if constexpr (Queue::kLocals) {
      return Held<decltype(queue.writer), true>{queue.writer};
    } else {
      return Held<Queue, false>{queue};
    }
  }

  __attribute__((always_inline)) auto reader(size_t index) {
    return Held<std::remove_reference_t<decltype(queue.reader(0))>, Queue::kLocals>{
        queue.reader(index)};
  }

  LOOP static void solo(void *self, uint64_t count) {
    Loops &loops = *static_cast<Loops *>(self);
    auto writer = loops.writer();
    auto reader = loops.reader(0);
    alignas(64) Msg<N> in{}, out{};
    escape(in);
    for (uint64_t id = 0; id < count; ++id) {
      while (!writer.value.push(in, loops.length(id))) {
      }
      while (!Queue::pop(reader.value, out)) {
      }
      escape(out);
    }
  }

  // Messages are labelled a pool at a time, so that no copy waits for the store just before it.
  LOOP static uint64_t send(void *self, uint64_t first, uint64_t count) {
    Loops &loops = *static_cast<Loops *>(self);
    auto writer = loops.writer();
    Msg<N> *const pool = loops.pool;
    for (uint64_t id = first; id < first + count;) {
      const size_t now = std::min<uint64_t>(kPool, first + count - id);
      for (size_t at = 0; at < now; ++at) label(&pool[at], loops.length(id + at), id + at);
      escape(*pool);
      if constexpr (Queue::kBatches) {
        writer.value.push_batch(pool, now);
        id += now;
      } else {
        for (size_t at = 0; at < now; ++at, ++id) {
          if (!writer.value.push(pool[at], loops.length(id))) return id - first;
        }
      }
    }
    return count;
  }

  // Each message is filled field by field, just before the call.
  LOOP static uint64_t send_filled(void *self, uint64_t first, uint64_t count) {
    auto writer = static_cast<Loops *>(self)->writer();
    for (uint64_t id = first; id < first + count; ++id) {
      if (!writer.value.push(Msg<N>::filled(id), N)) return id - first;
    }
    return count;
  }

  LOOP static void receive_slowly(void *self, size_t index, Tally *total, uint64_t polls) {
    auto reader = static_cast<Loops *>(self)->reader(index);
    Tally tally = *total;
    alignas(64) Msg<N> out;
    for (uint64_t state = 3; polls-- > 0;) {
      const uint64_t last = tally.last;
      if (!Queue::pop(reader.value, out)) continue;
      escape(out);
      count(tally, &out, N);
      tally.gaps += tally.last > last + 1;
      ponder(state);
    }
    *total = tally;
  }

  LOOP static void receive(void *self, size_t index, Tally *total, uint64_t polls) {
    auto reader = static_cast<Loops *>(self)->reader(index);
    Tally tally = *total;
    alignas(64) Msg<N> out[Queue::kBatches ? kPool : 1];
    while (polls-- > 0) {
      if constexpr (Queue::kBatches) {
        const size_t got = Queue::pop_batch(reader.value, out, kPool);
        for (size_t at = 0; at < got; ++at) count(tally, &out[at], N);
      } else if (const size_t len = Queue::pop(reader.value, out[0])) {
        escape(out);
        count(tally, out, Mix ? len : N);
      }
    }
    *total = tally;
  }

  template <size_t Burst>
  LOOP static void bounce(void *to, void *from, bool serves, uint64_t count) {
    Loops &loops = *static_cast<Loops *>(to);
    auto writer = loops.writer();
    auto reader = static_cast<Loops *>(from)->reader(0);
    alignas(64) Msg<N> in{}, out{};
    escape(in);
    for (uint64_t id = 0; id < count * Burst; id += Burst) {
      for (size_t at = 0; serves && at < Burst; ++at) writer.value.push(in, loops.length(id + at));
      for (size_t at = 0; at < Burst; ++at) {
        while (!Queue::pop(reader.value, out)) {
        }
        escape(out);
      }
      for (size_t at = 0; !serves && at < Burst; ++at) writer.value.push(in, loops.length(id + at));
    }
  }

  static bool make(const Spec &spec, Instance *out) {
    const auto destroy = [](void *self) { delete static_cast<Loops *>(self); };
    const auto attach = [](void *self) { static_cast<Loops *>(self)->queue.attach(); };
    Loops *const loops = new Loops{Queue(spec), spec.mix};
    loops->pool = new (loops->storage + spec.pool_offset) Msg<N>[kPool];
    *out = {loops,   destroy,   attach,      solo,           send,
            receive, bounce<1>, send_filled, receive_slowly, bounce<kBurst>};
    return true;
  }
};

// A contestant with no lengths of its own carries the ITCH mix in 56 bytes.
template <template <size_t> class Queue> bool make(const Spec &spec, Instance *out) {
  switch (spec.size) {
  case 8: return Loops<Queue<8>, 8, false>::make(spec, out);
  case 0:
  case 56: return Loops<Queue<56>, 56, false>::make(spec, out);
  case 256: return Loops<Queue<256>, 256, false>::make(spec, out);
  case 1024: return Loops<Queue<1024>, 1024, false>::make(spec, out);
  default: return false;
  }
}

// One that has them sends the mix at its true lengths.
template <template <size_t> class Queue> bool make_sized(const Spec &spec, Instance *out) {
  return spec.size == 0 ? Loops<Queue<56>, 56, true>::make(spec, out) : make<Queue>(spec, out);
}

#define BENCH_MAKE                                                                                 \
  extern "C" __attribute__((visibility("default"))) bool bench_make(                               \
      [[maybe_unused]] const char *variant, const Spec &spec, Instance *out)
