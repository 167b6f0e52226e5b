/* SQ_INLINE_CALLS: every length on every layout, with the calls to the library counted. This is
 * C99, and C++11 too. */
#define SQ_INLINE_CALLS
#include "config.h"

static int calls;

#ifdef __cplusplus
extern "C" {
#endif
sq_status __real_sq_enqueue(sq_queue *, const void *, size_t);
sq_status __real_sq_read_next(sq_reader *, void *, size_t, sq_message *);

sq_status __wrap_sq_enqueue(sq_queue *queue, const void *data, size_t len) {
  return ++calls, __real_sq_enqueue(queue, data, len);
}

sq_status __wrap_sq_read_next(sq_reader *reader, void *buf, size_t len, sq_message *info) {
  return ++calls, __real_sq_read_next(reader, buf, len, info);
}
#ifdef __cplusplus
}
#endif

static sq_queue *queue;
static sq_reader *reader;
static unsigned char *data, *buf;

/* The message is at the very end of its memory, so that a sanitizer sees a stray byte. */
static void start(size_t len, size_t slot_size, uint32_t flags) {
  const sq_config config = config_of(slot_size, 2, flags);
  CHECK(sq_create(&config, &queue) == SQ_OK &&
        sq_reader_new(queue, SQ_FROM_NEXT, &reader) == SQ_OK);
  data = CAST(unsigned char *, malloc(len + 1)) + 1;
  buf = CAST(unsigned char *, malloc(len + 40));
  fill(data, len, len);
  calls = 0;
}

static void received(size_t len, const sq_message *info, uint64_t seq) {
  CHECK(info->seq == seq && info->lost == 0 && info->len == len && holds(buf, len, len));
  for (size_t at = len; at < len + 40; ++at) CHECK(buf[at] == 0xaa);
}

static void finish(uint32_t flags) {
  CHECK(sq_read_next(reader, buf, 1, NULL) == SQ_EMPTY);
#ifdef __OPTIMIZE__
  CHECK(calls == ((flags & SQ_ATOMIC_COPY) ? 6 : (flags & (SQ_WAKE | SQ_MULTI_PRODUCER)) ? 3 : 0));
#else
  CHECK(calls == 7);
  (void)flags;
#endif
  sq_reader_free(reader), sq_destroy(queue), free(data - 1), free(buf);
}

/* A macro, so that a constant stays one. The buffers are exact, longer, and longer by a variable.
 */
#define EXERCISE(len, flags)                                                                       \
  do {                                                                                             \
    volatile size_t spare = 3;                                                                     \
    start(len, ((flags) & SQ_FIXED_SIZE) ? len : len + len % 3 * 30 + !len, flags);                \
    for (uint64_t seq = 0; seq < 3; ++seq) {                                                       \
      sq_message info;                                                                             \
      memset(buf, 0xaa, len + 40);                                                                 \
      OK(sq_enqueue(queue, data, len));                                                            \
      OK(seq == 0   ? sq_read_next(reader, buf, len, &info)                                        \
         : seq == 1 ? sq_read_next(reader, buf, len + 40, &info)                                   \
                    : sq_read_next(reader, buf, len + spare, &info));                              \
      received(len, &info, seq);                                                                   \
    }                                                                                              \
    finish(flags);                                                                                 \
  } while (0)

static void lengths(uint32_t flags) {
  for (size_t len = flags & SQ_FIXED_SIZE; len <= 700; len += 1 + len / 200) EXERCISE(len, flags);
  EXERCISE(1, flags);
  EXERCISE(8, flags);
  EXERCISE(13, flags);
  EXERCISE(56, flags);
  EXERCISE(127, flags);
  EXERCISE(128, flags);
  EXERCISE(256, flags);
  EXERCISE(1003, flags);
}

