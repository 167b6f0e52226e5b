/* One epoll loop serves a queue and a socket. A thread stands in for whatever feeds them. */
#include <sq.h>

#include <pthread.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

static sq_queue *queue;
static int sockets[2];

static void *feed(void *unused) {
  if (sq_enqueue(queue, "a tick", 6) || write(sockets[1], "a packet", 8) != 8) _exit(1);
  return unused;
}

int main(void) {
  sq_config config = {.slot_size = 64, .capacity = 1024, .flags = SQ_WAKE};
  sq_reader *reader;
  sq_waitset *set;
  if (sq_create(&config, &queue) || sq_reader_new(queue, SQ_FROM_NEXT, &reader)) return 1;
  if (sq_waitset_create(&set) || sq_waitset_add_reader(set, reader, 0)) return 1;
  if (socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets)) return 1;

  const int loop = epoll_create1(EPOLL_CLOEXEC), sources[] = {sq_waitset_fd(set), sockets[0]};
  struct epoll_event event = {.events = EPOLLIN};
  for (int at = 0; at < 2; ++at) {
    event.data.fd = sources[at];
    if (epoll_ctl(loop, EPOLL_CTL_ADD, sources[at], &event)) return 1;
  }

  pthread_t feeder;
  if (pthread_create(&feeder, NULL, feed, NULL)) return 1;
  for (int served = 0; served < 2;) {
    char buf[64];
    sq_event ready;
    sq_message info;
    size_t count;
    if (epoll_wait(loop, &event, 1, -1) != 1) continue;
    if (event.data.fd == sockets[0]) {
      const int len = (int)read(sockets[0], buf, sizeof buf);
      served += len >= 0 && printf("socket: %.*s\n", len, buf) > 0;
    } else if (sq_waitset_wait(set, &ready, 1, &count, 0) == SQ_OK &&
               sq_read_next(reader, buf, sizeof buf, &info) == SQ_OK) {
      /* One message is enough: the descriptor stays readable until a wait finds nothing. */
      served += printf("queue: %.*s\n", (int)info.len, buf) > 0;
    }
  }

  pthread_join(feeder, NULL);
  close(loop);
  sq_waitset_destroy(set);
  sq_reader_free(reader);
  sq_destroy(queue);
  return 0;
}
