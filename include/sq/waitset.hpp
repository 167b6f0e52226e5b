// One wait for many queues. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SQ_WAITSET_HPP
#define SQ_WAITSET_HPP

#include "reader.hpp"
#include "work.hpp"

namespace sq {

using Event = sq_event;

// Its members may be moved, and leave it when they are destroyed. A typed reader that has been
// added reads through the library from then on, since the set must see its position.
class WaitSet : public detail::Owner<sq_waitset, sq_waitset_destroy> {
public:
  explicit WaitSet(OnError on_error = {}) { make(on_error, sq_waitset_create); }

  template <typename Reader>
  SQ_INLINE sq_status add(detail::ReaderBase<Reader> &reader, std::uint64_t token) noexcept {
    return sq_waitset_add_reader(handle_, reader.get(), token);
  }
  sq_status add(const detail::WorkQueueBase &queue, std::uint64_t token) noexcept {
    return sq_waitset_add_workq(handle_, queue.get(), token);
  }
  template <typename Member> SQ_INLINE sq_status remove(Member &member) noexcept {
    return sq_waitset_remove(handle_, member.get());
  }

  int fd() const noexcept { return sq_waitset_fd(handle_); }

  sq_status wait(Event *events, std::size_t max_count, std::size_t &count,
                 Timeout timeout = forever) noexcept {
    return sq_waitset_wait(handle_, events, max_count, &count, timeout.count());
  }
  template <typename Clock, typename Duration>
  sq_status wait(Event *events, std::size_t max_count, std::size_t &count,
                 std::chrono::time_point<Clock, Duration> deadline) noexcept {
    return detail::until(deadline,
                         [&](Timeout left) { return wait(events, max_count, count, left); });
  }
};

} // namespace sq

#endif
