// Readers of a broadcast queue. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SQ_READER_HPP
#define SQ_READER_HPP

#include "hit.hpp"

namespace sq {

class ByteReader;

namespace detail {

struct ReaderState {
  ReaderFields hot;
  // Whether `hot` holds the position between library calls. If not, it matches nothing.
  bool inlined = false;
  // The token of its queue.
  const void *queue = nullptr;
};

// What typed and byte readers share. Each call is for one thread at a time.
template <typename Derived>
class ReaderBase : public Owner<sq_reader, sq_reader_free, ReaderState> {
public:
  SQ_INLINE std::uint64_t position() const noexcept { return sq_reader_position(synced()); }
  SQ_INLINE std::uint64_t lost() const noexcept { return sq_reader_lost(handle_); }
  SQ_INLINE std::uint64_t lag() const noexcept { return sq_reader_lag(synced()); }
  SQ_INLINE std::uint64_t skip(std::uint64_t count) noexcept { return call(sq_reader_skip, count); }
  SQ_INLINE std::uint64_t catch_up(std::uint64_t margin) noexcept {
    return call(sq_reader_catch_up, margin);
  }
  SQ_INLINE sq_status seek(std::uint64_t seq) noexcept { return call(sq_reader_seek, seq); }
  // Moves past the message that peek() has lent.
  SQ_INLINE sq_status consume() noexcept { return call(sq_consume); }
  SQ_INLINE std::uint32_t health() const noexcept { return ask(sq_reader_health); }

  SQ_INLINE Derived clone(OnError on_error = {}) const {
    Derived copy;
    const auto create = [from = synced()](sq_reader **out) { return sq_reader_clone(from, out); };
    copy.start(on_error, create, extra_.inlined, extra_.queue);
    return copy;
  }

  // The C handle, which stays ours. C calls may now move it, so this reader stops inlining.
  SQ_INLINE sq_reader *get() noexcept {
    sq_reader *const handle = synced();
    extra_ = {{}, false, extra_.queue};
    return handle;
  }

protected:
  template <typename> friend class QueueBase;

  template <typename Create>
  SQ_INLINE void start(OnError on_error, Create create, bool inlined, const void *queue) {
    make(on_error, create);
    extra_ = {{}, handle_ && inlined && !std::is_same_v<Derived, ByteReader>, queue};
    reload();
  }

  template <typename Function, typename... Args>
  SQ_INLINE auto call(Function function, Args... args) noexcept {
    const auto result = call_on(extra_.queue, function, synced(), args...);
    reload();
    return result;
  }

private:
  SQ_INLINE sq_reader *synced() const noexcept {
    if (extra_.inlined)
      reinterpret_cast<sq_reader_inline *>(handle_)->next = extra_.hot.wanted / 4 - 1;
    return handle_;
  }

  SQ_INLINE void reload() noexcept {
    if (!extra_.inlined) return;
    const auto &fields = *reinterpret_cast<const sq_reader_inline *>(handle_);
    extra_.hot = {Ring::from(fields.stamps, fields), 4 * fields.next + 4};
  }
};

} // namespace detail

// Reads messages of any length. Every read gives an sq_status.
class ByteReader : public detail::ReaderBase<ByteReader> {
public:
  SQ_INLINE sq_status read_next(void *buf, std::size_t buf_len, Message *info = nullptr) noexcept {
    return detail::read_bytes(extra_.queue, handle_, buf, buf_len, info);
  }
  // Lends the next message until consume(), on the terms of sq_peek.
  SQ_INLINE sq_status peek(const void **data, Message *info) noexcept {
    return call(sq_peek, data, info);
  }
  SQ_INLINE sq_status read_latest(void *buf, std::size_t buf_len,
                                  Message *info = nullptr) noexcept {
    return call(sq_read_latest, buf, buf_len, info);
  }
  SQ_INLINE sq_status read_batch(void *buf, std::size_t buf_len, std::size_t *lens,
                                 std::size_t max_count, Batch &batch) noexcept {
    return call(sq_read_batch, buf, buf_len, lens, max_count, &batch);
  }

