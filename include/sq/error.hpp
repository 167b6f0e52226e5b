// How the C++ types report a failure to make a handle. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SQ_ERROR_HPP
#define SQ_ERROR_HPP

#include "../sq.h"

#include <cerrno>
#include <string>
#include <system_error>

namespace sq {

// The category of error codes whose value is an sq_status. Categories compare by address, so every
// library in a process must find the same one, whatever its -fvisibility.
__attribute__((__visibility__("default"))) inline const std::error_category &category() noexcept {
  struct Category final : std::error_category {
    const char *name() const noexcept override { return "sq"; }
    std::string message(int status) const override { return sq_status_str(status); }
    std::error_condition default_error_condition(int status) const noexcept override {
      switch (status) {
      case SQ_ERR_NO_MEMORY: return std::errc::not_enough_memory;
      case SQ_ERR_NO_SPACE: return std::errc::no_space_on_device;
      case SQ_ERR_EXISTS: return std::errc::file_exists;
      case SQ_ERR_NOT_FOUND: return std::errc::no_such_file_or_directory;
      case SQ_ERR_BUSY: return std::errc::device_or_resource_busy;
      default: return {status, *this};
      }
    }
  };
  static const Category instance;
  return instance;
}

// The last parameter of whatever makes a handle. Left out, a failure throws std::system_error.
// Given a std::error_code, or under -fno-exceptions, it leaves the new object empty instead: that
// converts to false, and its calls give SQ_ERR_NULL. SQ_ERR_OS is reported as its errno.
class OnError {
public:
  OnError() noexcept = default;
  OnError(std::error_code &code) noexcept : code_(&code) {}

  void report(sq_status status) const {
    report(status, [] { return ""; });
  }

  // `explain()` gives the details for an exception's text.
  template <typename Explain>
  void report(sq_status status, [[maybe_unused]] Explain explain) const {
    std::error_code code;
    if (status == SQ_ERR_OS) {
      code.assign(errno, std::system_category());
    } else if (status != SQ_OK) {
      code.assign(status, category());
    }
    if (code_) *code_ = code;
#ifdef __cpp_exceptions
    if (!code_ && code) throw std::system_error(code, std::string("libsq") + explain());
#endif
  }

private:
  std::error_code *code_ = nullptr;
};

namespace detail {

// Each field that an opener asked for and the object does not have, with both values.
inline std::string differences(const sq_config &wanted, const sq_config &found, bool same_flags) {
  std::string text;
  const auto differs = [&](bool truth, const char *field, std::uint64_t want, std::uint64_t has) {
    if (!truth) return;
    text.append(text.empty() ? ": " : "; ").append(field).append(" is ");
    text.append(std::to_string(has)).append(", not ").append(std::to_string(want));
  };
  const auto compare = [&](const char *field, std::uint64_t want, std::uint64_t has) {
    differs(want != 0 && want != has, field, want, has);
  };
  compare("slot_size", wanted.slot_size, found.slot_size);
  compare("capacity", wanted.capacity, found.capacity);
  compare("type_tag", wanted.type_tag, found.type_tag);
  compare("subscribers", wanted.subscribers, found.subscribers);
  compare("arena_size", wanted.arena_size, found.arena_size);
  differs(same_flags ? wanted.flags != found.flags : (wanted.flags & ~found.flags) != 0, "flags",
          wanted.flags, found.flags);
  return text;
}

} // namespace detail

} // namespace sq

#endif
