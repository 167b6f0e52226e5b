// The broadcast queue's inline hit paths, for messages of N bytes. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// They are the steps of hit.h, on copies of the handles' fields.
//
// The C++ objects hold copies of those fields, and never pass their own address on. So where an
// object is a local variable, the fields stay in registers. Positions count in fours, as stamps do.
#ifndef SQ_HIT_HPP
#define SQ_HIT_HPP

#include "base.hpp"
#include "hit.h"

namespace sq::detail {

// As a stamp it matches nothing, and as a head it is past any limit.
inline constexpr Word kNever = ~Word(0);

// Its address, hidden from the optimiser, which would warn of the paths that it rules out.
SQ_INLINE char *never() noexcept {
  char *address = bytes_of(&kNever);
  __asm__("" : "+r"(address));
  return address;
}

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
    return origin + (position & mask) * (SQ_IS_ONE_LINE(N) ? 64 / 4 : stride);
  }
};

struct ProducerFields {
  Ring ring; // Its origin is the head.
  // Not copied, because the library changes it.
  const Word *limit = SQ_POINTER(const Word, never());
};

static_assert(sizeof(ProducerFields) == 32, "it is part of the released layout of sq::Queue");

struct ReaderFields {
  Ring ring;       // Its origin is the stamp of slot 0.
  Word wanted = 4; // The stamp of the next message.
};

// Publishes what `fill(payload)` writes, if this is a single producer with nothing else to do.
template <Size N, typename Fill>
SQ_INLINE bool try_publish(const sq_queue *queue, const ProducerFields &producer, Fill &&fill) {
  const Ordered ordered(queue);
  char *const head = producer.ring.origin;
  const Word position = sqi_position(head);
  if (!SQ_LIKELY(position < *producer.limit)) return false;
  // Short of registers, gcc would leave the mask on the stack, and every store would wait for it.
  __asm__("" : : "r"(producer.ring.mask));
  char *const payload = producer.ring.at<N>(position) + SQ_SLOTS_AFTER_HEAD;
  sqi_begin(payload + SQ_PADDED(N), position);
  fill(payload);
  sqi_finish(payload + SQ_PADDED(N), head, position);
  sqi_prepare(payload, SQ_POINTER(const sq_queue_inline_2, queue)->ahead, N + 8);
  return true;
}

// Whether other producers have passed the holder of this stamp.
SQ_INLINE bool is_stepped_over(const void *stamp) noexcept {
  return SQ_LOAD(stamp, __ATOMIC_RELAXED) % 4 == 3;
}

enum class Took { message, nothing, ask_library };

// Reads the first `Own` bytes of the next message, whose sequence number goes to `seq`, if it is
// there and nothing is lost.
template <Size N, Size Own>
SQ_INLINE Took try_take(const void *queue, sq_reader *handle, ReaderFields &reader, char *mine,
                        Word &seq) noexcept {
  const Ordered ordered(queue);
  const Word wanted = reader.wanted;
  const char *stamp = reader.ring.at<N>(wanted - 4);
  Word seen = sqi_look(stamp);
  if (!SQ_LIKELY(seen == wanted)) {
    sq_reader_inline_2 *const hot = SQ_POINTER(sq_reader_inline_2, handle);
    if (seen == kNever && reader.ring.is_inlined()) sqi_detour(hot, wanted / 4 - 1, &stamp, &seen);
    if (seen != wanted)
      return SQ_LIKELY(sqi_is_empty(hot, stamp, seen, wanted)) ? Took::nothing : Took::ask_library;
    // A subscriber's handle must be right when it is freed. A call to the library sets it back.
    hot->first.next = wanted / 4;
  }
  if (!sqi_load_exact(mine, stamp - SQ_PADDED(N), Own, stamp, seen)) return Took::ask_library;
  reader.wanted = wanted + 4;
  seq = wanted / 4 - 1;
  return Took::message;
}

// Messages of any length take the C paths, on the handles' own fields.
SQ_INLINE sq_status enqueue_bytes(sq_queue *queue, const void *data, Size len) noexcept {
  const Ordered ordered(queue);
  return sqi_enqueue(queue, data, len);
}

SQ_INLINE sq_status read_bytes(const void *queue, sq_reader *reader, void *buf, Size buf_len,
                               Message *info) noexcept {
  const Ordered ordered(queue);
  return sqi_read_next(reader, buf, buf_len, info);
}

} // namespace sq::detail

#endif
