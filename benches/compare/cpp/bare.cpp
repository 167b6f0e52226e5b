// The bare ring, inline and behind calls.
#include "bare.hpp"

template <typename T, size_t Slots> struct WithReaders : Defaults, BareRing<T, Slots> {
  using Reader = typename BareRing<T, Slots>::Reader;
  Reader readers[10];

  explicit WithReaders(const Spec &) { std::fill_n(readers, 10, Reader{this->slots, 0}); }
  Reader &reader(size_t index) { return readers[index]; }
};

template <size_t N, size_t Slots> struct Ring : WithReaders<Msg<N>, Slots> {
  using WithReaders<Msg<N>, Slots>::WithReaders;
  static constexpr bool kLocals = true;
  struct Writer {
    Ring *ring;
    bool push(const Msg<N> &message, size_t len) { return ring->push(message, len); }
  };
  alignas(128) Writer writer{this};

  bool push(const Msg<N> &message, size_t) {
    return this->write([&](Msg<N> &slot) { slot = message; }), true;
  }
  static size_t pop(typename Ring::Reader &reader, Msg<N> &message) {
    return Ring::read(reader, [&](const Msg<N> &slot) { message = slot; }) ? N : 0;
  }
};

template <size_t N, typename T, bool Calls> struct Handled : Defaults {
  static constexpr bool kLocals = true, kFixed = std::is_same_v<T, Msg<N>>;
  struct Writer {
    Handle<T> *handle;
    bool push(const Msg<N> &message, size_t len) {
      if (!Calls) return handle->push(&message, len), true;
      return kFixed ? called_push(handle, &message, len) : sized_push(handle, &message, len), true;
    }
  };
  alignas(128) Writer writer{&handles[0]};
  alignas(128) Handle<T> *only_reader = &handles[1];
  Handle<T> handles[2];
  BareRing<T, 4096> ring;

  explicit Handled(const Spec &) {
    handles[0] = handles[1] = {called_paths<T>(), ring.slots, 4095, N, 0, &ring.head};
  }
  Handle<T> *&reader(size_t) { return only_reader; }
  static size_t pop(Handle<T> *reader, Msg<N> &message) {
    if (!Calls) return reader->pop(&message);
    if (kFixed) return called_pop(reader, &message, N);
    Info info;
    return sized_pop(reader, &message, N, &info) ? info.len : 0;
  }
};

template <size_t N, typename T> struct Behind : WithReaders<T, 4096> {
  using WithReaders<T, 4096>::WithReaders;
  bool push(const Msg<N> &message, size_t len) { return called_push<T>(this, &message, len), true; }
  static size_t pop(typename Behind::Reader &reader, Msg<N> &message) {
    return called_pop<T>(&reader, &message);
  }
};

template <size_t N> using Small = Ring<N, 4096>;
template <size_t N> using Large = Ring<N, 1 << 20>;
template <size_t N> using Members = InMembers<Small<N>>;
template <size_t N> using BehindHandle = Handled<N, Msg<N>, false>;
template <size_t N> using WithLength = Handled<N, Counted<N>, false>;
template <size_t N> using BehindBoth = Handled<N, Msg<N>, true>;
template <size_t N> using CalledWithLength = Handled<N, Counted<N>, true>;
template <size_t N> using BehindCalls = Behind<N, Msg<N>>;

BENCH_MAKE {
  const std::string_view name = variant;
  if (name == "members") return make<Members>(spec, out);
  if (spec.size == 0) {
    if (name == "sized") return Loops<Handled<56, Sized, false>, 56, true>::make(spec, out);
    if (name == "called, sized") return Loops<Handled<56, Sized, true>, 56, true>::make(spec, out);
    if (name == "called") return Loops<Behind<56, Sized>, 56, true>::make(spec, out);
    if (!name.empty()) return false;
  }
  if (name == "handled") return make<BehindHandle>(spec, out);
  if (name == "called, handled") return make<BehindBoth>(spec, out);
  if (name == "sized") return make<WithLength>(spec, out);
  if (name == "called, sized") return make<CalledWithLength>(spec, out);
  if (name == "called") return make<BehindCalls>(spec, out);
  return spec.slots == 4096 ? make<Small>(spec, out) : make<Large>(spec, out);
}
