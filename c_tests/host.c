/* Hosts in unusual states: closed streams, small stacks, a pending cancellation, no main thread. */
#include "config.h"

#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static char name[64], path[64];

static void in_a_child(void (*body)(void)) {
  int status = 1;
  if (fork() == 0) {
    snprintf(name, sizeof name, "sq-host-test-%d", getpid());
    snprintf(path, sizeof path, "shm/%.50s", name);
    CHECK(chdir("/dev") == 0);
    body();
    _exit(0);
  }
  CHECK(wait(&status) > 0 && status == 0);
}

/* Every call that enters the kernel, on every kind of object. `meanwhile` runs while they are open.
 * The queue is large enough to be checked against the available memory. */
static void everything(void (*meanwhile)(void)) {
  const sq_config config = config_of(1 << 20, 8, SQ_MULTI_PRODUCER | SQ_WAKE);
  const sq_config small = config_of(8, 1, 0);
  const sq_place by_name = {.name = name}, by_path = {.path = path};
  sq_queue *queue, *second, *view;
  sq_reader *reader;
  sq_cell *cell;
  sq_workq *work;
  uint32_t bits;
  char buf[8] = {0};
  OK(sq_shm_create(name, &config, &queue));
  OK(sq_open(&by_path, SQ_OPEN_OR_CREATE, &config, &second));
  OK(sq_shm_open(name, SQ_READ_ONLY, &view));
  OK(sq_reader_new(view, SQ_FROM_NEXT, &reader));
  if (meanwhile) meanwhile();
  CHECK(sq_read_wait(reader, buf, 8, NULL, 200000) == SQ_TIMEOUT);
  CHECK(sq_enqueue(queue, buf, 8) == SQ_OK && sq_read_next(reader, buf, 8, NULL) == SQ_OK);
  CHECK(sq_health(view, &bits) == SQ_OK && bits == SQ_PRODUCER_ALIVE);
  sq_destroy(queue), sq_destroy(second), sq_destroy(view), sq_reader_free(reader);
  OK(sq_shm_open(name, SQ_READ_WRITE, &queue));
  OK(sq_shm_unlink(name));
  sq_destroy(queue);

  OK(sq_cell_open(&by_path, SQ_CREATE, &small, &cell));
  OK(sq_shm_unlink(name));
  OK(sq_workq_open(&by_name, SQ_OPEN_OR_CREATE, &small, &work));
  OK(sq_shm_unlink(name));
  if (meanwhile) meanwhile();
  CHECK(sq_workq_pop_wait(work, buf, 8, NULL, 200000) == SQ_TIMEOUT);
  OK(sq_workq_recover(work, NULL));
  sq_cell_destroy(cell), sq_workq_destroy(work);
  OK(sq_create(&config, &queue));
  sq_destroy(queue);
}

static void on_a_thread(void *(*body)(void *), size_t stack, void *expected) {
  pthread_attr_t attributes;
  pthread_t thread;
  void *result;
  pthread_attr_init(&attributes);
  if (stack < (size_t)PTHREAD_STACK_MIN) stack = PTHREAD_STACK_MIN;
  CHECK(pthread_attr_setstacksize(&attributes, stack) == 0);
  CHECK(pthread_create(&thread, &attributes, body, NULL) == 0);
  CHECK(pthread_join(thread, &result) == 0 && result == expected);
}

static void *just_everything(void *unused) { return everything(NULL), unused; }

static void small_stack(void) { on_a_thread(just_everything, 16384, NULL); }

static atomic_int finished, logged;

static void *cancelled(void *unused) {
  pthread_cancel(pthread_self());
  everything(NULL);
  finished = 1;
  pthread_testcancel();
  return unused;
}

static void pending_cancellation(void) {
  on_a_thread(cancelled, 1 << 20, PTHREAD_CANCELED);
  CHECK(finished);
  everything(NULL);
}

static void streams_stay_closed(void) {
  for (int fd = 0; fd < 3; ++fd) CHECK(fcntl(fd, F_GETFD) == -1);
}

static void *log_lines(void *unused) {
  for (int fd = 0; !finished; fd = (fd + 1) % 3) logged += write(fd, "a log line\n", 11) >= 0;
  return unused;
}

static void closed_streams(void) {
  const sq_config config = config_of(8, 1, 0);
  pthread_t logger;
  for (int fd = 0; fd < 3; ++fd) close(fd);
  everything(streams_stay_closed);
  /* Nor does a segment have such a number for a moment. */
  CHECK(pthread_create(&logger, NULL, log_lines, NULL) == 0);
  for (int round = 0; round < 300; ++round) {
    sq_queue *queue;
    OK(sq_shm_create(name, &config, &queue));
    OK(sq_shm_unlink(name));
    sq_destroy(queue);
  }
  finished = 1;
  CHECK(pthread_join(logger, NULL) == 0 && !logged);
}

static void *outlive(void *main_thread) {
  CHECK(pthread_join(*(pthread_t *)main_thread, NULL) == 0);
  usleep(20000); /* The kernel takes the thread's descriptors just after it has told us. */
  everything(NULL);
  _exit(0);
}

static void no_main_thread(void) {
  static pthread_t main_thread, survivor;
  main_thread = pthread_self();
  CHECK(pthread_create(&survivor, NULL, outlive, &main_thread) == 0);
  pthread_exit(NULL);
}

static void strict_umask(void) {
  CHECK(getuid() != 0 || setuid(65534) == 0);
  umask(0777);
  everything(NULL);
}

static sq_queue *inherited, *reopened;

static void reopen(void) {
  sq_destroy(inherited);
  OK(sq_shm_open(name, SQ_READ_WRITE, &reopened));
}

static void look(void) {
  sq_queue *view;
  OK(sq_shm_open(name, SQ_READ_ONLY, &view));
  sq_destroy(view);
}

/* Registered first, they run while the library's own handlers hold its mutex. */
static void own_fork_handlers(void) {
  const sq_config config = config_of(8, 4, SQ_MULTI_PRODUCER);
  uint32_t bits;
  int status = 1;
  CHECK(pthread_atfork(look, look, reopen) == 0);
  OK(sq_shm_create(name, &config, &inherited));
  if (fork() == 0) _exit(sq_enqueue(reopened, "child", 5));
  CHECK(wait(&status) > 0 && status == 0 && sq_sequence(inherited) == 1);
  CHECK(sq_health(inherited, &bits) == SQ_OK && bits == SQ_PRODUCER_ALIVE);
  OK(sq_shm_unlink(name));
}

int main(void) {
  in_a_child(own_fork_handlers);
  in_a_child(small_stack);
  in_a_child(pending_cancellation);
  in_a_child(closed_streams);
  in_a_child(no_main_thread);
  in_a_child(strict_umask);
  return 0;
}
