/*
 * The broadcast queue's hit paths, in C99 and C++11. Include sq.hpp, or sq.h with SQ_INLINE_CALLS.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * They use the sq_*_inline fields at the start of the handles, and the slots. A slot's stamp is
 * 4s + 1 while message s is being written, and 4s + 4 after, so positions here count in fours too.
 * Whatever else they meet, they change nothing and leave to the library. See docs/protocol.md.
 */
#ifndef SQ_HIT_H
#define SQ_HIT_H

#include "../sq.h"
#include "copy.h"

/* From the head to slot 0. A fixed-size slot is its payload, padded to 8, and then its stamp. */
#define SQ_SLOTS_AFTER_HEAD 256
/* A sized slot is its stamp, its length and then its payload. */
#define SQ_LENGTH_AT 8
#define SQ_PAYLOAD_AT 16
/* Packed or not, fixed-size slots of these sizes take exactly one cache line. */
#define SQ_IS_ONE_LINE(len) ((len) > 24 && (len) <= 56)

/* The position of the next message. The hit path may publish it if it is below the limit. */
SQ_INLINE sqi_word sqi_position(const void *head) {
  return SQ_LOAD(head, __ATOMIC_RELAXED); /* Only this thread stores it. */
}

/* Asks for the cache lines of `len` bytes that will soon be written, so that no store waits for
 * them. Longer messages gain nothing from it. */
