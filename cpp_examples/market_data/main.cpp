// A feed publishes ITCH messages through libsq's C ABI to two readers.
//
//   market_data [--processes] [FILE]
//
// The readers are threads, or with --processes, processes that open the queue by name.
// FILE is ITCH 5.0, plain or gzipped. A gzipped one is unpacked in $TMPDIR, or else /var/tmp.
#include "file.hpp"
#define SQ_INLINE_CALLS

#include "itch.hpp"

#include <algorithm>
#include <chrono>
#include <cstring>
#include <sq.h>
#include <sys/wait.h>
#include <thread>
#include <vector>

constexpr int64_t kPeriodNs = 2000;

// Only the first `sizeof sent_ns + length` bytes are sent. An empty message ends the feed.
struct Stamped {
  int64_t sent_ns;
  char itch[itch::kLongest];
};

static int64_t now_ns() { return std::chrono::steady_clock::now().time_since_epoch().count(); }

static void check(sq_status status) {
  if (status < 0) throw std::runtime_error(sq_status_str(status));
}

// Waiting here is by yielding, so that three busy threads can share two cores. With a core each,
// they would only spin.
static void publish(sq_queue *queue, itch::Bytes feed, size_t count) {
  itch::Cursor cursor(feed);
  const int64_t start = now_ns();
  for (size_t at = 0; at < count; ++at) {
    const itch::Bytes message = cursor.next();
    Stamped stamped;
    message.copy(stamped.itch, message.size());
    while ((stamped.sent_ns = now_ns()) < start + kPeriodNs * int64_t(at))
      std::this_thread::yield();
    check(sq_enqueue(queue, &stamped, sizeof stamped.sent_ns + message.size()));
  }
  std::printf("feed: published %zu, at %.0f a second\n", count, count * 1e9 / (now_ns() - start));
  std::fflush(stdout);
  check(sq_enqueue(queue, nullptr, 0));
}

static void print_totals(const itch::Totals &totals) {
  std::vector<std::pair<std::string, itch::Totals::Total>> rows(totals.by_symbol.begin(),
                                                                totals.by_symbol.end());
  std::stable_sort(rows.begin(), rows.end(),
                   [](auto &a, auto &b) { return a.second.shares > b.second.shares; });
  rows.resize(std::min<size_t>(rows.size(), 5));
  std::printf("  symbol       orders  shares traded  (the busiest of %zu)\n",
              totals.by_symbol.size());
  for (const auto &[symbol, total] : rows)
    std::printf("  %s %10lu %14lu\n", symbol.c_str(), total.orders, total.shares);
}

// Reads to the end of the feed, and compares each message with the original. True if all match.
static bool consume(sq_queue *queue, itch::Bytes feed, size_t count, bool keeps_totals) {
  sq_reader *reader;
  check(sq_reader_new(queue, SQ_FROM_OLDEST, &reader));
  check(sq_reader_seek(reader, 0)); // What was overwritten before we came counts as lost too.
  itch::Cursor original(feed);
  itch::Totals totals;
  const size_t sample_every = count / 1000000 + 1;
  std::vector<int64_t> delays;
  delays.reserve(count / sample_every + 1);
  size_t received = 0, different = 0;
  for (;;) {
    Stamped stamped;
    sq_message info;
    sq_status status;
    for (int idle = 1; (status = sq_read_next(reader, &stamped, sizeof stamped, &info)) == SQ_EMPTY;
         ++idle) {
      uint32_t health = SQ_PRODUCER_ALIVE;
      if (idle % 4096 == 0) check(sq_reader_health(reader, &health));
      if (!(health & SQ_PRODUCER_ALIVE)) throw std::runtime_error("the feed has died");
      std::this_thread::yield();
    }
    check(status);
    if (info.len == 0) break;
    if (received++ % sample_every == 0) delays.push_back(now_ns() - stamped.sent_ns);
    const itch::Bytes message(stamped.itch, info.len - sizeof stamped.sent_ns);
    while (info.lost-- > 0) original.next();
    different += message != original.next();
    if (keeps_totals) totals.add(message);
  }

  std::sort(delays.begin(), delays.end());
  const auto percentile = [&](double share) {
    return delays.empty() ? 0 : delays[size_t(share * delays.size())];
  };
  flockfile(stdout);
  std::printf("%s reader: received %zu, lost %lu, %zu differ; latency p50 %ld ns, p99 %ld ns, "
              "p99.9 %ld ns\n",
              keeps_totals ? "totals" : "plain", received, sq_reader_lost(reader), different,
              percentile(0.5), percentile(0.99), percentile(0.999));
  if (keeps_totals) print_totals(totals);
  std::fflush(stdout);
  funlockfile(stdout);
  sq_reader_free(reader);
  return different == 0;
}

static bool with_threads(const sq_config &config, itch::Bytes feed, size_t count) {
  sq_queue *queue;
  check(sq_create(&config, &queue));
  bool matched[2];
  std::thread plain([&] { matched[0] = consume(queue, feed, count, false); });
  std::thread totals([&] { matched[1] = consume(queue, feed, count, true); });
  std::this_thread::sleep_for(
      std::chrono::milliseconds(20)); // Keeps start-up out of the latencies.
  publish(queue, feed, count);
  plain.join();
  totals.join();
  sq_destroy(queue);
  return matched[0] && matched[1];
}

static bool with_processes(const sq_config &config, itch::Bytes feed, size_t count) {
  const std::string name = "sq-market-data-" + std::to_string(getpid());
  sq_queue *queue;
  int opened[2];
  if (pipe(opened) != 0) throw std::system_error(errno, std::generic_category());
  check(sq_shm_create(name.c_str(), &config, &queue));
  for (const bool keeps_totals : {false, true}) {
    if (fork() != 0) continue;
    sq_destroy(queue);
    check(sq_shm_open(name.c_str(), SQ_READ_ONLY, &queue));
    close(opened[1]);
    _exit(consume(queue, feed, count, keeps_totals) ? 0 : 1);
  }
  // The pipe ends when both readers have the queue open, and then the name can go.
  close(opened[1]);
  for (char byte; read(opened[0], &byte, 1) > 0;) {
  }
  check(sq_shm_unlink(name.c_str()));
  publish(queue, feed, count);
  int succeeded = 0;
  for (int status; wait(&status) > 0;) succeeded += status == 0;
  sq_destroy(queue);
  return succeeded == 2;
}

int main(int argc, char **argv) {
  const bool processes = argc > 1 && std::strcmp(argv[1], "--processes") == 0;
  const char *const path = argv[1 + processes];
  if (argc > 2 + processes || (path && path[0] == '-')) {
    std::fprintf(stderr, "usage: market_data [--processes] [FILE]\n");
    return 2;
  }
  try {
    const std::string generated = path ? "" : itch::generate(200000);
    const itch::Bytes feed = path ? file::load(path) : generated;
    size_t count = 0;
    for (itch::Cursor cursor(feed); !cursor.next().empty();) ++count;

    // A reader can fall half a second behind before it loses anything.
    sq_config config{};
    config.slot_size = sizeof(Stamped);
    config.capacity = std::min<size_t>(count + 1, 1 << 18);
    return (processes ? with_processes : with_threads)(config, feed, count) ? 0 : 1;
  } catch (const std::exception &error) {
    std::fprintf(stderr, "%s: %s\n", path ? path : "market_data", error.what());
    return 1;
  }
}
