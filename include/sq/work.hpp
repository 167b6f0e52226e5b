// The work queue and the index queue. Any thread may call anything. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SQ_WORK_HPP
#define SQ_WORK_HPP

#include "base.hpp"

namespace sq {

// Its data is aligned to 8 only.
using WorkLoan = Loan<sq_workq, sq_workq_commit, sq_workq_release>;

namespace detail {

inline sq_config stored_by_work_queue(sq_config wanted) noexcept {
  wanted.flags |= SQ_MULTI_PRODUCER;
  return wanted;
}

// What typed and byte work queues share.
class WorkQueueBase : public Owner<sq_workq, sq_workq_destroy> {
public:
  SQ_INLINE WorkLoan claim() noexcept { return {handle_, token(handle_), sq_workq_claim}; }
  SQ_INLINE WorkLoan take() noexcept { return {handle_, token(handle_), sq_workq_take}; }

  std::size_t size() const noexcept { return sq_workq_size(handle_); }
  std::size_t capacity() const noexcept { return sq_workq_capacity(handle_); }
  sq_config geometry() const noexcept { return ask(sq_workq_geometry); }
  std::uint32_t health() const noexcept { return ask(sq_workq_health); }
  SQ_INLINE sq_status recover(std::size_t *count = nullptr) noexcept {
    return call(sq_workq_recover, count);
  }

protected:
  void open(const sq_place *place, std::uint32_t access, const sq_config &wanted,
            OnError on_error) {
    make_at(
        on_error,
        {sq_workq_create, sq_workq_open, sq_workq_geometry, sq_workq_destroy, stored_by_work_queue},
        place, access, wanted);
  }

  template <typename Function, typename... Args>
  SQ_INLINE sq_status call(Function function, Args... args) noexcept {
    return detail::call(function, handle_, args...);
  }
};

} // namespace detail

// A work queue of messages of any length up to a slot size.
class ByteWorkQueue : public detail::WorkQueueBase {
public:
  ByteWorkQueue() noexcept = default;
  ByteWorkQueue(std::size_t slot_size, std::size_t capacity, Options options = {},
                OnError on_error = {}) {
    open(nullptr, SQ_CREATE, detail::config(slot_size, capacity, options), on_error);
  }
  // To open an existing queue, a size or capacity of 0 accepts any.
  ByteWorkQueue(const sq_place &place, std::uint32_t access, std::size_t slot_size = 0,
                std::size_t capacity = 0, Options options = {}, OnError on_error = {}) {
    open(&place, access, detail::config(slot_size, capacity, options), on_error);
  }

  // 0 for a bad config.
  static std::size_t footprint(std::size_t slot_size, std::size_t capacity,
                               Options options = {}) noexcept {
    return detail::footprint(sq_workq_footprint, detail::config(slot_size, capacity, options));
  }

