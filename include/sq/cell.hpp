// The cell. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
#ifndef SQ_CELL_HPP
#define SQ_CELL_HPP

#include "base.hpp"

#include <thread> // Programs have come to rely on it.

namespace sq {

namespace detail {

// Copied from sq_cell_inline. By default they send every call to the library.
struct CellFields {
  static constexpr Word kReadOnly = 0;
  char *value = nullptr;
  const Word *writable = &kReadOnly;
};

template <typename T, Size N = sizeof(T)>
SQ_INLINE bool try_store(const sq_cell *cell, const CellFields &fields, const T &mine) noexcept {
  const Ordered ordered(cell);
  if (!SQ_LIKELY(*fields.writable)) return false;
  char *const value = fields.value;
  const Word seen = SQ_LOAD(value + SQ_PADDED(N), __ATOMIC_RELAXED);
  if (!SQ_LIKELY(seen % 2 == 0)) return false;
  SQ_STORE_CELL(value, N, seen, sqi_value<T>::store(value, mine));
  return true;
}

template <Size N>
SQ_INLINE bool try_load(const sq_cell *cell, const CellFields &fields, char *mine,
                        std::uint64_t *version) noexcept {
  const Ordered ordered(cell);
  Word seen;
  if (!SQ_LIKELY(fields.value && sqi_load_cell(mine, fields.value, N, &seen))) return false;
  if (version) *version = seen << 8 >> 9; // The top byte is not part of the count.
  return true;
}

// A cell is always fixed in size, and has nothing to pack.
inline sq_config stored_by_cell(sq_config wanted) noexcept {
  wanted.flags &= ~std::uint32_t(SQ_FIXED_SIZE | SQ_PACKED);
  return wanted;
}

} // namespace detail

// One T, all zero bytes at first.
template <typename T>
class Cell : public detail::Owner<sq_cell, sq_cell_destroy, detail::CellFields> {
  static_assert(detail::check_type<T>());

public:
  explicit Cell(Options options = {}, OnError on_error = {}) {
    open(nullptr, SQ_CREATE, options, on_error);
  }
  // sq::memory(&seqlock, sizeof seqlock) opens a rigtorp::Seqlock<T>.
  Cell(const sq_place &place, std::uint32_t access, Options options = {}, OnError on_error = {}) {
    open(&place, access, options, on_error);
  }

  static std::size_t footprint() noexcept {
    return detail::footprint(sq_cell_footprint, detail::fixed<T>(1, {}));
  }

  SQ_INLINE sq_status store(const T &value) noexcept {
    if (SQ_LIKELY(detail::try_store(handle_, extra_, value))) return SQ_OK;
    return detail::out_of(value, [cell = handle_](const char *data) SQ_INLINED {
      return detail::call(sq_cell_store, cell, data, sizeof(T));
    });
  }

  // Blocks during a store and, if its writer dies, until another stores. An empty Cell gives zeros.
  SQ_INLINE T load(std::uint64_t *version = nullptr) const noexcept {
    return load_as(std::is_trivially_default_constructible<T>(), version);
  }

  // Gives up if a writer is stuck, dead or too busy.
  SQ_INLINE std::optional<T> try_load(std::uint64_t *version = nullptr) const noexcept {
    detail::Raw<T> raw;
    if (fetch(raw.bytes, version, sq_cell_try_load) != SQ_OK) return std::nullopt;
    return raw.value();
  }

  // Loads the value, calls `change(T&)`, and stores the result unless another writer came between.
  // Then it starts again, so `change` may run more than once.
  template <typename Change>
  SQ_INLINE sq_status update(Change &&change) noexcept(std::is_nothrow_invocable_v<Change, T &>) {
    detail::Scratch<T> copy;
    detail::Raw<T> *const raw = copy.get();
    if (!raw) return SQ_ERR_NO_MEMORY;
    for (;;) {
      std::uint64_t seen = 0;
      sq_status status = fetch(raw->bytes, &seen, sq_cell_load);
      if (status != SQ_OK) return status;
      change(raw->value());
      status = store_part(0, raw->bytes, sizeof(T), &seen);
      if (status != SQ_AGAIN) return status;
    }
  }

  SQ_INLINE sq_status load_part(std::size_t offset, void *buf, std::size_t len,
                                std::uint64_t *version = nullptr) const noexcept {
    return detail::call(sq_cell_load_part, handle_, offset, buf, len, version);
  }

  SQ_INLINE sq_status store_part(std::size_t offset, const void *data, std::size_t len,
                                 const std::uint64_t *if_version = nullptr) noexcept {
    return detail::call(sq_cell_store_part, handle_, offset, data, len, if_version);
  }

  std::uint64_t version() const noexcept { return sq_cell_version(handle_); }
  sq_config geometry() const noexcept { return ask(sq_cell_geometry); }
  std::uint32_t health() const noexcept { return ask(sq_cell_health); }

private:
  void open(const sq_place *place, std::uint32_t access, Options options, OnError on_error) {
    make_at(
        on_error,
        {sq_cell_create, sq_cell_open, sq_cell_geometry, sq_cell_destroy, detail::stored_by_cell},
        place, access, detail::fixed<T>(1, options));
    if (handle_ && !(geometry().flags & SQ_ATOMIC_COPY)) {
      const auto &fields = *reinterpret_cast<const sq_cell_inline *>(handle_);
      extra_ = {detail::bytes_of(fields.value), &fields.writable};
    }
  }

  // Where it can be, the value is loaded straight into the result, which spares a large one a copy.
  SQ_INLINE T load_as(std::true_type, std::uint64_t *version) const noexcept {
    T value;
    wait_for(detail::bytes(value), version);
    return value;
  }

  SQ_INLINE T load_as(std::false_type, std::uint64_t *version) const noexcept {
    detail::Raw<T> raw;
    wait_for(raw.bytes, version);
    return raw.value();
  }

  SQ_INLINE void wait_for(char *mine, std::uint64_t *version) const noexcept {
    while (!SQ_LIKELY(fetch(mine, version, sq_cell_load) == SQ_OK)) {
      if (!handle_) return void(__builtin_memset(mine, 0, sizeof(T)));
      detail::nap();
    }
  }

  template <typename Slow>
  SQ_INLINE sq_status fetch(char *mine, std::uint64_t *version, Slow slow) const noexcept {
    if (SQ_LIKELY(detail::try_load<sizeof(T)>(handle_, extra_, mine, version))) return SQ_OK;
    return detail::into<T, sizeof(T)>(mine, [=, cell = handle_](char *buf) SQ_INLINED {
      return detail::call(slow, cell, buf, sizeof(T), version);
    });
  }
};

} // namespace sq

#endif
