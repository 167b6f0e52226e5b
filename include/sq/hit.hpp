// The broadcast queue's inline hit paths, for messages of N bytes. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// They use the sq_*_inline fields of the handles, which sq.h pins, and the slots: N bytes of
// payload, padded to 8, then a stamp of 4s + 1 while message s is being written and 4s + 4 after.
// Whatever else they meet, they change nothing and leave to the library.
//
// The C++ objects hold copies of those fields, and never pass their own address on. So where an
// object is a local variable, the fields stay in registers. Positions count in fours, as stamps do.
#ifndef SQ_HIT_HPP
#define SQ_HIT_HPP

#include "base.hpp"

namespace sq::detail {

// As a stamp it matches nothing, and as a head it is past any limit.
inline constexpr Word kNever = ~Word(0);

// Its address, hidden from the optimiser, which would warn of the paths that it rules out.
SQ_INLINE char *never() noexcept {
  char *address = bytes_of(&kNever);
  __asm__("" : "+r"(address));
  return address;
}

// From the head to the first slot.
inline constexpr Size kSlotsAfterHead = 256;

struct Ring {
  char *origin = never(); // By default, every call goes to the library.
  Word mask = 0;
  Word stride = 0;

  SQ_INLINE bool is_inlined() const noexcept { return stride != 0; }

  template <typename Fields>
  static SQ_INLINE Ring from(const void *origin, const Fields &fields) noexcept {
    return {bytes_of(origin), 4 * fields.mask, fields.stride / 4};
  }

  template <Size N> SQ_INLINE char *at(Word position) const noexcept {
    // Packed or not, these sizes take exactly one cache line.
    return origin + (position & mask) * (N > 24 && N <= 56 ? 64 / 4 : stride);
  }
};

struct ProducerFields {
  Ring ring;                   // Its origin is the head.
  const Word *limit = &kNever; // Not copied, because the library changes it.
};

struct ReaderFields {
  Ring ring;       // Its origin is the stamp of slot 0.
  Word wanted = 4; // The stamp of the next message.
};

// Publishes what `fill(payload)` writes, if this is a single producer with nothing else to do.
template <Size N, typename Fill>
SQ_INLINE bool try_publish(const sq_queue *queue, const ProducerFields &producer, Fill &&fill) {
  const Ordered ordered(queue);
  char *const head = producer.ring.origin;
  const Word position = load_word<__ATOMIC_RELAXED>(head); // Only this thread stores it.
  if (!SQ_LIKELY(position < *producer.limit)) return false;
  char *const payload = producer.ring.at<N>(position) + kSlotsAfterHead;
  store_word<__ATOMIC_RELEASE>(payload + padded(N), position + 1);
  fence<__ATOMIC_RELEASE>(); // Pairs with the fence in load_value.
  fill(payload);
  store_word<__ATOMIC_RELEASE>(payload + padded(N), position + 4); // Pairs with try_take's load.
  store_word<__ATOMIC_RELEASE>(head, position + 4); // Pairs with readers that look for the head.
  return true;
}

// Whether other producers have passed the holder of this stamp.
SQ_INLINE bool is_stepped_over(const void *stamp) noexcept {
  return load_word<__ATOMIC_RELAXED>(stamp) % 4 == 3;
}

enum class Took { message, nothing, ask_library };

// Reads the first `Own` bytes of the next message, whose sequence number goes to `seq`, if it is
// there and nothing is lost.
template <Size N, Size Own>
SQ_INLINE Took try_take(const void *queue, ReaderFields &reader, char *mine, Word &seq) noexcept {
  const Ordered ordered(queue);
  const Word wanted = reader.wanted;
  const char *const stamp = reader.ring.at<N>(wanted - 4);
  const Word seen = load_word<__ATOMIC_ACQUIRE>(stamp);
  if (!SQ_LIKELY(seen == wanted)) return seen <= wanted - 3 ? Took::nothing : Took::ask_library;
  if (!load_value<Own>(mine, stamp - padded(N), stamp, seen)) return Took::ask_library;
  reader.wanted = wanted + 4;
  seq = wanted / 4 - 1;
  return Took::message;
}

} // namespace sq::detail

#endif