  SQ_INLINE sq_status push(const void *data, std::size_t len) noexcept {
    return call(sq_workq_push, data, len);
  }
  SQ_INLINE sq_status push_wait(const void *data, std::size_t len,
                                Timeout timeout = forever) noexcept {
    return call(sq_workq_push_wait, data, len, timeout.count());
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status push_wait(const void *data, std::size_t len,
                                std::chrono::time_point<Clock, Duration> deadline) noexcept {
    return detail::until(deadline,
                         [&](Timeout left) SQ_INLINED { return push_wait(data, len, left); });
  }
  SQ_INLINE sq_status push_evict(const void *data, std::size_t len, void *buf, std::size_t buf_len,
                                 std::size_t *evicted_len) noexcept {
    return call(sq_workq_push_evict, data, len, buf, buf_len, evicted_len);
  }
  SQ_INLINE sq_status pop(void *buf, std::size_t buf_len, std::size_t *len) noexcept {
    return call(sq_workq_pop, buf, buf_len, len);
  }
  SQ_INLINE sq_status pop_wait(void *buf, std::size_t buf_len, std::size_t *len,
                               Timeout timeout = forever) noexcept {
    return call(sq_workq_pop_wait, buf, buf_len, len, timeout.count());
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status pop_wait(void *buf, std::size_t buf_len, std::size_t *len,
                               std::chrono::time_point<Clock, Duration> deadline) noexcept {
    return detail::until(deadline, [&](Timeout left)
                                       SQ_INLINED { return pop_wait(buf, buf_len, len, left); });
  }
  SQ_INLINE sq_status resize(std::size_t capacity, void *buf, std::size_t buf_len,
                             std::size_t *evicted_len) noexcept {
    return call(sq_workq_resize, capacity, buf, buf_len, evicted_len);
  }
};

// A work queue of T.
template <typename T> class WorkQueue : public detail::WorkQueueBase {
  static_assert(detail::check_type<T>());

public:
  WorkQueue() noexcept = default;
  explicit WorkQueue(std::size_t capacity, Options options = {}, OnError on_error = {}) {
    open(nullptr, SQ_CREATE, detail::fixed<T>(capacity, options), on_error);
  }
  // An existing queue must have the size of T. A capacity of 0 accepts any.
  WorkQueue(const sq_place &place, std::uint32_t access, std::size_t capacity = 0,
            Options options = {}, OnError on_error = {}) {
    open(&place, access, detail::fixed<T>(capacity, options), on_error);
  }

  // 0 for a bad config.
  static std::size_t footprint(std::size_t capacity, Options options = {}) noexcept {
    return detail::footprint(sq_workq_footprint, detail::fixed<T>(capacity, options));
  }

  SQ_INLINE sq_status push(const T &value) noexcept {
    return call(sq_workq_push, std::addressof(value), sizeof(T));
  }

  SQ_INLINE sq_status push_wait(const T &value, Timeout timeout = forever) noexcept {
    return call(sq_workq_push_wait, std::addressof(value), sizeof(T), timeout.count());
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status push_wait(const T &value,
                                std::chrono::time_point<Clock, Duration> deadline) noexcept {
    return detail::until(deadline, [&](Timeout left) SQ_INLINED { return push_wait(value, left); });
  }

  // SQ_EVICTED if the oldest value made room, and is now in `evicted`.
  SQ_INLINE sq_status push_evict(const T &value, T &evicted) noexcept {
    return receive<SQ_EVICTED>(evicted, [&](char *buf) SQ_INLINED {
      return call(sq_workq_push_evict, std::addressof(value), sizeof(T), buf, sizeof(T), nullptr);
    });
  }

  SQ_INLINE bool try_pop(T &value) noexcept {
    return receive<SQ_OK>(value, [&](char *buf) SQ_INLINED {
             return call(sq_workq_pop, buf, sizeof(T), nullptr);
           }) == SQ_OK;
  }

  SQ_INLINE std::optional<T> pop() noexcept {
    detail::Raw<T> raw;
    if (call(sq_workq_pop, raw.bytes, sizeof(T), nullptr) != SQ_OK) return std::nullopt;
    return raw.value();
  }

  SQ_INLINE sq_status pop_wait(T &value, Timeout timeout = forever) noexcept {
    return receive<SQ_OK>(value, [&](char *buf) SQ_INLINED {
      return call(sq_workq_pop_wait, buf, sizeof(T), nullptr, timeout.count());
    });
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status pop_wait(T &value,
                               std::chrono::time_point<Clock, Duration> deadline) noexcept {
    return detail::until(deadline, [&](Timeout left) SQ_INLINED { return pop_wait(value, left); });
  }

  // Calls `dropped(const T&)` for each value that a shrink removes, oldest first.
  template <typename Dropped> SQ_INLINE sq_status resize(std::size_t capacity, Dropped &&dropped) {
    detail::Scratch<T> oldest;
    detail::Raw<T> *const raw = oldest.get();
    if (!raw) return SQ_ERR_NO_MEMORY;
    for (;; dropped(std::as_const(raw->value()))) {
      const sq_status status = call(sq_workq_resize, capacity, raw->bytes, sizeof(T), nullptr);
      if (status != SQ_EVICTED) return status;
    }
  }

private:
  // A pop that fails writes nothing, so only a T whose tail may be another's needs a copy.
  template <sq_status Filled, typename Read>
  SQ_INLINE sq_status receive(T &value, Read read) noexcept {
    if constexpr (detail::kOwnSize<T> == sizeof(T)) {
      return read(detail::bytes(value));
    } else {
      return detail::into<T, detail::kOwnSize<T>, Filled>(detail::bytes(value), read);
    }
  }
};

// A FIFO of indices below its capacity, for building pools.
class IndexQueue : public detail::Owner<sq_indexq, sq_indexq_destroy> {
public:
  enum Contents : std::uint32_t { empty, full };

  IndexQueue() noexcept = default;
  explicit IndexQueue(std::size_t capacity, Contents contents = empty, OnError on_error = {}) {
    make(on_error, [&](sq_indexq **out) { return sq_indexq_create(capacity, contents, out); });
  }

  SQ_INLINE sq_status push(std::uint32_t index) noexcept {
    return detail::call(sq_indexq_push, handle_, index);
  }
  SQ_INLINE std::optional<std::uint32_t> pop() noexcept { return pop_with(sq_indexq_pop); }
  SQ_INLINE std::optional<std::uint32_t> pop_if_full() noexcept {
    return pop_with(sq_indexq_pop_if_full);
  }

  std::size_t size() const noexcept { return sq_indexq_size(handle_); }
  std::size_t capacity() const noexcept { return sq_indexq_capacity(handle_); }

private:
  SQ_INLINE std::optional<std::uint32_t> pop_with(sq_status (*function)(sq_indexq *,
                                                                        std::uint32_t *)) noexcept {
    std::uint32_t index = 0;
    if (detail::call(function, handle_, &index) != SQ_OK) return std::nullopt;
    return index;
  }
};

} // namespace sq

#endif
