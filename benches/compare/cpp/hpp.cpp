// libsq through sq.hpp.
#include "loops.hpp"

#include <sq.hpp>

template <size_t N, bool Seated> struct Typed : Defaults {
  static constexpr bool kLocals = true;
  struct Writer {
    sq::Queue<Msg<N>> queue;
    SQ_INLINE bool push(const Msg<N> &message, size_t) {
      return queue.enqueue(message) == SQ_OK || !Seated;
    }
  };
  struct alignas(128) Reader {
    sq::Reader<Msg<N>> reader;
  };

  Writer writer;
  Reader readers[10];

  explicit Typed(const Spec &spec) {
    sq::Options options(Seated && N == 8 ? SQ_PACKED : 0);
    options.subscribers = Seated;
    writer.queue = sq::Queue<Msg<N>>(spec.slots, options);
    for (size_t index = 0; index < spec.readers; ++index)
      readers[index] = {Seated ? writer.queue.subscribe("bench", SQ_FROM_OLDEST, SQ_LOSSLESS)
                               : writer.queue.reader()};
  }
  sq::Reader<Msg<N>> &reader(size_t index) { return readers[index].reader; }
  SQ_INLINE bool push(const Msg<N> &message, size_t len) { return writer.push(message, len); }
  static SQ_INLINE size_t pop(sq::Reader<Msg<N>> &reader, Msg<N> &message) {
    return reader.try_read(message) ? N : 0;
  }
};

template <size_t N> using Inlined = Typed<N, false>;
template <size_t N> using Lossless = Typed<N, true>;

template <size_t N> struct Sized : Defaults {
  static constexpr bool kLocals = true;
  struct Writer {
    sq::ByteQueue queue;
    SQ_INLINE bool push(const Msg<N> &message, size_t len) {
      return queue.enqueue(&message, len), true;
    }
  };
  struct alignas(128) Reader {
    sq::ByteReader reader;
  };

  Writer writer;
  Reader readers[10];

  explicit Sized(const Spec &spec) : writer{sq::ByteQueue(N, spec.slots)} {
    for (size_t index = 0; index < spec.readers; ++index) readers[index] = {writer.queue.reader()};
  }
  sq::ByteReader &reader(size_t index) { return readers[index].reader; }
  static SQ_INLINE size_t pop(sq::ByteReader &reader, Msg<N> &message) {
    sq::Message info;
    return reader.read_next(&message, N, &info) == SQ_OK ? info.len : 0;
  }
};

template <size_t N> using Members = InMembers<Inlined<N>>;

template <size_t N> struct Cell : Defaults {
  using Reader = sq::Cell<Msg<N>>;
  Reader cell;

  explicit Cell(const Spec &) {}
  Reader &reader(size_t) { return cell; }
  bool push(const Msg<N> &message, size_t) { return cell.store(message), true; }
  static SQ_INLINE size_t pop(Reader &cell, Msg<N> &message) {
    return new (&message) Msg<N>(cell.load()), N;
  }
};

BENCH_MAKE {
  const std::string_view name = variant;
  if (name == "sized") return make_sized<Sized>(spec, out);
  if (spec.size == 0) return false;
  if (name == "lossless") return make<Lossless>(spec, out);
  if (name == "members") return make<Members>(spec, out);
  return name == "cell" ? make<Cell>(spec, out) : make<Inlined>(spec, out);
}
