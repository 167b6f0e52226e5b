// One stream of orders goes to a risk process and to a logger. The logger is killed halfway and
// started again, and its log ends up with every order, once.
#include <sq.hpp>

#include <csignal>
#include <cstdio>
#include <string>
#include <sys/wait.h>
#include <unistd.h>

struct Order {
  std::int64_t id, shares;
};

constexpr std::int64_t kOrders = 20000;
constexpr std::uint32_t kFlags = SQ_LOSSLESS | SQ_DURABLE;

static sq::Reader<Order> subscribe(const std::string &queue, const char *name) {
  return sq::Queue<Order>(sq::shm(queue.c_str()), SQ_READ_ONLY)
      .subscribe(name, SQ_FROM_NEXT, kFlags);
}

static int risk(const std::string &queue) {
  sq::Reader<Order> orders = subscribe(queue, "risk");
  long long shares = 0;
  for (Order order{}; order.id < kOrders; shares += order.shares) {
    if (orders.read_wait(order) != SQ_OK) return 1;
  }
  std::printf("risk: %lld shares\n", shares);
  return std::fflush(stdout);
}

// An order is written before the next is read, so a crash can only repeat some. Each has its own
// place in the log, which makes a repeat harmless.
static int logger(const std::string &queue, int log) {
  sq::Reader<Order> orders = subscribe(queue, "logger");
  sq::Message info;
  for (Order order{}; order.id < kOrders;) {
    if (orders.read_wait(order, sq::forever, &info) != SQ_OK) return 1;
    if (pwrite(log, &order, sizeof order, off_t(info.seq * sizeof order)) != sizeof order) return 1;
  }
  return 0;
}

template <typename Main> static pid_t spawn(Main main) {
  const pid_t child = fork();
  if (child == 0) _exit(main());
  return child;
}

int main() {
  const std::string name = "sq-orders-" + std::to_string(getpid());
  std::FILE *const log = std::tmpfile();
  if (!log) return 1;
  sq::Options options(SQ_WAKE);
  options.subscribers = 2;
  sq::Queue<Order> queue(sq::shm(name.c_str()), SQ_CREATE, 1024, options);
  // Durable seats keep the first orders for processes that have not started yet.
  for (const char *seat : {"risk", "logger"}) subscribe(name, seat);

  const auto start_logger = [&] { return spawn([&] { return logger(name, fileno(log)); }); };
  const pid_t first_logger = start_logger();
  spawn([&] { return risk(name); });
  bool failed = false;
  for (std::int64_t id = 1; id <= kOrders && !failed; ++id) {
    failed = queue.enqueue_wait({id, 100}, std::chrono::minutes(1)) != SQ_OK;
    if (id != kOrders / 2) continue;
    kill(first_logger, SIGKILL);
    waitpid(first_logger, nullptr, 0);
    start_logger();
  }
  for (int status; !failed && wait(&status) > 0;) failed = status != 0;
  sq_shm_unlink(name.c_str());

  long long logged = 0;
  for (Order order; std::fread(&order, sizeof order, 1, log) == 1 && order.id == logged + 1;)
    ++logged;
  std::printf("logger: %lld orders in order, after a kill -9\n", logged);
  return std::fclose(log) != 0 || failed || logged != kOrders;
}
