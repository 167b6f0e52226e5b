// rigtorp::Seqlock. Built against libsq's header, and against the original's if its path is given.
#include "loops.hpp"

#include <new>
#include <rigtorp/Seqlock.h>

template <size_t N> struct Cell : Defaults {
  using Reader = rigtorp::Seqlock<Msg<N>>;
  Reader cell;

  explicit Cell(const Spec &) { cell.store({}); }
  Reader &reader(size_t) { return cell; }
  bool push(const Msg<N> &message, size_t) { return cell.store(message), true; }
  static size_t pop(Reader &cell, Msg<N> &message) { return new (&message) Msg<N>(cell.load()), N; }
};

// A loop of three cycles takes one more or less by where it falls in a cache line, with either
// header. So it runs at each of eight places.
template <size_t N, int Padding>
__attribute__((noinline, flatten)) void solo_at(Cell<N> &queue, uint64_t count) {
  alignas(64) Msg<N> in{}, out{};
  escape(in);
#ifdef __x86_64__
  asm volatile(".fill %c0, 1, 0x90" : : "i"(Padding));
#endif
  for (; count > 0; --count) {
    queue.push(in, N);
    Cell<N>::pop(queue.cell, out);
    escape(out);
  }
}

template <size_t N, int... Place> bool make_at(const Spec &spec, Instance *out) {
  Loops<Cell<N>, N, false>::make(spec, out);
  out->solo = [](void *self, uint64_t count) {
    Cell<N> &queue = static_cast<Loops<Cell<N>, N, false> *>(self)->queue;
    (solo_at<N, 8 * Place>(queue, count / sizeof...(Place)), ...);
  };
  return true;
}

BENCH_MAKE {
  if (spec.size == 8) return make_at<8, 0, 1, 2, 3, 4, 5, 6, 7>(spec, out);
  if (spec.size == 24) return make_at<24, 0, 1, 2, 3, 4, 5, 6, 7>(spec, out);
  return make<Cell>(spec, out);
}
