// The lossless peers from Debian, with their memory made in advance.
#include "loops.hpp"

#include <atomic_queue/atomic_queue.h>
#include <concurrentqueue/concurrentqueue.h>
#include <readerwriterqueue/readerwriterqueue.h>

template <size_t N> struct ReaderWriter : Defaults {
  using Reader = moodycamel::ReaderWriterQueue<Msg<N>>;
  Reader queue;

  explicit ReaderWriter(const Spec &spec) : queue(spec.slots) {}
  Reader &reader(size_t) { return queue; }
  bool push(const Msg<N> &message, size_t) { return queue.try_enqueue(message); }
  static size_t pop(Reader &queue, Msg<N> &message) { return queue.try_dequeue(message) ? N : 0; }
};

// With its options for the highest rate, and for one producer and one consumer.
template <size_t N> struct Atomic : Defaults {
  using Reader = atomic_queue::AtomicQueueB2<Msg<N>, std::allocator<Msg<N>>, true, false, true>;
  Reader queue;

  explicit Atomic(const Spec &spec) : queue(spec.slots) {}
  Reader &reader(size_t) { return queue; }
  bool push(const Msg<N> &message, size_t) { return queue.try_push(message); }
  static size_t pop(Reader &queue, Msg<N> &message) { return queue.try_pop(message) ? N : 0; }
};

// With the tokens that its docs advise for speed.
template <size_t N> struct Concurrent : Defaults {
  using Reader = Concurrent;
  moodycamel::ConcurrentQueue<Msg<N>> queue;
  alignas(128) moodycamel::ProducerToken producer{queue};
  alignas(128) moodycamel::ConsumerToken consumer{queue};

  explicit Concurrent(const Spec &spec) : queue(spec.slots) {
    // Only a call that may allocate lets it grow its index to the whole capacity.
    Msg<N> message{};
    for (size_t count = 0; count < spec.slots; ++count) queue.enqueue(producer, message);
    while (pop(*this, message)) {
    }
  }
  Reader &reader(size_t) { return *this; }
  bool push(const Msg<N> &message, size_t) { return queue.try_enqueue(producer, message); }
  static size_t pop(Reader &self, Msg<N> &message) {
    return self.queue.try_dequeue(self.consumer, message) ? N : 0;
  }
};

BENCH_MAKE {
  const std::string_view name = variant;
  if (name == "concurrentqueue") return make<Concurrent>(spec, out);
  return name == "atomic_queue" ? make<Atomic>(spec, out) : make<ReaderWriter>(spec, out);
}
