// Programs as users write them, which must be clean under ThreadSanitizer: each hands ordinary
// memory from one thread to another, with nothing but libsq to order the two.
#include "blob.hpp"

#include <sq.hpp>
#include <thread>
#include <unistd.h>
#include <vector>

constexpr int kCount = 20000;

struct Parcel {
  const int *content;
  Blob<100> label;
};

static Parcel pack(std::vector<int> &contents, int id) {
  contents[id] = id;
  return {&contents[id], Blob<100>::of(id)};
}

static int unpack(const Parcel &parcel) {
  CHECK(parcel.label.is(*parcel.content));
  return *parcel.content;
}

// The ring is so small that the reader is lapped, and takes the library's paths as well.
static void broadcast(uint32_t flags) {
  std::vector<int> contents(kCount);
  sq::Queue<Parcel> queue(4, flags);
  std::thread consumer([reader = queue.reader()]() mutable {
    for (int last = -1, round = 0; last < kCount - 1; ++round) {
      Parcel parcel;
      bool got = round % 3 == 0   ? reader.try_read(parcel)
                 : round % 3 == 1 ? reader.read_batch(&parcel, 1).count == 1
                                  : reader.read_wait(parcel) == SQ_OK;
      if (got) CHECK(std::exchange(last, unpack(parcel)) < *parcel.content);
    }
  });
  for (int id = 0; id < kCount; ++id) {
    const Parcel parcel = pack(contents, id);
    OK(id % 3 == 0   ? queue.enqueue(parcel)
       : id % 3 == 1 ? queue.enqueue_batch(&parcel, 1)
                     : queue.write([&](Parcel &slot) { slot = parcel; }));
  }
  queue = {};
  consumer.join();
}

static void cell(uint32_t flags) {
  std::vector<int> contents(kCount);
  sq::Cell<Parcel> cell(flags);
  OK(cell.store(pack(contents, 0)));
  std::thread consumer([&] {
    while (unpack(cell.load()) < kCount - 1) std::this_thread::yield();
  });
  for (int id = 1; id < kCount; ++id) OK(cell.store(pack(contents, id)));
  consumer.join();
}

static void work() {
  std::vector<int> contents(kCount);
  sq::WorkQueue<Parcel> queue(3);
  std::thread consumer([&] {
    for (int id = 0; id < kCount; std::this_thread::yield()) {
      if (const auto parcel = queue.pop()) CHECK(unpack(*parcel) == id++);
      if (const auto loan = queue.take())
        CHECK(unpack(*static_cast<Parcel *>(loan.data())) == id++);
    }
  });
  for (int id = 0; id < kCount; std::this_thread::yield()) {
    if (auto loan = queue.claim()) {
      new (loan.data()) Parcel(pack(contents, id++));
      OK(loan.commit(sizeof(Parcel)));
    }
    if (id < kCount && queue.push(pack(contents, id)) == SQ_OK) ++id;
  }
  consumer.join();
}

// Two handles on one object, with a mapping each.
static void two_handles() {
  const std::string name = "sq-hpp-threads-" + std::to_string(getpid());
  const sq_place place = sq::shm(name.c_str());
  std::vector<int> contents(3);
  sq::WorkQueue<Parcel> work(place, SQ_CREATE, 3), other_work(place, SQ_READ_WRITE);
  OK(sq_shm_unlink(name.c_str()));
  sq::Queue<Parcel> queue(place, SQ_CREATE, 4), view(place, SQ_READ_ONLY);
  OK(sq_shm_unlink(name.c_str()));
  sq::Cell<Parcel> cell(place, SQ_CREATE), cell_view(place, SQ_READ_ONLY);
  OK(sq_shm_unlink(name.c_str()));
  std::thread consumer([&, reader = view.reader()]() mutable {
    Parcel parcel;
    CHECK(other_work.pop_wait(parcel) == SQ_OK && unpack(parcel) == 0);
    CHECK(reader.read_wait(parcel) == SQ_OK && unpack(parcel) == 1);
    while (!(parcel = cell_view.load()).content) std::this_thread::yield();
    CHECK(unpack(parcel) == 2);
  });
  OK(work.push(pack(contents, 0)));
  OK(queue.enqueue(pack(contents, 1)));
  OK(cell.store(pack(contents, 2)));
  consumer.join();
}

static void pool() {
  sq::IndexQueue free(2, sq::IndexQueue::full);
  int uses[2] = {0, 0};
  const auto use = [&] {
    for (int round = 0; round < kCount; ++round) {
      const uint32_t index = free.pop().value();
      ++uses[index];
      OK(free.push(index));
    }
  };
  std::thread other(use);
  use();
  other.join();
  CHECK(uses[0] + uses[1] == 2 * kCount);
}

int main() {
  for (uint32_t flags : {0, SQ_PACKED, SQ_ATOMIC_COPY, SQ_MULTI_PRODUCER})
    broadcast(flags), cell(flags);
  broadcast(SQ_WAKE);
  work();
  two_handles();
  pool();
}