SQ_INLINE void sqi_prepare(const char *slot, sqi_size ahead, sqi_size len) {
#ifdef __x86_64__
#define SQ_LINE(at)                                                                                \
  if (at == 0 || len > at)                                                                         \
  __asm__ __volatile__("prefetchw {" #at "(%0,%1)|[%0+%1+" #at "]}" : : "r"(slot), "r"(ahead))
  if (!SQ_LIKELY(ahead)) return;
  SQ_LINE(0);
  if (len - 65 >= 512) return;
  SQ_LINE(64);
  SQ_LINE(128);
  SQ_LINE(192);
  SQ_LINE(256);
  SQ_LINE(320);
  SQ_LINE(384);
  SQ_LINE(448);
  SQ_LINE(512);
#undef SQ_LINE
#else
  (void)slot, (void)ahead, (void)len;
#endif
}

SQ_INLINE void sqi_begin(void *stamp, sqi_word position) {
  /* Release pairs with sqi_look: who sees this stamp sees the earlier slots' too. */
  SQ_BEGIN(stamp, position + 1, __ATOMIC_RELEASE);
}

SQ_INLINE void sqi_finish(void *stamp, void *head, sqi_word position) {
  SQ_STORE(stamp, position + 4, __ATOMIC_RELEASE); /* Pairs with sqi_look. */
  SQ_STORE(head, position + 4, __ATOMIC_RELEASE);  /* Pairs with readers that look for the head. */
}

/* A reader's first step. Its last is sqi_still. */
SQ_INLINE sqi_word sqi_look(const void *stamp) { return SQ_LOAD(stamp, __ATOMIC_ACQUIRE); }

/* Keeps up to four more lines of the slot that a reader waits for in its cache. They then come back
 * from the producer together with the stamp, and not after it. A sized message is taken to be as
 * long as the slot's last one. */
SQ_INLINE void sqi_expect(const sq_reader_inline_2 *hot, const char *stamp) {
  sqi_size at, span = hot->fixed_size + 8;
  if (hot->sized_below) span = SQ_LOAD(stamp + SQ_LENGTH_AT, __ATOMIC_RELAXED) + SQ_PAYLOAD_AT;
  for (at = 64; at <= 256 && at < span; at += 64)
    __builtin_prefetch(hot->sized_below ? stamp + at : stamp - at);
}

/* Whether a reader can say SQ_EMPTY, having seen a stamp other than the one `wanted`. One that has
 * just caught up with a producer in mid-write asks the library, which may stand back a little. */
SQ_INLINE int sqi_is_empty(sq_reader_inline_2 *hot, const char *stamp, sqi_word seen,
                           sqi_word wanted) {
  if (!SQ_LIKELY(seen <= wanted - 3)) return 0;
  if (SQ_LIKELY(hot->waiting_for == wanted)) {
    if (hot->first.stride > 64) sqi_expect(hot, stamp);
    return 1;
  }
  if (seen == wanted - 3) return 0;
  hot->waiting_for = wanted;
  return 1;
}

/* A subscriber's fields are always closed, so that a plain reader never asks whether it has a seat.
 * This is its first step instead: it looks at message `seq`, and says that those before it have
 * been consumed, now and then or if it has to wait. It changes nothing for any other reader. */
SQ_INLINE void sqi_detour(const sq_reader_inline_2 *hot, sqi_word seq, const char **stamp,
                          sqi_word *seen) {
  const sq_seat_inline *const seat = hot->seat;
  if (!seat || !seat->open) return;
  *stamp = SQ_POINTER(const char, seat->stamps) + (seq & seat->mask) * hot->first.stride;
  *seen = sqi_look(*stamp);
  if (SQ_LIKELY(*seen == 4 * seq + 4 && (seq & seat->lazy) != 0)) return;
  /* Release pairs with the producer's look at the seats: our reads come before its writes. */
  if (SQ_LOAD(seat->position, __ATOMIC_RELAXED) != seq)
    SQ_STORE(seat->position, seq, __ATOMIC_RELEASE);
}

/* Makes a library that lacks the second inline fields fail to link or to load. It must be data,
 * since a function may be bound only when it is first called. */
SQ_INLINE void sqi_require_library(void) { __asm__ __volatile__("" : : "r"(&sq_inline_2)); }

/* Publishes `len` bytes. `exact` says that the length is a constant. */
SQ_INLINE void sqi_publish(const sq_queue_inline_2 *hot, char *head, sqi_word position, int sized,
                           const char *mine, sqi_size len, int exact) {
  const sqi_word stride = exact && !sized && SQ_IS_ONE_LINE(len) ? 64 : hot->first.stride;
  char *const slot = head + SQ_SLOTS_AFTER_HEAD + (position / 4 & hot->first.mask) * stride;
  char *const stamp = sized ? slot : slot + SQ_PADDED(len);
  char *const payload = sized ? slot + SQ_PAYLOAD_AT : slot;
  sqi_begin(stamp, position);
  if (sized) SQ_STORE(slot + SQ_LENGTH_AT, len, SQ_PAYLOAD_STORE);
  if (sized && len > SQ_IN_REGISTERS) {
    __asm__("" : "+r"(mine)); /* gcc would warn of this path for an object too short to take it. */
    /* After 16 bytes of a sized payload, no wide store straddles two cache lines. */
    sqi_store_exact(payload, mine, 16);
    sqi_store_any(payload + 16, mine + 16, len - 16);
  } else {
    exact ? sqi_store_exact(payload, mine, len) : sqi_store_any(payload, mine, len);
  }
  sqi_finish(stamp, head, position);
  sqi_prepare(slot, hot->ahead, len + (sized ? SQ_PAYLOAD_AT : 8));
}

/* Unoptimised, each inlined call would add kilobytes to its caller's frame, and be the slower.
 * Without vector registers, the copies do not compile. */
#if !defined(__OPTIMIZE__) || !(defined(__SSE__) || defined(__ARM_NEON))

SQ_INLINE sq_status sqi_enqueue(sq_queue *queue, const void *data, size_t len) {
  sqi_require_library();
  return (sq_enqueue)(queue, data, len);
}

SQ_INLINE sq_status sqi_read_next(sq_reader *reader, void *buf, size_t buf_len, sq_message *info) {
  sqi_require_library();
  return (sq_read_next)(reader, buf, buf_len, info);
}

#else

SQ_INLINE sq_status sqi_enqueue(sq_queue *queue, const void *data, size_t len) {
  int exact = __builtin_constant_p(len) &&
              len <= SQ_MAX_SLOT_SIZE; /* As a const, C++ would settle it before inlining. */
  const char *mine = SQ_CAST(const char *, data);
  if (SQ_LIKELY(queue && data)) {
    const sq_queue_inline_2 *const hot = SQ_POINTER(const sq_queue_inline_2, queue);
    char *const head = SQ_POINTER(char, hot->first.head);
    const sqi_word position = sqi_position(head);
    if (SQ_LIKELY(position < hot->first.limit)) {
      if (exact && len == hot->fixed_size && len != 0)
        return sqi_publish(hot, head, position, 0, mine, len, exact), SQ_OK;
      if (SQ_LIKELY(len < hot->sized_below))
        return sqi_publish(hot, head, position, 1, mine, len, exact), SQ_OK;
      if (!exact && len == hot->fixed_size && len != 0)
        return sqi_publish(hot, head, position, 0, mine, len, exact), SQ_OK;
    }
  }
  sqi_require_library();
  if (exact && len != 0 && len <= SQ_IN_REGISTERS && data) {
    /* The library gets a copy, so that the caller's message can stay in registers. */
    char copy[SQ_IN_REGISTERS];
    sqi_keep_off_x87(mine, len);
    sqi_copy_short(copy, mine, len);
    return (sq_enqueue)(queue, copy, len);
  }
  return (sq_enqueue)(queue, data, len);
}

/* Copies out the message of a slot whose stamp was `seen`, and sets `len`. It gives 0 if the
 * message does not fit, was overwritten meanwhile, or is for the library to copy. */
SQ_INLINE int sqi_take(const sq_reader_inline_2 *hot, const char *stamp, sqi_word seen, char *mine,
                       sqi_size room, int exact, sqi_size *len) {
  const char *payload = stamp + SQ_PAYLOAD_AT;
  if (SQ_LIKELY(hot->sized_below)) {
    /* A stored length is untrusted, so it is bounded before the copy. */
    *len = SQ_LOAD(stamp + SQ_LENGTH_AT, SQ_PAYLOAD_LOAD);
    if (!SQ_LIKELY(*len < hot->sized_below)) return 0;
    if (exact && *len == room) return sqi_load_exact(mine, payload, room, stamp, seen);
  } else {
    if ((*len = hot->fixed_size) == 0) return 0;
    payload = stamp - SQ_PADDED(*len);
  }
  if (!SQ_LIKELY(*len <= room)) return 0;
  sqi_load_any(mine, payload, *len);
  return sqi_still(stamp, seen);
}

/* The hit path. `exact` says that `room` is a constant, and `whole` that it is the queue's fixed
 * size too. SQ_AGAIN leaves the read to the library. */
SQ_INLINE sq_status sqi_read(sq_reader_inline_2 *hot, char *mine, sqi_size room, int exact,
                             int whole, sq_message *info) {
  const sqi_word seq = hot->first.next, wanted = 4 * seq + 4;
  const sqi_word stride = whole && SQ_IS_ONE_LINE(room) ? 64 : hot->first.stride;
  const char *stamp = SQ_POINTER(const char, hot->first.stamps) + (seq & hot->first.mask) * stride;
  sqi_word seen = sqi_look(stamp);
  sqi_size len = room;
  if (!SQ_LIKELY(seen == wanted)) {
    sqi_detour(hot, seq, &stamp, &seen);
    if (seen != wanted)
      return SQ_LIKELY(sqi_is_empty(hot, stamp, seen, wanted)) ? SQ_EMPTY : SQ_AGAIN;
  }
  if (!SQ_LIKELY(whole ? sqi_load_exact(mine, stamp - SQ_PADDED(room), room, stamp, seen)
                       : sqi_take(hot, stamp, seen, mine, room, exact, &len)))
    return SQ_AGAIN;
  hot->first.next = seq + 1;
  if (info) info->seq = seq, info->lost = 0, info->len = len;
  return SQ_OK;
}

SQ_INLINE sq_status sqi_read_next(sq_reader *reader, void *buf, size_t buf_len, sq_message *info) {
  int exact = __builtin_constant_p(buf_len) && buf_len - 1 < SQ_MAX_SLOT_SIZE;
  sq_message message;
  sq_status status;
  if (SQ_LIKELY(reader && buf)) {
    sq_reader_inline_2 *const hot = SQ_POINTER(sq_reader_inline_2, reader);
    char *const mine = SQ_CAST(char *, buf);
    status = exact && __builtin_expect(hot->fixed_size == buf_len, 1)
                 ? sqi_read(hot, mine, buf_len, 1, 1, info)
                 : sqi_read(hot, mine, buf_len, exact, 0, info);
    if (SQ_LIKELY(status != SQ_AGAIN)) return status;
  }
  sqi_require_library();
  /* Likewise the caller's `info` can stay in registers. It may be uninitialised. */
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
  if (info) message = *info;
#pragma GCC diagnostic pop
  status = (sq_read_next)(reader, buf, buf_len, &message);
  if (info) *info = message;
  return status;
}

#endif
#endif
