// The shared object of the called ring. It is the limit for any C ABI.
#include "bare.hpp"

template <typename T> void called_push(Called<T> *ring, const void *data, size_t len) {
  ring->write([&](T &slot) { put(slot, data, len); });
}

template <typename T> size_t called_pop(typename Called<T>::Reader *reader, void *buf) {
  size_t len;
  return Called<T>::read(*reader, [&](const T &slot) { len = get(slot, buf); }) ? len : 0;
}

// Those behind a handle check their arguments, as any C ABI must that answers a bad one with an
// error.
template <typename T> bool sized_push(Handle<T> *handle, const void *data, size_t len) {
  if (__builtin_expect(!handle || !data || len > handle->slot_size, 0)) return false;
  return handle->push(data, len), true;
}

template <typename T> bool sized_pop(Handle<T> *handle, void *buf, size_t room, Info *info) {
  if (__builtin_expect(!handle || !buf || room < handle->slot_size, 0)) return false;
  const size_t len = handle->pop(buf);
  if (len && info) *info = {handle->next - 1, 0, len};
  return len;
}

bool called_push(Paths *handle, const void *data, size_t len) {
  return __builtin_expect(handle && data, 1) ? handle->pushes(handle, data, len) : false;
}
size_t called_pop(Paths *handle, void *buf, size_t room) {
  return __builtin_expect(handle && buf, 1) ? handle->pops(handle, buf, room) : 0;
}

template <typename T> Paths called_paths() {
  return {[](Paths *handle, const void *data, size_t len) {
            if (__builtin_expect(len != sizeof(T), 0)) return false;
            return static_cast<Handle<T> *>(handle)->push(data, len), true;
          },
          [](Paths *handle, void *buf, size_t room) {
            return __builtin_expect(room >= sizeof(T), 1)
                       ? static_cast<Handle<T> *>(handle)->pop(buf)
                       : 0;
          }};
}

#define EXPORT(T)                                                                                  \
  template Paths called_paths<T>();                                                                \
  template bool sized_push<T>(Handle<T> *, const void *, size_t);                                  \
  template bool sized_pop<T>(Handle<T> *, void *, size_t, Info *);                                 \
  template void called_push<T>(Called<T> *, const void *, size_t);                                 \
  template size_t called_pop<T>(Called<T>::Reader *, void *)
#define EXPORT_SIZE(N)                                                                             \
  EXPORT(Msg<N>);                                                                                  \
  EXPORT(Counted<N>)
EXPORT_SIZE(8);
EXPORT_SIZE(56);
EXPORT_SIZE(256);
EXPORT_SIZE(1024);
EXPORT(Sized);
