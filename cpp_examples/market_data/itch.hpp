// Reading NASDAQ ITCH 5.0. In a file, each message follows its length in two big-endian bytes, and
// its first byte is its type. Some files have zero for every length, so the type decides.
// A length of zero with nothing after it marks the end of the session.
#pragma once

#include <cstdint>
#include <cstdio>
#include <map>
#include <random>
#include <stdexcept>
#include <string>
#include <string_view>

namespace itch {

using Bytes = std::string_view;

constexpr size_t kLongest = 50;
constexpr Bytes kEnd("\0\0", 2);

// 0 for a type that does not exist.
inline size_t length_of(char type) {
  constexpr Bytes types = "SRHYLVWKJhAFECXDUPQBINO";
  constexpr uint8_t lengths[] = {12, 39, 25, 20, 26, 35, 12, 28, 35, 21, 36, 40,
                                 31, 36, 23, 19, 35, 44, 40, 19, 50, 20, 48};
  const size_t at = types.find(type);
  return at == Bytes::npos ? 0 : lengths[at];
}

inline uint64_t number(Bytes field) {
  uint64_t value = 0;
  for (const unsigned char byte : field) value = value << 8 | byte;
  return value;
}

// Walks through a feed, and throws where it stops being ITCH.
class Cursor {
public:
  explicit Cursor(Bytes feed) : feed_(feed) {}

  // Empty at the end.
  Bytes next() {
    const Bytes rest = feed_.substr(offset_);
    if (feed_.empty()) fail("the file is empty");
    if (feed_ == kEnd) fail("the file holds no messages, only the end-of-session marker");
    if (rest.empty() || rest == kEnd) return {};
    if (rest.size() < 3) fail("the file ends inside a message");
    const size_t stated = number(rest.substr(0, 2)), length = length_of(rest[2]);
    // Where lengths are zero, the marker and the start of a damaged message look alike.
    if (length == 0 && stated == 0)
      fail("the end-of-session marker is not last (the file has %zu bytes), or 0x%02x is not an "
           "ITCH 5.0 message type",
           feed_.size(), static_cast<uint8_t>(rest[2]));
    if (length == 0) fail("0x%02x is not an ITCH 5.0 message type", static_cast<uint8_t>(rest[2]));
    if (stated != 0 && stated != length)
      fail("a message of type %c has %zu bytes, not %zu", rest[2], length, stated);
    if (rest.size() < 2 + length) fail("the file ends inside a message of type %c", rest[2]);
    offset_ += 2 + length;
    return rest.substr(2, length);
  }

private:
  template <typename... Args>
  [[noreturn]] void fail(const std::string &format, Args... args) const {
    char text[192];
    std::snprintf(text, sizeof text, ("byte %zu: " + format).c_str(), offset_, args...);
    throw std::runtime_error(text);
  }

  Bytes feed_;
  size_t offset_ = 0;
};

// Made-up orders, trades and deletes in four made-up stocks.
inline std::string generate(size_t count) {
  constexpr Bytes stocks[] = {"ACME    ", "BOLT    ", "CRUX    ", "DYNE    "};
  std::mt19937 random;
  std::string feed;
  while (count-- > 0) {
    const char type = "AAAPPD"[random() % 6];
    const size_t stock = random() % 4;
    std::string message(length_of(type), '\0');
    message[0] = type;
    message[2] = static_cast<char>(stock + 1);
    if (type != 'D') {
      message[19] = 'B';
      message[23] = static_cast<char>(1 + random() % 100);
      message.replace(24, 8, stocks[stock]);
    }
    feed += {'\0', static_cast<char>(message.size())};
    feed += message;
  }
  return feed;
}

// Orders added and shares traded, by symbol.
class Totals {
public:
  struct Total {
    uint64_t orders = 0, shares = 0;
  };
  std::map<std::string, Total> by_symbol;

  void add(Bytes message) {
    // An execution names its stock only by a number, which earlier messages have defined.
    Total *&stock = by_locate_[number(message.substr(1, 2))];
    const auto named = [&](size_t at) -> Total & {
      return *(stock = &by_symbol[std::string(message.substr(at, 8))]);
    };
    switch (message[0]) {
    case 'R': named(11); break;
    case 'A':
    case 'F': ++named(24).orders; break;
    case 'P': named(24).shares += number(message.substr(20, 4)); break;
    case 'Q': named(19).shares += number(message.substr(11, 8)); break;
    case 'E':
    case 'C':
      // A cross prints its non-printable executions again, as one Q.
      if (stock && (message[0] == 'E' || message[31] == 'Y'))
        stock->shares += number(message.substr(19, 4));
    }
  }

private:
  std::map<uint64_t, Total *> by_locate_;
};

} // namespace itch
