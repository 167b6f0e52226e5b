// The shared object of the called ring. It is the limit for any C ABI.
#include "bare.hpp"

#include <type_traits>

template <typename T> void called_push(Called<T> *ring, const void *data, size_t len) {
  ring->write([&](T &slot) {
    if constexpr (std::is_same_v<T, Sized>) {
      std::memcpy(slot.bytes, data, slot.len = len);
    } else {
      slot = *static_cast<const T *>(data);
    }
  });
}

template <typename T> size_t called_pop(typename Called<T>::Reader *reader, void *buf) {
  size_t len = sizeof(T);
  const auto copy_out = [&](const T &slot) {
    if constexpr (std::is_same_v<T, Sized>) {
      std::memcpy(buf, slot.bytes, len = slot.len);
    } else {
      *static_cast<T *>(buf) = slot;
    }
  };
  return Called<T>::read(*reader, copy_out) ? len : 0;
}

template <typename T> void called_push(Handle<T> *handle, const T &message) {
  handle->push(message);
}
template <typename T> bool called_pop(Handle<T> *handle, T &message) {
  return handle->pop(message);
}

#define EXPORT(T)                                                                                  \
  template void called_push<T>(Handle<T> *, const T &);                                            \
  template bool called_pop<T>(Handle<T> *, T &);                                                   \
  template void called_push<T>(Called<T> *, const void *, size_t);                                 \
  template size_t called_pop<T>(Called<T>::Reader *, void *)
EXPORT(Msg<8>);
EXPORT(Msg<56>);
EXPORT(Msg<256>);
EXPORT(Msg<1024>);
EXPORT(Sized);
