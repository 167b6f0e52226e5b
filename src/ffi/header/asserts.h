#ifndef SQ_LAYOUT_PINNED
#define SQ_LAYOUT_PINNED
#pragma pack(push)
#pragma pack()
/* A compiler option that changes a layout stops here, as an array of negative size. */
#define SQ_PIN(name, truth) typedef char sq_pinned_##name[(truth) ? 1 : -1]
#define SQ_PIN_TYPE(type, size) \
  struct sq_aligned_##type { char before; type after; }; \
  SQ_PIN(type, sizeof(type) == (size) && offsetof(struct sq_aligned_##type, after) == 8)
#define SQ_PIN_FIELD(type, field, offset) SQ_PIN(type##_##field, offsetof(type, field) == (offset))
SQ_PIN_TYPE(sq_config, 64);
SQ_PIN_FIELD(sq_config, slot_size, 0);
SQ_PIN_FIELD(sq_config, capacity, 8);
SQ_PIN_FIELD(sq_config, flags, 16);
SQ_PIN_FIELD(sq_config, mode, 20);
SQ_PIN_FIELD(sq_config, type_tag, 24);
SQ_PIN_FIELD(sq_config, reserved, 32);
SQ_PIN_FIELD(sq_config, subscribers, 32);
SQ_PIN_FIELD(sq_config, arena_size, 40);
SQ_PIN_TYPE(sq_subscriber, 128);
SQ_PIN_FIELD(sq_subscriber, name, 0);
SQ_PIN_FIELD(sq_subscriber, flags, 64);
SQ_PIN_FIELD(sq_subscriber, pid, 68);
SQ_PIN_FIELD(sq_subscriber, alive, 72);
SQ_PIN_FIELD(sq_subscriber, holding, 76);
SQ_PIN_FIELD(sq_subscriber, position, 80);
SQ_PIN_FIELD(sq_subscriber, lag, 88);
SQ_PIN_FIELD(sq_subscriber, lost, 96);
SQ_PIN_TYPE(sq_event, 16);
SQ_PIN_FIELD(sq_event, token, 0);
SQ_PIN_FIELD(sq_event, bits, 8);
SQ_PIN_TYPE(sq_seat_inline, 40);
SQ_PIN_FIELD(sq_seat_inline, open, 0);
SQ_PIN_FIELD(sq_seat_inline, stamps, 8);
SQ_PIN_FIELD(sq_seat_inline, mask, 16);
SQ_PIN_FIELD(sq_seat_inline, position, 24);
SQ_PIN_FIELD(sq_seat_inline, lazy, 32);
SQ_PIN_TYPE(sq_place, 48);
SQ_PIN_FIELD(sq_place, name, 0);
SQ_PIN_FIELD(sq_place, path, 8);
SQ_PIN_FIELD(sq_place, memory, 16);
SQ_PIN_FIELD(sq_place, length, 24);
SQ_PIN_FIELD(sq_place, reserved, 32);
SQ_PIN_TYPE(sq_message, 24);
SQ_PIN_FIELD(sq_message, seq, 0);
SQ_PIN_FIELD(sq_message, lost, 8);
SQ_PIN_FIELD(sq_message, len, 16);
SQ_PIN_TYPE(sq_batch, 32);
SQ_PIN_FIELD(sq_batch, seq, 0);
SQ_PIN_FIELD(sq_batch, lost, 8);
SQ_PIN_FIELD(sq_batch, len, 16);
SQ_PIN_FIELD(sq_batch, count, 24);
SQ_PIN_TYPE(sq_slot, 24);
SQ_PIN_FIELD(sq_slot, data, 0);
SQ_PIN_FIELD(sq_slot, len, 8);
SQ_PIN_FIELD(sq_slot, seq, 16);
SQ_PIN_TYPE(sq_queue_inline, 40);
SQ_PIN_FIELD(sq_queue_inline, limit, 0);
SQ_PIN_FIELD(sq_queue_inline, reserved, 8);
SQ_PIN_FIELD(sq_queue_inline, head, 16);
SQ_PIN_FIELD(sq_queue_inline, mask, 24);
SQ_PIN_FIELD(sq_queue_inline, stride, 32);
SQ_PIN_TYPE(sq_reader_inline, 32);
SQ_PIN_FIELD(sq_reader_inline, next, 0);
SQ_PIN_FIELD(sq_reader_inline, stamps, 8);
SQ_PIN_FIELD(sq_reader_inline, mask, 16);
SQ_PIN_FIELD(sq_reader_inline, stride, 24);
SQ_PIN_TYPE(sq_queue_inline_2, 64);
SQ_PIN_FIELD(sq_queue_inline_2, fixed_size, 40);
SQ_PIN_FIELD(sq_queue_inline_2, sized_below, 48);
SQ_PIN_FIELD(sq_queue_inline_2, ahead, 56);
SQ_PIN_TYPE(sq_reader_inline_2, 64);
SQ_PIN_FIELD(sq_reader_inline_2, fixed_size, 32);
SQ_PIN_FIELD(sq_reader_inline_2, sized_below, 40);
SQ_PIN_FIELD(sq_reader_inline_2, waiting_for, 48);
SQ_PIN_FIELD(sq_reader_inline_2, seat, 56);
SQ_PIN_TYPE(sq_cell_inline, 16);
SQ_PIN_FIELD(sq_cell_inline, value, 0);
SQ_PIN_FIELD(sq_cell_inline, writable, 8);
#undef SQ_PIN_FIELD
#undef SQ_PIN_TYPE
#undef SQ_PIN
#pragma pack(pop)
#endif

#if defined(SQ_INLINE_CALLS) && !defined(sq_enqueue)
#include "sq/hit.h"
#define sq_enqueue(...) sqi_enqueue(__VA_ARGS__)
#define sq_read_next(...) sqi_read_next(__VA_ARGS__)
#endif
