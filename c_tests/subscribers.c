/* Subscribers, the arena, skipping and the wait set, through the C ABI. */
#include "config.h"

#include <poll.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static sq_queue *create(size_t slot_size, size_t capacity, uint32_t flags, size_t arena_size) {
  sq_config config = config_of(slot_size, capacity, flags), found;
  sq_queue *queue;
  config.subscribers = 2, config.arena_size = arena_size;
  OK(sq_create(&config, &queue));
  CHECK(sq_geometry(queue, &found) == SQ_OK && found.subscribers == 2 &&
        found.arena_size == arena_size);
  return queue;
}

static sq_subscriber first_seat(const sq_queue *queue) {
  sq_subscriber seats[2];
  size_t count;
  CHECK(sq_subscribers(queue, seats, 2, &count) == SQ_OK && count > 0);
  return seats[0];
}

/* Each lap reads a part of the ring, so that freeing the reader has to store its position. */
static void is_lossless_and_durable(size_t capacity, uint32_t flags, size_t arena_size) {
  sq_queue *const queue = create(56, capacity, flags, arena_size);
  uint64_t sent = 0, received = 0;
  char message[56];
  sq_reader *reader;
  sq_message info;
  for (size_t lap = 0; lap < 6; ++lap) {
    OK(sq_subscribe(queue, "log", SQ_FROM_NEXT, SQ_LOSSLESS | SQ_DURABLE, &reader));
    for (fill(message, 56, sent); sq_enqueue(queue, message, 56) == SQ_OK;)
      fill(message, 56, ++sent);
    CHECK(sent == received + capacity && first_seat(queue).holding);
    CHECK(sq_enqueue_wait(queue, message, 56, 1000) == SQ_TIMEOUT);
    for (const uint64_t end = sent - lap % 2 * (capacity / 3); received < end; ++received) {
      OK(sq_read_next(reader, message, sizeof message, &info));
      CHECK(intact(message, 56) == received && info.seq == received && info.lost == 0);
      CHECK(received - first_seat(queue).position <= 64);
    }
    if (received == sent) {
      CHECK(sq_read_next(reader, message, sizeof message, NULL) == SQ_EMPTY);
      CHECK(first_seat(queue).position == sent);
    }
    sq_reader_free(reader);
    CHECK(first_seat(queue).position == received && !first_seat(queue).alive);
  }
  OK(sq_unsubscribe(queue, "log"));
  CHECK(sq_unsubscribe(queue, "log") == SQ_ERR_NOT_FOUND);
  sq_destroy(queue);
}

static void lends_claims_and_skips(void) {
  sq_queue *const queue = create(1000, 8, 0, 2048);
  const void *data;
  sq_reader *reader;
  sq_message info;
  sq_slot slot;
  OK(sq_subscribe(queue, "a", SQ_FROM_OLDEST, SQ_LOSSLESS, &reader));
  CHECK(sq_peek(reader, &data, NULL) == SQ_EMPTY && sq_consume(reader) == SQ_ERR_INVALID);
  OK(sq_skip_to(queue, 5));
  CHECK(sq_skip_to(queue, 4) == SQ_ERR_RANGE && sq_skip_to(queue, 100) == SQ_FULL);
  CHECK(sq_claim_len(queue, 300, &slot) == SQ_OK && slot.len == 300 && slot.seq == 5);
  CHECK(sq_skip_to(queue, 6) == SQ_ERR_BUSY && sq_commit(queue, &slot, 301) == SQ_ERR_TOO_LARGE);
  fill(slot.data, 200, 5);
  OK(sq_commit(queue, &slot, 200));
  for (int twice = 0; twice < 2; ++twice) {
    OK(sq_peek(reader, &data, &info));
    CHECK(info.seq == 5 && info.lost == 5 && info.len == 200 && holds(data, 200, 5));
  }
  CHECK(sq_consume(reader) == SQ_OK && sq_consume(reader) == SQ_ERR_INVALID);
  CHECK(sq_reader_lost(reader) == 5 && first_seat(queue).lost == 5);
  CHECK(sq_peek(reader, NULL, NULL) == SQ_ERR_NULL && sq_peek(NULL, &data, NULL) == SQ_ERR_NULL);
  sq_reader_free(reader), sq_destroy(queue);
}

