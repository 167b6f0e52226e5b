// Timeouts and deadlines. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SQ_WAIT_HPP
#define SQ_WAIT_HPP

#include "../sq.h"
#include "copy.h"

#include <chrono>
#include <pthread.h>
#include <time.h>

namespace sq {

// Any negative timeout waits for ever, and so does `deadline - now()` once it is late. Pass the
// deadline itself: every wait takes a std::chrono::time_point too.
using Timeout = std::chrono::nanoseconds;

// Where Qt has made this name a macro, leave the argument out, or write sq::Timeout(-1).
inline constexpr Timeout forever{-1};

namespace detail {

// Calls `wait(Timeout)` until it gives anything but SQ_TIMEOUT, or the deadline has passed. One
// that has passed already still gets a try.
template <typename Clock, typename Duration, typename Wait>
SQ_INLINE sq_status until(std::chrono::time_point<Clock, Duration> deadline, Wait wait) noexcept {
  // No time_point overflows this.
  using Nanos = std::chrono::duration<long double, std::nano>;
  // A clock that can be set is looked at again every second.
  const Nanos longest(Clock::is_steady ? 1e18L : 1e9L);
  for (;;) {
    const Nanos left = Nanos(deadline.time_since_epoch()) - Nanos(Clock::now().time_since_epoch());
    if (!(left > Nanos::zero())) return wait(Timeout::zero());
    const sq_status status = wait(std::chrono::ceil<Timeout>(left < longest ? left : longest));
    if (status != SQ_TIMEOUT) return status;
  }
}

// Sleeps for a millisecond. As in the library, a pthread_cancel stays pending.
inline void nap() noexcept {
  const timespec time{0, 1000000};
  int state;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
  nanosleep(&time, nullptr);
  pthread_setcancelstate(state, &state);
}

} // namespace detail

} // namespace sq

#endif
