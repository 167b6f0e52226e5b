// What two units share that were built with different options.
#pragma once

#include "blob.hpp"

#include <sq.hpp>

using Value = Blob<200>;

struct Objects {
  sq::Queue<Value> queue, atomic;
  sq::Cell<Value> cell;
  sq::WorkQueue<Value> work;
};

// Uses every path. Each unit has its own copy of this, but shares the headers' functions.
static inline void exercise(Objects &objects, uint64_t id) {
  const Value sent = Value::of(id);
  Value got{};
  for (sq::Queue<Value> *queue : {&objects.queue, &objects.atomic}) {
    auto reader = queue->reader(SQ_FROM_NEXT);
    // An SQ_ATOMIC_COPY queue is never read inline, whichever unit opened it.
    CHECK(reader.clone().lag() == 0);
    CHECK(queue->enqueue(sent) == SQ_OK && reader.try_read(got) && got.is(id));
    CHECK(queue->enqueue_batch(&sent, 1) == SQ_OK && reader.read_next()->is(id));
    CHECK(queue->write([&](Value &slot) { slot = sent; }) == SQ_OK &&
          reader.read_wait(got) == SQ_OK);
    CHECK(got.is(id) && queue->claim());
  }
  CHECK(objects.cell.store_part(0, &sent, sizeof sent) == SQ_OK && objects.cell.load().is(id));
  CHECK(objects.work.push(sent) == SQ_OK && objects.work.pop()->is(id) && objects.work.claim());
}

#pragma GCC visibility push(default)
extern "C" void exercise_there(void *objects, uint64_t id);
std::error_code error_there();
#pragma GCC visibility pop
