// The headers after other libraries' macros, and under the packing that feed handlers use.
#include "check.h"

#include <new>

// Qt's.
#define forever for (;;)
#define foreach Q_FOREACH
#define signals public
#define slots
#define emit
// X11's.
#define Status int
#define Bool int
#define None 0L
#define True 1
#define False 0
#define Success 0
#define Always 2
#define Above 0
#define Below 1
#define Complex 0

#pragma pack(1)
#include <rigtorp/Seqlock.h>
#include <sq.hpp>

struct Quote {
  uint64_t price;
  uint32_t size;
};
struct Odd {
  char side;
  uint64_t price;
};
static_assert(sizeof(Quote) == 12 && sizeof(Odd) == 9, "our packing is back");
static_assert(sizeof(rigtorp::Seqlock<Quote>) == 256 && alignof(rigtorp::Seqlock<Quote>) == 128);
static_assert(alignof(sq::Queue<Quote>) == 8 && alignof(sq_config) == 8);

#ifndef __clang__
#pragma GCC diagnostic ignored "-Wpacked-not-aligned"
#endif
struct Crooked {
  char before;
  rigtorp::Seqlock<Quote> lock;
};

int main() {
  rigtorp::Seqlock<Quote> lock;
  const sq::Cell<Quote> cell(sq::memory(&lock, sizeof lock), SQ_READ_ONLY);
  sq::Queue<Odd> queue(4);
  auto reader = queue.reader();
  uint32_t round = 0;
  forever {
    lock.store({1, ++round});
    CHECK(lock.load().size == round && cell.version() == round);
    Odd odd{};
    CHECK(queue.enqueue({'B', round}) == SQ_OK && reader.read_wait(odd) == SQ_OK);
    CHECK(odd.price == round);
    if (round == 5) break;
  }
// On aarch64 a misaligned release store faults, whoever makes it.
#if !defined(ALIGNMENT_IS_CHECKED) && defined(__x86_64__)
  alignas(128) static char memory[sizeof(Crooked)];
  char *volatile start = memory;
  Crooked &crooked = *new (start) Crooked;
  crooked.lock.store({2, 3});
  CHECK(crooked.lock.load().size == 3);
#endif
}
