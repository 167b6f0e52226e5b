// Subscribers, the arena and the wait set, through sq.hpp.
#include "check.h"

#include <sq.hpp>
#include <thread>

using namespace std::chrono_literals;

struct Order {
  std::uint64_t id, words[5];
};

static sq::Options seated(std::uint32_t flags, std::size_t arena_size = 0) {
  sq::Options options(flags);
  options.subscribers = 2, options.arena_size = arena_size;
  return options;
}

static void a_typed_subscriber_resumes(std::uint32_t flags) {
  sq::Queue<Order> queue(128, seated(flags));
  std::uint64_t sent = 0, received = 0;
  for (int lap = 0; lap < 5; ++lap) {
    auto reader = queue.subscribe("log", SQ_FROM_NEXT, SQ_LOSSLESS | SQ_DURABLE);
    while (queue.enqueue({sent, {}}) == SQ_OK) ++sent;
    CHECK(sent == received + 128 && queue.write([](Order &order) { order = {}; }) == SQ_FULL);
    CHECK(queue.enqueue_wait({}, std::chrono::steady_clock::now() + 1ms) == SQ_TIMEOUT);
    CHECK(reader.peek()->id == received++ && reader.consume() == SQ_OK);
    if (lap == 3) reader.get();
    for (int count = 0; count < 98; ++count) CHECK(reader.read_next()->id == received++);
    CHECK(reader.position() == received && reader.read_next()->id == received++);
  }
  const auto seats = queue.subscribers();
  CHECK(seats.size() == 1 && seats[0].position == 500 && seats[0].name == std::string("log"));
  std::error_code code;
  CHECK(!queue.subscribe("log", SQ_FROM_NEXT, 0, code) && code.value() == SQ_ERR_MISMATCH);
  sq_status status;
  CHECK(!queue.reader().peek(nullptr, &status) && status == SQ_ERR_UNSUPPORTED);
  OK(queue.unsubscribe("log"));
}

static void threads_lose_nothing(std::size_t capacity, std::uint32_t flags) {
  constexpr std::uint64_t kCount = 5000;
  sq::Queue<Order> queue(capacity, seated(flags));
  std::uint64_t sums[3] = {};
  const auto read = [&](const char *name, std::uint32_t more, std::uint64_t &sum) {
    return std::thread(
        [&sum, reader = queue.subscribe(name, SQ_FROM_NEXT, SQ_LOSSLESS | more)]() mutable {
          for (Order order{}; reader.try_read(order) || reader.read_wait(order) == SQ_OK;) {
            if (intact(&order, sizeof order) >= kCount) return;
            sum += order.id;
          }
        });
  };
  std::thread readers[] = {read("all", 0, sums[0]), read("pool", SQ_GROUP, sums[1]),
                           read("pool", SQ_GROUP, sums[2])};
  for (std::uint64_t id = 0; id < kCount + 2; ++id) {
    Order order;
    fill(&order, sizeof order, id);
    OK(queue.enqueue_wait(order));
  }
  for (std::thread &reader : readers) reader.join();
  CHECK(sums[0] == kCount * (kCount - 1) / 2 && sums[1] + sums[2] == sums[0]);
}

static void bytes_in_an_arena() {
  sq::ByteQueue queue(4000, 16, seated(0, 8000));
  auto reader = queue.subscribe("a", SQ_FROM_NEXT, SQ_LOSSLESS);
  char buf[4000];
  const void *data;
  sq::Message info;
  OK(queue.skip_to(3));
  for (std::size_t len = 8; len <= 4000; len += 1 + len / 16) {
    auto claim = queue.claim_len(len);
    fill(claim.data(), claim.size(), len);
    OK(claim.commit(len));
    CHECK(reader.peek(&data, &info) == SQ_OK && intact(data, info.len) == len);
    CHECK(queue.enqueue_wait(data, len / 2, 1s) == SQ_OK && reader.consume() == SQ_OK);
    CHECK(reader.read_next(buf, sizeof buf, &info) == SQ_OK && holds(buf, len / 2, len));
    CHECK(reader.read_next(buf, sizeof buf) == SQ_EMPTY);
  }
}

static void a_wait_set_follows_its_members() {
  sq::Queue<Order> queue(4, SQ_WAKE);
  sq::WorkQueue<int> work(1);
  sq::WaitSet set;
  sq::Event events[2];
  std::size_t count;
  auto first = queue.reader();
  CHECK(set.add(first, 1) == SQ_OK && set.add(work, 2) == SQ_OK && set.fd() > 2);
  auto reader = std::move(first);
  for (std::uint64_t id = 0; id < 3; ++id) {
    CHECK(set.wait(events, 2, count, std::chrono::steady_clock::now() + 1ms) == SQ_TIMEOUT);
    OK(queue.enqueue({id, {}}));
    CHECK(set.wait(events, 2, count) == SQ_OK && count == 1 && events[0].token == 1);
    CHECK(reader.read_next()->id == id);
  }
  CHECK(work.push_wait(7) == SQ_OK && work.push_wait(8, 1ms) == SQ_TIMEOUT);
  CHECK(set.wait(events, 2, count) == SQ_OK && events[0].token == 2 && set.remove(work) == SQ_OK);
}

int main() {
  for (std::uint32_t flags : {0, SQ_WAKE, SQ_MULTI_PRODUCER}) {
    a_typed_subscriber_resumes(flags);
    threads_lose_nothing(flags == SQ_WAKE ? 1 : 256, flags);
  }
  bytes_in_an_arena();
  a_wait_set_follows_its_members();
}
