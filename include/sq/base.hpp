// What the C++ types share: places, options, ownership and loans. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SQ_BASE_HPP
#define SQ_BASE_HPP

#include "../sq.h"
#include "error.hpp"
#include "hit.h"
#include "tsan.hpp"
#include "value.hpp"
#include "wait.hpp"

#include <cstddef>
#include <cstdint>
#include <optional>
#include <utility>

static_assert(SQ_INLINE_ABI == 1, "sq.h and sq.hpp come from different releases of libsq");

namespace sq {

using Message = sq_message;
using Batch = sq_batch;
using Subscriber = sq_subscriber;

// The optional fields of sq_config. It converts from flags alone. The tag keeps the linker from
// mixing functions that take it with those of units that were built with a shorter one.
struct __attribute__((__abi_tag__("sq2"))) Options {
  std::uint32_t flags;
  std::uint32_t mode = 0;
  std::uint64_t type_tag = 0;
  std::size_t subscribers = 0;
  std::size_t arena_size = 0;

  constexpr Options(std::uint32_t bits = 0) noexcept : flags(bits) {}
};

// Places. The strings are used only while the object is being opened.
inline sq_place shm(const char *name) noexcept { return {name, nullptr, nullptr, 0, {}}; }
inline sq_place file(const char *path) noexcept { return {nullptr, path, nullptr, 0, {}}; }
inline sq_place memory(void *start, std::size_t length) noexcept {
  return {nullptr, nullptr, start, length, {}};
}

namespace detail {

constexpr sq_config config(std::size_t slot_size, std::size_t capacity, Options options) noexcept {
  return {slot_size,    capacity,         options.flags,
          options.mode, options.type_tag, {{options.subscribers, options.arena_size, 0, 0}}};
}

template <typename T> constexpr sq_config fixed(std::size_t capacity, Options options) noexcept {
  options.flags |= SQ_FIXED_SIZE;
  return config(sizeof(T), capacity, options);
}

// The C functions that make one kind of object.
template <typename Handle> struct Kind {
  sq_status (*create)(const sq_config *, Handle **);
  sq_status (*open)(const sq_place *, std::uint32_t, const sq_config *, Handle **);
  sq_status (*geometry)(const Handle *, sq_config *);
  void (*destroy)(Handle *);
  // What the object would store for a config.
  sq_config (*stored)(sq_config);
};

// Says how the object at `place` differs from `wanted`, if it can be opened to find out.
template <typename Handle>
std::string mismatch(Kind<Handle> kind, const sq_place &place, std::uint32_t access,
                     sq_config wanted) {
  Handle *handle;
  sq_config found{};
  if (kind.open(&place, SQ_READ_ONLY, nullptr, &handle) != SQ_OK) return {};
  kind.geometry(handle, &found);
  kind.destroy(handle);
  wanted.flags &= ~std::uint32_t(SQ_HUGE_PAGES | SQ_MLOCK);
  return differences(kind.stored(wanted), found, access == SQ_OPEN_OR_CREATE);
}

// Owns a handle. `Extra` is what the inline paths keep beside it, and is reset with it.
template <typename Handle, void (*Free)(Handle *), typename Extra = bool> class Owner {
public:
  SQ_INLINE Owner(Owner &&other) noexcept
      : handle_(std::exchange(other.handle_, nullptr)), extra_(std::exchange(other.extra_, {})) {}
  SQ_INLINE Owner &operator=(Owner &&other) noexcept {
    Owner taken(std::move(other));
    std::swap(handle_, taken.handle_);
    std::swap(extra_, taken.extra_);
    return *this;
  }

  explicit operator bool() const noexcept { return handle_ != nullptr; }
  // The C handle, which stays ours.
  Handle *get() const noexcept { return handle_; }

protected:
  Owner() noexcept = default;
  SQ_INLINE ~Owner() {
    if (handle_) free_handle(Free, handle_);
  }

  // Calls `create(&handle)`, once the library has agreed to this header's inline paths.
  template <typename Create, typename... Explain>
  SQ_INLINE void make(OnError on_error, Create create, Explain... explain) {
    Handle *made = nullptr;
    sqi_require_library();
    const sq_status abi = sq_check_abi(SQ_INLINE_ABI);
    on_error.report(abi == SQ_OK ? create(&made) : abi, explain...);
    handle_ = made;
  }

  // Opens or creates an object at `place`, or creates it on the heap if that is NULL.
  SQ_INLINE void make_at(OnError on_error, Kind<Handle> kind, const sq_place *place,
                         std::uint32_t access, const sq_config &wanted) {
    sq_status status = SQ_OK;
    const auto create = [&](Handle **out) {
      return status = place ? kind.open(place, access, &wanted, out) : kind.create(&wanted, out);
    };
    make(on_error, create, [&] {
      const bool differs = place && (status == SQ_ERR_MISMATCH || status == SQ_ERR_TYPE);
      return differs ? mismatch(kind, *place, access, wanted) : std::string();
    });
  }

  // What a C getter with an out-parameter gives, or zero if it fails.
  template <typename Value>
  SQ_INLINE Value ask(sq_status (*getter)(const Handle *, Value *)) const noexcept {
    Value value{};
    getter(handle_, &value);
    return value;
  }

  Handle *handle_ = nullptr;
  Extra extra_{};
};

template <typename Function>
std::size_t footprint(Function function, const sq_config &wanted) noexcept {
  std::size_t bytes = 0;
  function(&wanted, &bytes);
  return bytes;
}

} // namespace detail

// A slot on loan, from claim() or take(). It is handed back unpublished unless you commit it, and
// must end before its queue does.
template <typename Handle, sq_status (*Commit)(Handle *, sq_slot *, std::size_t),
          sq_status (*Release)(Handle *, sq_slot *)>
class Loan {
public:
  template <typename Borrow>
  SQ_INLINE Loan(Handle *handle, const void *object, Borrow borrow) noexcept
      : handle_(handle), object_(object) {
    status_ = detail::call_on(object_, borrow, handle_, &slot_);
  }
  Loan(Loan &&other) noexcept
      : handle_(other.handle_), object_(other.object_), slot_(std::exchange(other.slot_, {})),
        status_(other.status_) {}
  SQ_INLINE ~Loan() { release(); }

  // Whether a slot is held. If it never was, status() says why.
  explicit operator bool() const noexcept { return slot_.data != nullptr; }
  sq_status status() const noexcept { return status_; }
  void *data() const noexcept { return slot_.data; }
  std::size_t size() const noexcept { return slot_.len; }
  // On a broadcast queue, the sequence number that the message will have.
  std::uint64_t seq() const noexcept { return slot_.seq; }

  SQ_INLINE sq_status commit(std::size_t len) noexcept {
    return status_ == SQ_OK ? detail::call_on(object_, Commit, handle_, &slot_, len) : status_;
  }

  SQ_INLINE void release() noexcept {
    if (slot_.data) detail::call_on(object_, Release, handle_, &slot_);
  }

private:
  Handle *handle_;
  const void *object_;
  sq_slot slot_{};
  sq_status status_ = SQ_OK;
};

} // namespace sq

#endif
