// What the C++ types tell ThreadSanitizer, which cannot see the atomics inside the library.
// Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// A program may mix units built with and without the sanitizer, and the linker keeps one copy of
// each inline function. So no type changes its layout with it, what does differ has a namespace of
// its own, and every function that uses that is always inlined.
#ifndef SQ_TSAN_HPP
#define SQ_TSAN_HPP

#include "../sq.h"
#include "value.hpp"

#ifdef SQ_TSAN
#include <mutex>
#include <sanitizer/tsan_interface.h>
#endif

namespace sq::detail {

// An address that stands for an object. It follows from the geometry, which is all that two handles
// on one object have in common, and lies in the library, of which a process has one.
inline const void *token_of(const sq_config &geometry) noexcept {
  const Word mixed = (geometry.slot_size * 31 + geometry.capacity) * 31 + geometry.type_tag;
  return sq_status_str(SQ_OK) + (mixed * 31 + geometry.flags) % 1021;
}

template <typename Handle>
const void *token_of(const Handle *handle, sq_status (*ask)(const Handle *, sq_config *)) noexcept {
  sq_config geometry{};
  ask(handle, &geometry);
  return token_of(geometry);
}

inline const void *token_of(const sq_queue *queue) noexcept { return token_of(queue, sq_geometry); }
inline const void *token_of(const sq_cell *cell) noexcept {
  return token_of(cell, sq_cell_geometry);
}
inline const void *token_of(const sq_workq *queue) noexcept {
  return token_of(queue, sq_workq_geometry);
}
inline const void *token_of(const sq_indexq *queue) noexcept {
  return token_of(sq_config{0, sq_indexq_capacity(queue), 0, 0, 0, {}});
}
// A token that was kept, as a reader keeps its queue's.
inline const void *token_of(const void *token) noexcept { return token; }

#ifdef SQ_TSAN
inline namespace sanitized {

// Plain stores to a slot race with a lapped reader, harmlessly, but the sanitizer would say so.
inline constexpr bool kMayBuildInSlot = false;

template <typename Handle> SQ_INLINE const void *token(const Handle *handle) noexcept {
  return token_of(handle);
}

// While it lives, a call runs. Earlier calls on the same object happen before what follows it.
class Ordered {
public:
  template <typename Handle>
  explicit Ordered(const Handle *handle) noexcept : token_(bytes_of(token_of(handle))) {
    if (token_) __tsan_release(token_);
  }
  ~Ordered() {
    if (token_) __tsan_acquire(token_);
  }

private:
  void *token_;
};

// Stands in for the reference count, which orders every use of a ring before its release.
__attribute__((__visibility__("default"))) inline std::mutex freeing;

template <typename Handle> void free_handle(void (*free)(Handle *), Handle *handle) noexcept {
  const std::lock_guard<std::mutex> lock(freeing);
  free(handle);
}

} // namespace sanitized
#else
inline namespace unsanitized {

inline constexpr bool kMayBuildInSlot = true;

SQ_INLINE const void *token(const void *) noexcept { return nullptr; }

struct Ordered {
  SQ_INLINE explicit Ordered(const void *) noexcept {}
};

template <typename Handle>
SQ_INLINE void free_handle(void (*free)(Handle *), Handle *handle) noexcept {
  free(handle);
}

} // namespace unsanitized
#endif

// Calls a C function on `handle`, in order with the other calls on `object`.
template <typename Object, typename Function, typename... Args>
SQ_INLINE auto call_on(const Object *object, Function function, Args... args) noexcept {
  const Ordered ordered(object);
  return function(args...);
}

template <typename Function, typename Handle, typename... Args>
SQ_INLINE auto call(Function function, Handle *handle, Args... args) noexcept {
  return call_on(handle, function, handle, args...);
}

} // namespace sq::detail

#endif
