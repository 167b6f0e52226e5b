// Types that need care: with another object in their tail padding, or too large for a stack.
#include "check.h"

#include <pthread.h>
#include <sq.hpp>

template <size_t N> struct Tick {
  double prices[N] = {};
  int size = 0;
};
struct Last final {
  double prices[1] = {};
  int size = 0;
};
struct Empty {};

template <typename T> struct Derived : T {
  int venue = 7;
  T &tick() { return *this; }
};
template <typename T> struct Holder {
  [[no_unique_address]] T value;
  int venue = 7;
  T &tick() { return value; }
};

// Every read into a T&, on every path.
template <typename T, typename Outer> static void keeps_its_neighbour(uint32_t flags) {
  static Outer sent, got;
  sent.venue = -1;
  sq::Queue<T> queue(2, flags);
  sq::WorkQueue<T> work(1, flags);
  auto reader = queue.reader();
  sq::Message info;
  int round = 0;
  const auto check = [&](auto read) {
    if constexpr (!std::is_empty_v<T>) sent.tick().size = ++round;
    OK(queue.enqueue(sent.tick()));
    OK(work.push(sent.tick()));
    CHECK(read(got.tick()) && got.venue == 7);
    if constexpr (!std::is_empty_v<T>) CHECK(got.tick().size == round);
    while (work.take() || reader.skip(1)) reader.seek(queue.sequence());
  };
  check([&](T &tick) { return reader.try_read(tick); });
  check([&](T &tick) { return reader.try_read(tick, info); });
  check([&](T &tick) { return reader.read_wait(tick) == SQ_OK; });
  check([&](T &tick) { return reader.read_started(tick) == SQ_OK; });
  check([&](T &tick) { return reader.read_latest(tick) == SQ_OK; });
  check([&](T &tick) { return reader.read_batch(&tick, 1).count == 1; });
  check([&](T &tick) { return work.try_pop(tick); });
  check([&](T &tick) { return work.pop_wait(tick) == SQ_OK; });
  check([&](T &tick) { return work.push_evict(sent.tick(), tick) == SQ_EVICTED; });
  check([&](T &tick) {
    queue.enqueue(sent.tick()), queue.enqueue(sent.tick());
    return reader.try_read(tick, info) && info.lost == 1;
  });
}

struct Bits {
  long price = 0;
  unsigned side : 1, quantity : 8;
};
struct LastBits final {
  long price = 0;
  unsigned side : 1, quantity : 8;
};

template <typename T> static void keeps_its_last_bits() {
  sq::Queue<T> queue(2);
  auto reader = queue.reader();
  T sent{}, got[2] = {};
  sent.quantity = 200;
  CHECK(queue.enqueue(sent) == SQ_OK && reader.try_read(got[0]) && got[0].quantity == 200);
  CHECK(queue.enqueue(sent) == SQ_OK && !reader.read_wait(got[1]) && got[1].quantity == 200);
}

// The callback stands in for other producers.
template <size_t N> static void a_lapped_write_is_still_published() {
  sq::Queue<Tick<N>> queue(2, SQ_MULTI_PRODUCER);
  static Tick<N> other;
  OK(queue.write([&](Tick<N> &slot) {
    slot.size = 5;
    for (int round = 0; round < 3; ++round) OK(queue.enqueue(other));
  }));
  CHECK(queue.reader().read_latest()->size == 5);
}

struct Book {
  Book() {}
  long levels[12 << 17];
  int depth;
};
struct alignas(256) AlignedBook : Book {};

template <typename T> static void large(uint32_t flags) {
  static T book;
  sq::Queue<T> queue(1, flags);
  auto reader = queue.reader();
  OK(queue.write([](T &slot) { slot.depth = 1; }));
  CHECK(reader.read_wait(book) == SQ_OK && book.depth == 1);
  CHECK(queue.enqueue(book) == SQ_OK && reader.try_read(book));
  if (flags) return;

  sq::Cell<T> cell;
  int dropped = 0;
  CHECK(cell.store(book) == SQ_OK && cell.update([](T &value) { ++value.depth; }) == SQ_OK);
  OK(cell.update([&](T &value) { book.depth = value.depth; }));
  sq::WorkQueue<T> work(2);
  CHECK(work.push(book) == SQ_OK && work.push(book) == SQ_OK);
  OK(work.resize(1, [&](const T &value) { dropped += value.depth; }));
  CHECK(dropped == 2 && work.try_pop(book));
}

static void *all_large(void *) {
  for (uint32_t flags : {0, SQ_WAKE, SQ_MULTI_PRODUCER, SQ_ATOMIC_COPY}) large<Book>(flags);
  large<AlignedBook>(0);
  return nullptr;
}

static void builds_in_the_slot(uint32_t flags) {
  alignas(SQ_ALIGNMENT) static char memory[4096];
  sq::Queue<Tick<2>> queue(sq::memory(memory, sizeof memory), SQ_CREATE, 2, flags);
  void *where = nullptr;
  OK(queue.write([&](Tick<2> &slot) { where = &slot, slot.size = 3; }));
  CHECK(where == memory + 512 && queue.reader().read_next()->size == 3);
}

int main() {
  static_assert(sizeof(Derived<Tick<1>>) == sizeof(Tick<1>));
  for (uint32_t flags : {0, SQ_ATOMIC_COPY}) {
    keeps_its_neighbour<Tick<1>, Derived<Tick<1>>>(flags);
    keeps_its_neighbour<Tick<31>, Derived<Tick<31>>>(flags);
    keeps_its_neighbour<Tick<500>, Derived<Tick<500>>>(flags);
    keeps_its_neighbour<Last, Holder<Last>>(flags);
    keeps_its_neighbour<Empty, Derived<Empty>>(flags);
  }
  for (uint32_t flags : {0, SQ_WAKE, SQ_MULTI_PRODUCER}) builds_in_the_slot(flags);

  keeps_its_last_bits<Bits>(), keeps_its_last_bits<LastBits>();
  a_lapped_write_is_still_published<2>(), a_lapped_write_is_still_published<500>();

  pthread_attr_t attributes;
  pthread_t thread;
  pthread_attr_init(&attributes);
  CHECK(pthread_attr_setstacksize(&attributes, 256 << 10) == 0);
  CHECK(!pthread_create(&thread, &attributes, all_large, nullptr) &&
        !pthread_join(thread, nullptr));
}
