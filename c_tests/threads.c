/* A producer that laps its reader. Then four threads on one handle: a many-producer broadcast
 * queue, and a work queue. */
#include "config.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <time.h>

enum { kThreads = 4, kEach = 20000, kSize = 100 };

static sq_queue *queue;
static sq_workq *work;
static atomic_int finished;
static atomic_uchar delivered[kThreads * kEach];

/* Ids are count * kThreads + thread, and each thread's must rise. */
static void in_order(uint64_t next[kThreads], uint64_t id) {
  CHECK(id >= next[id % kThreads]);
  next[id % kThreads] = id + 1;
}

static void *broadcast(void *thread) {
  char message[kSize];
  for (uint64_t id = (uintptr_t)thread; id < kThreads * kEach; id += kThreads) {
    fill(message, kSize, id);
    for (sq_status status; (status = sq_enqueue(queue, message, kSize)) != SQ_OK; sched_yield()) {
      CHECK(status == SQ_FULL || status == SQ_LAPPED);
    }
  }
  atomic_fetch_add(&finished, 1);
  return NULL;
}

static void *push_and_pop(void *thread) {
  char message[kSize];
  uint64_t next[kThreads] = {0};
  for (uint64_t id = (uintptr_t)thread; id < kThreads * kEach; id += kThreads) {
    fill(message, kSize, id);
    while (sq_workq_push(work, message, kSize) == SQ_FULL) sched_yield();
    OK(sq_workq_pop_wait(work, message, kSize, NULL, -1));
    in_order(next, intact(message, kSize));
    CHECK(atomic_fetch_add(&delivered[intact(message, kSize)], 1) == 0);
  }
  return NULL;
}

static void *lap(void *unused) {
  char messages[3][kSize];
  for (uint64_t id = 0; id < 3; ++id) fill(messages[id], kSize, id);
  for (uint64_t seq = 0; !atomic_load(&finished); ++seq)
    OK(sq_enqueue(queue, messages[seq % 3], kSize));
  return unused;
}

/* The exact buffer and the longer one take different copies on the inline path. */
static void no_read_is_torn(uint32_t flags) {
  const sq_config config = config_of(kSize, 2, flags);
  const time_t start = time(NULL);
  pthread_t producer;
  sq_reader *reader;
  CHECK(sq_create(&config, &queue) == SQ_OK &&
        sq_reader_new(queue, SQ_FROM_OLDEST, &reader) == SQ_OK);
  CHECK(!pthread_create(&producer, NULL, lap, NULL));
  for (int received = 0; received < 200000 && (received == 0 || time(NULL) < start + 2);) {
    char buf[2 * kSize];
    sq_message info;
    const sq_status status = received % 2 ? sq_read_next(reader, buf, kSize, &info)
                                          : sq_read_next(reader, buf, sizeof buf, &info);
    if (status == SQ_EMPTY) continue;
    CHECK(status == SQ_OK && info.len == kSize && holds(buf, kSize, info.seq % 3));
    ++received;
  }
  atomic_store(&finished, 1);
  pthread_join(producer, NULL);
  atomic_store(&finished, 0);
  sq_reader_free(reader), sq_destroy(queue);
}

int main(void) {
  no_read_is_torn(0);
  no_read_is_torn(SQ_FIXED_SIZE);
  const sq_config config = config_of(kSize, 3, SQ_MULTI_PRODUCER);
  pthread_t threads[kThreads];
  uint64_t next[kThreads] = {0}, received = 0;
  sq_reader *reader;
  OK(sq_create(&config, &queue));
  OK(sq_reader_new(queue, SQ_FROM_OLDEST, &reader));
  for (uintptr_t at = 0; at < kThreads; ++at)
    CHECK(!pthread_create(&threads[at], NULL, broadcast, (void *)at));
  while (atomic_load(&finished) < kThreads || sq_reader_lag(reader) > 0) {
    char message[kSize];
    sq_message info;
    if (sq_read_wait(reader, message, kSize, &info, 1000000) == SQ_TIMEOUT) continue;
    in_order(next, intact(message, info.len));
    CHECK(info.seq == received++ + sq_reader_lost(reader));
  }
  for (int at = 0; at < kThreads; ++at) pthread_join(threads[at], NULL);
  CHECK(received > 0 && sq_sequence(queue) >= kThreads * kEach);
  sq_reader_free(reader);
  sq_destroy(queue);

  OK(sq_workq_create(&config, &work));
  for (uintptr_t at = 0; at < kThreads; ++at)
    CHECK(!pthread_create(&threads[at], NULL, push_and_pop, (void *)at));
  for (int at = 0; at < kThreads; ++at) pthread_join(threads[at], NULL);
  for (int id = 0; id < kThreads * kEach; ++id) CHECK(delivered[id] == 1);
  sq_workq_destroy(work);
  return 0;
}