static void a_stored_length_is_bounded(void) {
  static uint64_t memory[128] __attribute__((aligned(SQ_ALIGNMENT)));
  const sq_config config = config_of(8, 2, 0);
  char room[64];
  sq_place place;
  memset(&place, 0, sizeof place);
  place.memory = memory, place.length = sizeof memory;
  OK(sq_open(&place, SQ_CREATE, &config, &queue));
  OK(sq_reader_new(queue, SQ_FROM_NEXT, &reader));
  OK(sq_enqueue(queue, "x", 1));
  memory[512 / 8 + 1] = 9;
  CHECK(sq_read_next(reader, room, sizeof room, NULL) == SQ_ERR_CORRUPT);
  sq_reader_free(reader), sq_destroy(queue);
}

/* The compiler may copy these field by field, straight from registers. Padding that was set counts.
 */
#define FILLED(attribute, flags)                                                                   \
  do {                                                                                             \
    struct attribute {                                                                             \
      char side;                                                                                   \
      uint32_t size;                                                                               \
      uint16_t stock;                                                                              \
      double price;                                                                                \
    } order, expected;                                                                             \
    volatile unsigned char id = 3;                                                                 \
    start(sizeof order, sizeof order, flags);                                                      \
    for (int round = 0; round < 3; ++round, id = CAST(unsigned char, id + 50)) {                   \
      memset(&order, round == 1 ? 0 : 0x5a, sizeof order);                                         \
      order.side = 'B', order.size = id, order.stock = id, order.price = id;                       \
      OK(sq_enqueue(queue, &order, sizeof order));                                                 \
      memset(&expected, round == 1 ? 0 : 0x5a, sizeof order);                                      \
      expected.side = 'B', expected.size = id, expected.stock = id, expected.price = id;           \
      OK(sq_read_next(reader, buf, sizeof order, NULL));                                           \
      CHECK(memcmp(buf, &expected, sizeof order) == 0);                                            \
    }                                                                                              \
    finish(flags);                                                                                 \
  } while (0)

typedef union {
  long double wide;
  uint64_t words[2];
} variant;

static __attribute__((noinline)) void send_variant(const variant *from, int is_wide) {
  variant local = *from;
  if (is_wide) local.wide += 1;
  OK(sq_enqueue(queue, &local, sizeof local));
}

static void a_union_keeps_the_bytes_that_its_long_double_lacks(void) {
  volatile int is_wide = 0;
  variant sent;
  start(sizeof sent, sizeof sent, 0);
  memcpy(&sent, data, sizeof sent);
  for (int round = 0; round < 3; ++round) {
    send_variant(&sent, is_wide);
    CHECK(sq_read_next(reader, buf, sizeof sent, NULL) == SQ_OK && holds(buf, 16, 16));
  }
  finish(0);
}

__attribute__((noinline)) static sq_status send_nothing(void) { return sq_enqueue(queue, "", 0); }

/* gcc warns of the paths for longer messages, unless the header hides them. */
static void short_objects_draw_no_warning(void) {
  volatile size_t two = 2;
  char small[4];
  sq_message info;
  start(0, 8, 0);
  OK(send_nothing());
  OK(sq_enqueue(queue, "abc", two));
  CHECK(sq_read_next(reader, small, sizeof small, &info) == SQ_OK && info.len == 0);
  CHECK(sq_read_next(reader, small, two, &info) == SQ_OK && memcmp(small, "ab", 2) == 0);
  sq_reader_free(reader), sq_destroy(queue), free(data - 1), free(buf);
}

static void filled_structs(uint32_t flags) {
  FILLED(__attribute__((aligned(8))), flags);
  FILLED(__attribute__((packed)), flags);
}

int main(void) {
  /* Without arguments the names are still the functions. */
  sq_status (*const function)(sq_queue *, const void *, size_t) = sq_enqueue;
  CHECK(function(NULL, "", 0) == SQ_ERR_NULL && calls == 1);
  for (uint32_t flags = 0; flags < 2 * SQ_WAKE; ++flags) lengths(flags), filled_structs(flags);
  a_stored_length_is_bounded();
  short_objects_draw_no_warning();
  a_union_keeps_the_bytes_that_its_long_double_lacks();
  return 0;
}
