// Deadlines, and what an exception says of a mismatch.
#include "check.h"

#include <sq.hpp>
#include <thread>
#include <unistd.h>

using namespace std::chrono;

// `wait(deadline)` finds nothing until `send` has run.
template <typename Wait, typename Send> static void keeps_deadlines(Wait wait, Send send) {
  CHECK(wait(steady_clock::now() - 1ms) == SQ_TIMEOUT);
  CHECK(wait(system_clock::now() - 1ms) == SQ_TIMEOUT);
  CHECK(wait(time_point<steady_clock, hours>::min()) == SQ_TIMEOUT);
  const auto soon = steady_clock::now() + 3ms;
  CHECK(wait(soon) == SQ_TIMEOUT && steady_clock::now() >= soon);
  std::thread sender([&] { std::this_thread::sleep_for(3ms), send(); });
  OK(wait(time_point<system_clock, hours>::max()));
  sender.join();
}

static void deadlines() {
  int value = 0;
  sq::Queue<int> queue(4);
  sq::ByteQueue bytes(4, 4);
  sq::WorkQueue<int> work(4);
  sq::ByteWorkQueue byte_work(4, 4);
  auto reader = queue.reader();
  auto byte_reader = bytes.reader();
  keeps_deadlines([&](auto at) { return reader.read_wait(value, at); }, [&] { queue.enqueue(1); });
  keeps_deadlines([&](auto at) { return byte_reader.read_wait(&value, 4, nullptr, at); },
                  [&] { bytes.enqueue("a", 1); });
  keeps_deadlines([&](auto at) { return work.pop_wait(value, at); }, [&] { work.push(1); });
  keeps_deadlines([&](auto at) { return byte_work.pop_wait(&value, 4, nullptr, at); },
                  [&] { byte_work.push("a", 1); });
  auto claim = queue.claim(), byte_claim = bytes.claim();
  keeps_deadlines([&](auto at) { return reader.read_started(value, at); },
                  [&] { claim.commit(4); });
  keeps_deadlines([&](auto at) { return byte_reader.read_started(&value, 4, nullptr, at); },
                  [&] { byte_claim.commit(4); });
  // A deadline that has passed still gets what is there.
  CHECK(queue.enqueue(2) == SQ_OK && reader.read_wait(value, steady_clock::now() - 1s) == SQ_OK);
}

template <typename Open> static bool says(const std::string &text, Open open) {
  try {
    open();
  } catch (const std::system_error &error) {
    return std::string(error.what()).find("libsq: " + text + ": ") == 0;
  }
  return false;
}

static void mismatches() {
  const std::string name = "sq-hpp-mismatch-" + std::to_string(getpid());
  const sq_place place = sq::shm(name.c_str());
  sq::Options tagged;
  tagged.type_tag = 5;
  const sq::Queue<int> queue(place, SQ_CREATE, 4);
  const bool queue_says =
      says("slot_size is 4, not 8", [&] { sq::Queue<long>(place, SQ_READ_ONLY, 3); }) &&
      says("capacity is 4, not 8", [&] { sq::Queue<int>(place, SQ_READ_ONLY, 5); }) &&
      says("type_tag is 0, not 5", [&] { sq::Queue<int>(place, SQ_READ_ONLY, 0, tagged); }) &&
      says("flags is 1, not 0", [&] { sq::ByteQueue(place, SQ_OPEN_OR_CREATE, 4, 4); });
  CHECK(sq_shm_unlink(name.c_str()) == SQ_OK && queue_says);
  const sq::Cell<int> cell(place, SQ_CREATE);
  const bool cell_says =
      says("slot_size is 4, not 8", [&] { sq::Cell<long>(place, SQ_READ_ONLY); });
  CHECK(sq_shm_unlink(name.c_str()) == SQ_OK && cell_says);
}

static void a_cell_that_was_taken_over_does_not_hang_an_update() {
  alignas(SQ_ALIGNMENT) static uint64_t memory[16];
  const sq_place place = sq::memory(memory, sizeof memory);
  OK(sq::Cell<long>(place, SQ_CREATE).store(1));
  memory[1] += 1;
  sq::Cell<long> heir(place, SQ_TAKE_OVER);
  CHECK(heir.update([](long &value) { ++value; }) == SQ_ERR_ABANDONED);
  CHECK(heir.store(5) == SQ_OK && heir.update([](long &value) { ++value; }) == SQ_OK);
  CHECK(heir.load() == 6);
}

int main() {
  deadlines();
  mismatches();
  a_cell_that_was_taken_over_does_not_hang_an_update();
}