static void refuses(void) {
  sq_config config = config_of(8, 4, 0);
  sq_place place;
  sq_queue *queue, *view;
  sq_reader *reader, *other;
  size_t count;
  int status;
  memset(&place, 0, sizeof place);
  config.subscribers = 1;
  OK(sq_footprint(&config, &place.length));
  place.memory =
      mmap(NULL, place.length, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  CHECK(sq_open(&place, SQ_CREATE, &config, &queue) == SQ_OK &&
        sq_open(&place, SQ_READ_ONLY, NULL, &view) == SQ_OK);
  CHECK(sq_subscribe(queue, NULL, SQ_FROM_NEXT, 0, &reader) == SQ_ERR_NULL && !reader);
  CHECK(sq_subscribe(queue, "a", 3, 0, &reader) == SQ_ERR_INVALID);
  if (fork() == 0) _exit(sq_subscribe(queue, "a", SQ_FROM_NEXT, 0, &reader) != SQ_ERR_FORKED);
  CHECK(wait(&status) > 0 && status == 0);
  OK(sq_subscribe(view, "a", SQ_FROM_NEXT, 0, &reader));
  CHECK(sq_subscribe(view, "b", SQ_FROM_NEXT, 0, &other) == SQ_ERR_NO_SEAT);
  CHECK(sq_reader_clone(reader, &other) == SQ_ERR_UNSUPPORTED);
  CHECK(sq_subscribers(view, NULL, 0, &count) == SQ_ERR_BUFFER_TOO_SMALL && count == 1);
  CHECK(sq_subscribers(view, NULL, 1, &count) == SQ_ERR_NULL);
  sq_reader_free(reader), sq_destroy(queue);
  CHECK(mprotect(place.memory, place.length, PROT_READ) == 0);
  CHECK(sq_subscribe(view, "a", SQ_FROM_NEXT, 0, &reader) == SQ_ERR_READ_ONLY);
  sq_destroy(view);
}

static void waits_for_many(void) {
  const sq_config config = config_of(8, 1, SQ_WAKE);
  sq_queue *const queue = create(8, 4, SQ_WAKE, 0);
  sq_reader *reader;
  sq_workq *work;
  sq_waitset *set;
  sq_event events[2];
  size_t count;
  CHECK(sq_reader_new(queue, SQ_FROM_NEXT, &reader) == SQ_OK &&
        sq_workq_create(&config, &work) == SQ_OK);
  OK(sq_waitset_create(&set));
  struct pollfd entry = {sq_waitset_fd(set), POLLIN, 0};
  CHECK(sq_waitset_wait(set, events, 2, &count, 0) == SQ_TIMEOUT && count == 0);
  CHECK(sq_waitset_add_reader(set, reader, 70) == SQ_OK &&
        sq_waitset_add_workq(set, work, 71) == SQ_OK);
  CHECK(sq_waitset_add_reader(set, reader, 72) == SQ_ERR_EXISTS && poll(&entry, 1, 0) == 1);
  CHECK(sq_waitset_wait(set, events, 2, &count, 0) == SQ_TIMEOUT);
  CHECK(sq_enqueue(queue, "a", 1) == SQ_OK && poll(&entry, 1, 0) == 1);
  CHECK(sq_workq_push_wait(work, "b", 1, -1) == SQ_OK &&
        sq_workq_push_wait(work, "c", 1, 0) == SQ_TIMEOUT);
  for (uint64_t turn = 0; turn < 4; ++turn) {
    CHECK(sq_waitset_wait(set, events, 1, &count, -1) == SQ_OK && count == 1);
    CHECK(events[0].token == 70 + turn % 2 && events[0].bits == SQ_READY);
  }
  CHECK(sq_waitset_wait(set, events, 0, &count, 0) == SQ_ERR_RANGE);
  CHECK(sq_waitset_wait(set, NULL, 1, &count, 0) == SQ_ERR_NULL && sq_waitset_fd(NULL) == -1);
  CHECK(sq_waitset_remove(set, work) == SQ_OK && sq_waitset_remove(set, work) == SQ_ERR_NOT_FOUND);
  sq_reader_free(reader), sq_destroy(queue);
  CHECK(sq_waitset_wait(set, events, 2, &count, 0) == SQ_TIMEOUT);
  OK(sq_waitset_add_workq(set, work, 73));
  sq_waitset_destroy(set), sq_workq_destroy(work);
}

int main(void) {
  for (size_t capacity = 1; capacity <= 2048; capacity *= capacity < 4 ? 2 : 8) {
    for (uint32_t flags = 0; flags < 32; ++flags) is_lossless_and_durable(capacity, flags, 0);
    is_lossless_and_durable(capacity, 0, 1 << 20);
  }
  lends_claims_and_skips();
  refuses();
  waits_for_many();
  return 0;
}