  SQ_INLINE sq_status read_wait(void *buf, std::size_t buf_len, Message *info,
                                Timeout timeout = forever) noexcept {
    return call(sq_read_wait, buf, buf_len, info, timeout.count());
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status read_wait(void *buf, std::size_t buf_len, Message *info,
                                std::chrono::time_point<Clock, Duration> deadline) noexcept {
    return detail::until(deadline, [&](Timeout left)
                                       SQ_INLINED { return read_wait(buf, buf_len, info, left); });
  }

  SQ_INLINE sq_status read_started(void *buf, std::size_t buf_len, Message *info,
                                   Timeout timeout = forever) noexcept {
    return call(sq_read_started, buf, buf_len, info, timeout.count());
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status read_started(void *buf, std::size_t buf_len, Message *info,
                                   std::chrono::time_point<Clock, Duration> deadline) noexcept {
    return detail::until(
        deadline, [&](Timeout left) SQ_INLINED { return read_started(buf, buf_len, info, left); });
  }
};

// Reads values of T. A read changes only what assignment would. One that fails leaves a T of up to
// 128 bytes as it was; a larger one may then hold meaningless bytes, since it is copied only once.
template <typename T> class Reader : public detail::ReaderBase<Reader<T>> {
  static_assert(detail::check_type<T>());

public:
  SQ_INLINE bool try_read(T &value) noexcept { return take_value(value, nullptr); }
  SQ_INLINE bool try_read(T &value, Message &info) noexcept { return take_value(value, &info); }

  SQ_INLINE std::optional<T> read_next() noexcept {
    detail::Raw<T> raw;
    if (!take<sizeof(T)>(raw.bytes, nullptr)) return std::nullopt;
    return raw.value();
  }

  // Lends the next value until consume(), on the terms of sq_peek. Where it cannot, it gives NULL,
  // and `status` says why. A packed queue can hold a T out of alignment, which is unsupported.
  SQ_INLINE const T *peek(Message *info = nullptr, sq_status *status = nullptr) noexcept {
    const void *data = nullptr;
    sq_status result = this->call(sq_peek, &data, info);
    if (reinterpret_cast<std::uintptr_t>(data) % alignof(T)) result = SQ_ERR_UNSUPPORTED;
    if (status) *status = result;
    return result == SQ_OK ? std::launder(static_cast<const T *>(data)) : nullptr;
  }

  // SQ_EMPTY leaves `value` as it was, whatever its size. SQ_AGAIN means that there are newer ones.
  SQ_INLINE sq_status read_latest(T &value, Message *info = nullptr) noexcept {
    return fetch(value, sq_read_latest, info);
  }
  // Nothing for either of those.
  SQ_INLINE std::optional<T> read_latest(Message *info = nullptr) noexcept {
    detail::Raw<T> raw;
    if (this->call(sq_read_latest, raw.bytes, sizeof(T), info) != SQ_OK) return std::nullopt;
    return raw.value();
  }

  SQ_INLINE sq_status read_wait(T &value, Timeout timeout = forever,
                                Message *info = nullptr) noexcept {
    return fetch(value, sq_read_wait, info, timeout.count());
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status read_wait(T &value, std::chrono::time_point<Clock, Duration> deadline,
                                Message *info = nullptr) noexcept {
    return detail::until(deadline,
                         [&](Timeout left) SQ_INLINED { return read_wait(value, left, info); });
  }

  SQ_INLINE sq_status read_started(T &value, Timeout timeout = forever,
                                   Message *info = nullptr) noexcept {
    return fetch(value, sq_read_started, info, timeout.count());
  }
  template <typename Clock, typename Duration>
  SQ_INLINE sq_status read_started(T &value, std::chrono::time_point<Clock, Duration> deadline,
                                   Message *info = nullptr) noexcept {
    return detail::until(deadline,
                         [&](Timeout left) SQ_INLINED { return read_started(value, left, info); });
  }

  // Reads up to `max_count` consecutive values. The batch's count is 0 if there are none.
  SQ_INLINE Batch read_batch(T *values, std::size_t max_count) noexcept {
    Batch batch{};
    if (detail::kOwnSize<T> != sizeof(T) && max_count == 1 && values) {
      // One value need not be in an array.
      fetch(*values, sq_read_batch, nullptr, max_count, &batch);
    } else {
      this->call(sq_read_batch, values, max_count * sizeof(T), nullptr, max_count, &batch);
    }
    return batch;
  }

private:
  template <typename Function, typename... Args>
  SQ_INLINE sq_status fetch(T &value, Function function, Args... args) noexcept {
    return fetch_bytes<detail::kOwnSize<T>>(detail::bytes(value), function, args...);
  }

  template <detail::Size Own, typename Function, typename... Args>
  SQ_INLINE sq_status fetch_bytes(char *mine, Function function, Args... args) noexcept {
    return detail::into<T, Own>(
        mine, [&](char *buf) SQ_INLINED { return this->call(function, buf, sizeof(T), args...); });
  }

  SQ_INLINE bool take_value(T &value, Message *info) noexcept {
    if constexpr (detail::kOwnSize<T> == detail::kByAssignment) {
      const auto whole = [&](char *buf)
                             SQ_INLINED { return take<sizeof(T)>(buf, info) ? SQ_OK : SQ_EMPTY; };
      return detail::into<T, detail::kByAssignment>(detail::bytes(value), whole) == SQ_OK;
    } else {
      return take<detail::kOwnSize<T>>(detail::bytes(value), info);
    }
  }

  template <detail::Size Own> SQ_INLINE bool take(char *mine, Message *info) noexcept {
    detail::Word seq;
    const detail::Took took = detail::try_take<sizeof(T), Own>(this->extra_.queue, this->handle_,
                                                               this->extra_.hot, mine, seq);
    if (SQ_LIKELY(took == detail::Took::message)) {
      if (info) *info = {seq, 0, sizeof(T)};
      return true;
    }
    if (SQ_LIKELY(took == detail::Took::nothing)) return false;
    // A copy of its own keeps the caller's `info` from escaping, so that it can stay in registers.
    Message message;
    if (fetch_bytes<Own>(mine, sq_read_next, &message) != SQ_OK) return false;
    if (info) *info = message;
    return true;
  }
};

} // namespace sq

#endif
