/* The work queue and the index queue on one thread. */
#include "config.h"

static void work(void) {
  sq_config config = config_of(8, 3, 0);
  sq_workq *queue;
  sq_slot slot, stale;
  char buf[8] = {0};
  size_t len;
  OK(sq_workq_create(&config, &queue));
  CHECK(sq_workq_pop(queue, buf, 8, &len) == SQ_EMPTY && sq_workq_take(queue, &slot) == SQ_EMPTY);
  CHECK(sq_workq_pop_wait(queue, buf, 8, &len, 1000) == SQ_TIMEOUT);
  CHECK(sq_workq_push(queue, buf, 9) == SQ_ERR_TOO_LARGE);
  OK(sq_workq_push(queue, "first", 6));
  CHECK(sq_workq_push_evict(queue, "second", 7, buf, 8, &len) == SQ_OK && len == 0);
  OK(sq_workq_claim(queue, &slot));
  CHECK(sq_workq_push(queue, NULL, 0) == SQ_FULL && sq_workq_size(queue) == 2);
  memcpy(slot.data, "third", 6);
  CHECK(sq_workq_commit(queue, &slot, 9) == SQ_ERR_TOO_LARGE);
  OK(sq_workq_commit(queue, &slot, 6));

  CHECK(sq_workq_pop(queue, buf, 5, &len) == SQ_ERR_BUFFER_TOO_SMALL && len == 6);
  CHECK(sq_workq_push_evict(queue, "fourth", 7, buf, 5, &len) == SQ_ERR_BUFFER_TOO_SMALL);
  CHECK(sq_workq_push_evict(queue, buf + 7, 1, buf, 8, &len) == SQ_ERR_INVALID);
  CHECK(sq_workq_push_evict(queue, "fourth", 7, buf, 8, &len) == SQ_EVICTED &&
        !strcmp(buf, "first"));

  OK(sq_workq_take(queue, &slot));
  CHECK(slot.len == 7 && !strcmp((char *)slot.data, "second"));
  stale = slot;
  OK(sq_workq_release(queue, &slot));
  CHECK(sq_workq_release(queue, &slot) == SQ_ERR_INVALID);
  CHECK(sq_workq_release(queue, &stale) == SQ_ERR_INVALID);

  CHECK(sq_workq_resize(queue, 0, buf, 8, &len) == SQ_ERR_RANGE);
  CHECK(sq_workq_resize(queue, 4, buf, 8, &len) == SQ_ERR_RANGE);
  CHECK(sq_workq_resize(queue, 1, buf, 8, &len) == SQ_EVICTED && !strcmp(buf, "third"));
  OK(sq_workq_resize(queue, 1, buf, 8, &len));
  OK(sq_workq_geometry(queue, &config));
  CHECK(sq_workq_capacity(queue) == 1 && config.capacity == 3);
  OK(sq_workq_resize(queue, 3, NULL, 0, NULL));
  CHECK(sq_workq_pop(queue, buf, 8, NULL) == SQ_OK && !strcmp(buf, "fourth"));
  CHECK(sq_workq_recover(queue, &len) == SQ_OK && len == 0);
  sq_workq_destroy(queue);
}

/* One slot, so that every loan is of the same one. */
static void a_stale_loan_ends_no_other(void) {
  const sq_config config = config_of(8, 1, 0);
  sq_workq *queue;
  sq_slot loan, stale[6];
  OK(sq_workq_create(&config, &queue));
  for (size_t round = 0; round < 6; ++round) {
    if (round % 2) OK(sq_workq_push(queue, "message", 8));
    OK(round % 2 ? sq_workq_take(queue, &loan) : sq_workq_claim(queue, &loan));
    for (size_t old = 0; old < round; ++old) {
      CHECK(sq_workq_release(queue, &stale[old]) == SQ_ERR_INVALID);
      CHECK(sq_workq_commit(queue, &stale[old], 8) == SQ_ERR_INVALID);
    }
    stale[round] = loan;
    CHECK(sq_workq_push(queue, NULL, 0) == SQ_FULL && sq_workq_release(queue, &loan) == SQ_OK);
  }
  sq_workq_destroy(queue);
}

static void indices(void) {
  sq_indexq *queue;
  uint32_t index;
  OK(sq_indexq_create(5, 1, &queue));
  CHECK(sq_indexq_capacity(queue) == 5 && sq_indexq_push(queue, 0) == SQ_FULL);
  CHECK(sq_indexq_pop(queue, NULL) == SQ_ERR_NULL && sq_indexq_size(queue) == 5);
  CHECK(sq_indexq_pop_if_full(queue, &index) == SQ_OK && index == 0);
  CHECK(sq_indexq_pop_if_full(queue, &index) == SQ_EMPTY);
  CHECK(sq_indexq_push(queue, 5) == SQ_ERR_RANGE);
  for (uint32_t next = 1; next < 5; ++next)
    CHECK(sq_indexq_pop(queue, &index) == SQ_OK && index == next);
  CHECK(sq_indexq_pop(queue, &index) == SQ_EMPTY);
  sq_indexq_destroy(queue);
}

int main(void) {
  work();
  a_stale_loan_ends_no_other();
  indices();
  return 0;
}
