/* The broadcast queue on one thread. This is C99, and C++11 too. */
#include "config.h"

/* Buffers come from malloc at their exact size, so that a sanitizer sees any stray byte. */
static void every_size(uint32_t flags) {
  for (size_t size = 1; size <= 300; ++size) {
    const sq_config config = config_of(size, 2, flags);
    void *data = malloc(size), *buf = malloc(size);
    sq_queue *queue;
    sq_reader *reader;
    sq_message info;
    OK(sq_create(&config, &queue));
    OK(sq_reader_new(queue, SQ_FROM_NEXT, &reader));
    for (uint64_t id = 0; id < 5; ++id) {
      fill(data, size, id);
      OK(sq_enqueue(queue, data, size));
    }
    sq_destroy(queue);
    for (uint64_t id = 3; id < 5; ++id) {
      OK(sq_read_next(reader, buf, size, &info));
      CHECK(info.seq == id && info.lost == (id == 3 ? 3u : 0u) && info.len == size);
      CHECK(holds(buf, size, id));
    }
    CHECK(sq_read_next(reader, buf, size, NULL) == SQ_EMPTY && sq_reader_lost(reader) == 3);
    sq_reader_free(reader);
    free(data);
    free(buf);
  }
}

static void batches_and_moves(uint32_t flags) {
  sq_config config = config_of(8, 5, flags);
  const size_t sent[3] = {3, 0, 5};
  size_t lens[4], count;
  char buf[32];
  sq_queue *queue;
  sq_reader *reader, *copy;
  sq_batch batch;
  sq_message info;
  OK(sq_create(&config, &queue));
  OK(sq_geometry(queue, &config));
  CHECK(config.slot_size == 8 && config.capacity == 8 && config.flags == flags);
  OK(sq_reader_new(queue, SQ_FROM_LATEST, &reader));
  OK(sq_enqueue_batch(queue, "onethree", 8, sent, 3, &count));
  OK(sq_enqueue(queue, NULL, 0));
  OK(sq_read_batch(reader, buf, sizeof buf, lens, 3, &batch));
  CHECK(count == 3 && batch.count == 3 && batch.len == 8 && !memcmp(buf, "onethree", 8));
  CHECK(!memcmp(lens, sent, sizeof sent));
  CHECK(sq_read_next(reader, NULL, 0, &info) == SQ_OK && info.seq == 3 && info.len == 0);
  CHECK(sq_read_batch(reader, buf, sizeof buf, lens, 4, &batch) == SQ_EMPTY && batch.count == 0);

  for (int round = 0; round < 16; ++round) OK(sq_enqueue(queue, "x", 1));
  OK(sq_reader_clone(reader, &copy));
  CHECK(sq_reader_lag(reader) == 16 && sq_reader_catch_up(reader, 2) == 10);
  CHECK(sq_reader_skip(reader, 1) == 1 && sq_reader_position(reader) == 15);
  CHECK(sq_read_wait(reader, buf, 8, &info, -1) == SQ_OK && info.seq == 15 && info.lost == 11);
  OK(sq_reader_seek(reader, 13));
  CHECK(sq_read_next(reader, buf, 8, &info) == SQ_OK && info.seq == 13 && info.lost == 0);
  CHECK(sq_read_latest(copy, buf, 8, &info) == SQ_OK && info.seq == 19 && info.lost == 15);
  CHECK(sq_read_latest(copy, buf, 8, &info) == SQ_EMPTY);
  CHECK(sq_read_wait(copy, buf, 8, &info, 1000) == SQ_TIMEOUT);
  sq_reader_free(copy);
  sq_reader_free(reader);
  sq_destroy(queue);
}

static void claims(uint32_t flags) {
  const sq_config config = config_of(8, 4, flags);
  const uint64_t multi = (flags & SQ_MULTI_PRODUCER) ? 1 : 0;
  sq_queue *queue;
  sq_reader *reader;
  sq_slot slot, stale;
  sq_message info;
  char buf[8];
  OK(sq_create(&config, &queue));
  OK(sq_reader_new(queue, SQ_FROM_OLDEST, &reader));
  OK(sq_claim(queue, &slot));
  OK(sq_abort(queue, &slot));
  OK(sq_claim(queue, &slot));
  CHECK(slot.seq == multi && slot.len == 8);
  CHECK(multi ||
        (sq_enqueue(queue, "x", 1) == SQ_ERR_BUSY && sq_claim(queue, &stale) == SQ_ERR_BUSY));
  memcpy(slot.data, "built", 5);
  stale = slot;
  CHECK(sq_read_next(reader, buf, 8, NULL) == SQ_EMPTY);
  CHECK(sq_read_started(reader, buf, 8, NULL, 0) == SQ_TIMEOUT);
  CHECK(sq_commit(queue, &slot, 9) == SQ_ERR_TOO_LARGE);
  OK(sq_commit(queue, &slot, 5));
  CHECK(slot.data == NULL && sq_commit(queue, &slot, 5) == SQ_ERR_INVALID);
  CHECK(sq_abort(queue, &stale) == SQ_ERR_INVALID);
  OK(sq_enqueue(queue, "next", 4));
  OK(sq_read_next(reader, buf, 8, &info));
  CHECK(info.lost == multi && info.len == 5 && !memcmp(buf, "built", 5));
  sq_reader_free(reader);
  sq_destroy(queue);
}

/* The stamp of a claim that was stepped over does not say whose it is. */
static void a_stale_claim_frees_no_other(int committed) {
  const sq_config config = config_of(8, 2, SQ_MULTI_PRODUCER);
  sq_queue *queue;
  sq_slot slot, stale;
  OK(sq_create(&config, &queue));
  OK(sq_claim(queue, &slot));
  stale = slot;
  OK(committed ? sq_commit(queue, &slot, 0) : sq_abort(queue, &slot));
  OK(sq_enqueue(queue, "1", 1));
  CHECK(sq_claim(queue, &slot) == SQ_OK && slot.data == stale.data);
  for (int round = 0; round < 4; ++round) {
    OK(sq_enqueue(queue, "later", 5));
    CHECK(sq_abort(queue, &stale) == SQ_ERR_INVALID);
    CHECK(sq_commit(queue, &stale, 0) == SQ_ERR_INVALID);
  }
  CHECK(sq_commit(queue, &slot, 0) == SQ_LAPPED);
  sq_destroy(queue);
}

int main(void) {
  a_stale_claim_frees_no_other(0);
  a_stale_claim_frees_no_other(1);
  for (uint32_t flags = 0; flags < 2 * SQ_MULTI_PRODUCER; ++flags) {
    every_size(flags);
    if (flags & SQ_FIXED_SIZE) continue;
    batches_and_moves(flags);
    claims(flags);
  }
  return 0;
}
