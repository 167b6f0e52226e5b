// The baseline: the least that a header-only seqlock ring can be. Size and capacity are constants,
// nothing is checked, and a lapped reader takes whatever its slot holds and counts no loss.
#pragma once

#include "loops.hpp"

#include <atomic>

// The ITCH mix with its length, in one cache line like a message of 56 bytes.
struct __attribute__((visibility("default"))) Sized {
  uint64_t len;
  char bytes[48];
};

// A message with a length word, as a sized slot has: 56 bytes then take two cache lines.
template <size_t N> struct __attribute__((visibility("default"))) Counted {
  uint64_t len;
  Msg<N> message;
};

// The copies into a slot and out of it. The second gives the length, and trusts it.
template <typename T> inline void put(T &slot, const void *data, size_t) {
  slot = *static_cast<const T *>(data);
}
template <typename T> inline size_t get(const T &slot, void *buf) {
  return *static_cast<T *>(buf) = slot, sizeof(T);
}
// Any length from 16 to 48, which covers the mix, with no call and no branch.
inline void move_mixed(void *to, const void *from, size_t len) {
  const auto move = [=](size_t at) {
    std::memcpy(static_cast<char *>(to) + at, static_cast<const char *>(from) + at, 16);
  };
  move(0), move(std::min<size_t>(len, 32) - 16), move(len - 16);
}
inline void put(Sized &slot, const void *data, size_t len) {
  move_mixed(slot.bytes, data, slot.len = len);
}
inline size_t get(const Sized &slot, void *buf) {
  const size_t len = slot.len;
  return move_mixed(buf, slot.bytes, len), len;
}
// Every message has N bytes, so these have no copy for any other length.
template <size_t N> inline void put(Counted<N> &slot, const void *data, size_t len) {
  slot.len = len;
  put(slot.message, data, N);
}
template <size_t N> inline size_t get(const Counted<N> &slot, void *buf) {
  return __builtin_expect(slot.len == N, 1) ? get(slot.message, buf) : 0;
}

template <typename T, size_t Slots> struct BareRing {
  struct alignas(64) Slot {
    std::atomic<uint64_t> stamp{0};
    T message{};
  };
  struct alignas(128) Reader {
    const Slot *slots;
    uint64_t next;
  };

  Slot slots[Slots];
  alignas(128) uint64_t head = 0;

  template <typename Write> void write(Write copy_in) {
    const uint64_t seq = head++;
    write_at(slots[seq % Slots], seq, copy_in);
  }

  template <typename Write> static void write_at(Slot &slot, uint64_t seq, Write copy_in) {
    slot.stamp.store(2 * seq + 1, std::memory_order_relaxed);
    std::atomic_thread_fence(std::memory_order_release);
    copy_in(slot.message);
    slot.stamp.store(2 * seq + 2, std::memory_order_release);
  }

  template <typename Read> static bool read(Reader &reader, Read copy_out) {
    return read_at(reader.slots[reader.next % Slots], reader.next, copy_out);
  }

  template <typename Read>
  static bool read_at(const Slot &slot, uint64_t &position, Read copy_out) {
    const uint64_t next = position;
    const uint64_t seen = slot.stamp.load(std::memory_order_acquire);
    // A branch, so that the next read's address does not wait for this read's stamp.
    if (__builtin_expect(seen != 2 * next + 2, 0)) {
      if (seen > 2 * next + 2) position = (seen - 1) / 2;
      return false;
    }
    copy_out(slot.message);
    std::atomic_thread_fence(std::memory_order_acquire);
    if (slot.stamp.load(std::memory_order_relaxed) != seen) return false;
    position = next + 1;
    return true;
  }
};

struct __attribute__((visibility("default"))) Paths {
  bool (*pushes)(Paths *, const void *, size_t);
  size_t (*pops)(Paths *, void *, size_t);
};

// The same ring behind a handle, as any library has it that takes a capacity at run time.
template <typename T> struct __attribute__((aligned(128), visibility("default"))) Handle : Paths {
  using Ring = BareRing<T, 4096>;
  typename Ring::Slot *slots;
  uint64_t mask, slot_size, next, *head;

  auto &at(uint64_t seq) const { return slots[seq & mask]; }
  void push(const void *data, size_t len) {
    const uint64_t seq = (*head)++;
    Ring::write_at(at(seq), seq, [&](T &slot) { put(slot, data, len); });
  }
  size_t pop(void *buf) {
    size_t len;
    return Ring::read_at(at(next), next, [&](const T &slot) { len = get(slot, buf); }) ? len : 0;
  }
};

// The called ring is these two functions, in a shared object. They are called as libsq's are.
#if defined(__GNUC__) && !defined(__clang__)
#define CALLED __attribute__((visibility("default"), noplt))
#else
#define CALLED __attribute__((visibility("default")))
#endif
// What a sized read gives back, as sq_message does.
struct __attribute__((visibility("default"))) Info {
  uint64_t seq, lost, len;
};
template <typename T> using Called = BareRing<T, 4096>;
template <typename T> CALLED void called_push(Called<T> *ring, const void *data, size_t len);
template <typename T> CALLED size_t called_pop(typename Called<T>::Reader *reader, void *buf);
// Behind a handle they serve any fixed size, so each jumps to the path for its queue's. With a
// length, one path serves all.
template <typename T> CALLED bool sized_push(Handle<T> *handle, const void *data, size_t len);
template <typename T> CALLED bool sized_pop(Handle<T> *handle, void *buf, size_t room, Info *info);
CALLED bool called_push(Paths *handle, const void *data, size_t len);
CALLED size_t called_pop(Paths *handle, void *buf, size_t room);
template <typename T> CALLED Paths called_paths();
