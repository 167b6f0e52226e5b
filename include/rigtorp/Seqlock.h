// A source-compatible replacement for the Seqlock<T> of Erik Rigtorp, written for libsq.
// C++11, in this one file, with nothing to link.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// One thread stores and any number load. The object has the original's size and alignment, and the
// layout of a libsq cell, so sq_cell_attach can open it from C or any other language.
#ifndef SQ_RIGTORP_SEQLOCK_H
#define SQ_RIGTORP_SEQLOCK_H

// The stamp needs its alignment, whatever packing the including file has set.
#pragma pack(push)
#pragma pack()

#include <atomic>
#include <type_traits>

// clang-format off
// BEGIN: `make header` writes this part, from libsq's sq/copy.hpp.

#if defined(__SANITIZE_THREAD__)
#define LIBSQ_SEQLOCK_TSAN 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define LIBSQ_SEQLOCK_TSAN 1
#endif
#endif

#if defined(__x86_64__) && defined(__SSE2__) && !defined(LIBSQ_SEQLOCK_TSAN)
#define LIBSQ_SEQLOCK_VECTORS 1
#endif

#define LIBSQ_SEQLOCK_INLINED __attribute__((__always_inline__))
#define LIBSQ_SEQLOCK_INLINE inline LIBSQ_SEQLOCK_INLINED

// The usual 90% is not enough to make g++ give the hit path its registers.
#ifdef __has_builtin
#if __has_builtin(__builtin_expect_with_probability)
#define LIBSQ_SEQLOCK_LIKELY(condition) __builtin_expect_with_probability(!!(condition), 1, 0.999)
#endif
#endif
#ifndef LIBSQ_SEQLOCK_LIKELY
#define LIBSQ_SEQLOCK_LIKELY(condition) __builtin_expect(!!(condition), 1)
#endif

// Copying a value word by word copies its padding too, which g++ takes for a mistake.
#pragma GCC diagnostic push
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif

namespace libsq_seqlock {

typedef __SIZE_TYPE__ Size;
typedef __UINT64_TYPE__ Word;
typedef Word __attribute__((__may_alias__)) SharedWord;

constexpr Size kInRegisters = 128;

constexpr Size padded(Size bytes) { return (bytes + 7) / 8 * 8; }

LIBSQ_SEQLOCK_INLINE char *bytes_of(const volatile void *object) noexcept {
  return static_cast<char *>(const_cast<void *>(object));
}

template <int Order> LIBSQ_SEQLOCK_INLINE Word load_word(const void *at) noexcept {
  return __atomic_load_n(static_cast<const SharedWord *>(at), Order);
}

template <int Order> LIBSQ_SEQLOCK_INLINE void store_word(void *at, Word bits) noexcept {
  __atomic_store_n(static_cast<SharedWord *>(at), bits, Order);
}

#ifdef LIBSQ_SEQLOCK_TSAN
// ThreadSanitizer does not model fences. Ordering each payload word has the same effect.
enum { kPayloadLoad = __ATOMIC_ACQUIRE, kPayloadStore = __ATOMIC_RELEASE };
template <int Order> LIBSQ_SEQLOCK_INLINE void fence() noexcept {}
#else
enum { kPayloadLoad = __ATOMIC_RELAXED, kPayloadStore = __ATOMIC_RELAXED };
template <int Order> LIBSQ_SEQLOCK_INLINE void fence() noexcept { __atomic_thread_fence(Order); }
#endif

// The first N bytes, up to 8, in one register.
template <Size N, bool Vector> struct Piece {
  static constexpr Size kSize = N < 8 ? N : 8;
  Word bits;
  LIBSQ_SEQLOCK_INLINE void load(const char *shared) noexcept { bits = load_word<kPayloadLoad>(shared); }
  LIBSQ_SEQLOCK_INLINE void store(char *shared) const noexcept { store_word<kPayloadStore>(shared, bits); }
};

#ifdef LIBSQ_SEQLOCK_VECTORS
#ifdef __AVX__
#define LIBSQ_SEQLOCK_MOVE_16 "vmovups {%1, %0|%0, %1}"
#else
#define LIBSQ_SEQLOCK_MOVE_16 "movups {%1, %0|%0, %1}"
#endif
constexpr Size kVector = 16;
typedef long long Vector16 __attribute__((__vector_size__(16)));
typedef long long SharedVector __attribute__((__vector_size__(16), __may_alias__, __aligned__(1)));

template <Size N> struct Piece<N, true> {
  static constexpr Size kSize = 16;
  Vector16 bits;
  LIBSQ_SEQLOCK_INLINE void load(const void *shared) noexcept {
    __asm__ __volatile__(LIBSQ_SEQLOCK_MOVE_16 : "=x"(bits) : "m"(*static_cast<const SharedVector *>(shared)));
  }
  LIBSQ_SEQLOCK_INLINE void store(void *shared) const noexcept {
    __asm__ __volatile__(LIBSQ_SEQLOCK_MOVE_16 : "=m"(*static_cast<SharedVector *>(shared)) : "x"(bits));
  }
};
#undef LIBSQ_SEQLOCK_MOVE_16
#else
constexpr Size kVector = ~Size(0);
#endif

// N bytes on their way between shared and private memory, in registers.
template <Size N> struct Registers {
  typedef Piece<N, (N >= kVector)> First;
  First first;
  Registers<N - First::kSize> rest;

  LIBSQ_SEQLOCK_INLINE void load(const char *shared) noexcept {
    first.load(shared);
    rest.load(shared + First::kSize);
  }
  LIBSQ_SEQLOCK_INLINE void copy_to(char *mine) const noexcept {
    __builtin_memcpy(mine, &first.bits, First::kSize);
    rest.copy_to(mine + First::kSize);
  }
  static LIBSQ_SEQLOCK_INLINE void store(char *shared, const char *mine) noexcept {
    First piece = First();
    __builtin_memcpy(&piece.bits, mine, First::kSize);
    piece.store(shared);
    Registers<N - First::kSize>::store(shared + First::kSize, mine + First::kSize);
  }
};

template <> struct Registers<0> {
  LIBSQ_SEQLOCK_INLINE void load(const char *) noexcept {}
  LIBSQ_SEQLOCK_INLINE void copy_to(char *) const noexcept {}
  static LIBSQ_SEQLOCK_INLINE void store(char *, const char *) noexcept {}
};

// Copies Bytes, a multiple of 64, by AVX if this processor is better at that.
template <Size Bytes> LIBSQ_SEQLOCK_INLINE bool copied_by_avx(char *to, const char *from) noexcept {
#ifdef LIBSQ_SEQLOCK_VECTORS
  if (Bytes >= 256 && LIBSQ_SEQLOCK_LIKELY(__builtin_cpu_supports("avx2"))) {
    // Counts up to zero, 64 bytes a round. vzeroupper changes every vector register.
    long at = -static_cast<long>(Bytes);
    __asm__ __volatile__(".Lsq_copy%=:\n\t"
                         "vmovups {(%2,%0), %%ymm0|ymm0, [%2+%0]}\n\t"
                         "vmovups {32(%2,%0), %%ymm1|ymm1, [%2+%0+32]}\n\t"
                         "vmovups {%%ymm0, (%1,%0)|[%1+%0], ymm0}\n\t"
                         "vmovups {%%ymm1, 32(%1,%0)|[%1+%0+32], ymm1}\n\t"
                         "add {$64, %0|%0, 64}\n\t"
                         "jnz .Lsq_copy%=\n\t"
                         "vzeroupper"
                         : "+&r"(at)
                         : "r"(to + Bytes), "r"(from + Bytes)
                         : "memory", "cc", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6",
                           "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14",
                           "xmm15");
    return true;
  }
#endif
  (void)to;
  (void)from;
  return false;
}

// Copies N private bytes to shared memory.
template <Size N> LIBSQ_SEQLOCK_INLINE void store_value(char *shared, const char *mine) noexcept {
  constexpr Size whole = N > kInRegisters ? N / 64 * 64 : 0;
  if (!copied_by_avx<whole>(shared, mine)) {
    for (Size at = 0; at != whole; at += 64) Registers<64>::store(shared + at, mine + at);
  }
  Registers<N - whole>::store(shared + whole, mine + whole);
}

// Copies N shared bytes out, and says whether `stamp` still holds `seen`. Up to 128 bytes wait in
// registers until that is known, so `mine` is then untouched on failure.
template <Size N>
LIBSQ_SEQLOCK_INLINE bool load_value(char *mine, const char *shared, const void *stamp, Word seen) noexcept {
  constexpr Size whole = N > kInRegisters ? N / 64 * 64 : 0;
  if (!copied_by_avx<whole>(mine, shared)) {
    for (Size at = 0; at != whole; at += 64) {
      Registers<64> line;
      line.load(shared + at);
      line.copy_to(mine + at);
    }
  }
  Registers<N - whole> last;
  last.load(shared + whole);
  // Pairs with the writer's release fence: if we read any newer byte, the stamp has moved.
  fence<__ATOMIC_ACQUIRE>();
  if (!LIBSQ_SEQLOCK_LIKELY(load_word<__ATOMIC_RELAXED>(stamp) == seen)) return false;
  last.copy_to(mine + whole);
  return true;
}

// One try at loading a cell of N bytes. Its stamp follows the value, and is odd during a write.
template <Size N> LIBSQ_SEQLOCK_INLINE bool load_cell(char *mine, const char *cell, Word &seen) noexcept {
  // Acquire pairs with the last store in store_cell.
  seen = load_word<__ATOMIC_ACQUIRE>(cell + padded(N));
  return LIBSQ_SEQLOCK_LIKELY(seen % 2 == 0) && load_value<N>(mine, cell, cell + padded(N), seen);
}

// A single writer's store to a cell of N bytes whose stamp is the even number `seen`.
template <Size N> LIBSQ_SEQLOCK_INLINE void store_cell(char *cell, const char *mine, Word seen) noexcept {
  store_word<__ATOMIC_RELAXED>(cell + padded(N), seen + 1);
  // Pairs with the fence in load_value.
  fence<__ATOMIC_RELEASE>();
  store_value<N>(cell, mine);
  store_word<__ATOMIC_RELEASE>(cell + padded(N), seen + 2);
}

} // namespace libsq_seqlock

#pragma GCC diagnostic pop

// END
// clang-format on

// Programs may have come to use this macro of the original.
#ifdef NDEBUG
#define RIGTORP_SEQLOCK_NOINLINE
#else
#define RIGTORP_SEQLOCK_NOINLINE __attribute__((noinline))
#endif

namespace rigtorp {

template <typename T> class Seqlock {
  static_assert(std::is_trivially_copy_assignable<T>::value &&
                    std::is_nothrow_copy_assignable<T>::value,
                "Seqlock<T> copies bytes, so T's copy assignment must be trivial and noexcept");

public:
  // Until the first store, the value is T().
  Seqlock() : cell_() {}
  Seqlock(const Seqlock &) = delete;
  Seqlock &operator=(const Seqlock &) = delete;

  // Spins while a store is in progress.
  T load() const noexcept {
    T result;
    libsq_seqlock::Word seen;
    while (
        !libsq_seqlock::load_cell<sizeof(T)>(libsq_seqlock::bytes_of(__builtin_addressof(result)),
                                             libsq_seqlock::bytes_of(this), seen)) {
    }
    return result;
  }

  // Wait-free. It also repairs a value whose writer died in mid-store.
  void store(const T &desired) noexcept {
    libsq_seqlock::Word seen = libsq_seqlock::load_word<__ATOMIC_RELAXED>(
        libsq_seqlock::bytes_of(this) + libsq_seqlock::padded(sizeof(T)));
    if (!LIBSQ_SEQLOCK_LIKELY(seen % 2 == 0)) {
      // The barrier keeps this a branch, off the dependency chain from one store to the next.
      std::atomic_signal_fence(std::memory_order_seq_cst);
      ++seen;
    }
    libsq_seqlock::store_cell<sizeof(T)>(
        libsq_seqlock::bytes_of(this), libsq_seqlock::bytes_of(__builtin_addressof(desired)), seen);
  }

private:
  // The value's size, no flags, format 1, and the letters "sq".
  static constexpr libsq_seqlock::Word kDescriptor =
      0x7173010000000000u | (sizeof(T) & 0xffffffffu);
  static constexpr std::size_t kPadding = 128 - (sizeof(T) + 8) % 128;

  struct Cell {
    // Out of line, it cannot count on the alignment below, which a packed struct would take away.
    __attribute__((__noinline__)) Cell() : value(), stamp(0), trailer{kDescriptor} {}
    T value;
    libsq_seqlock::Word stamp; // No std::atomic, which an earlier include may have packed.
    libsq_seqlock::Word trailer[libsq_seqlock::padded(kPadding) / 8];
  };
  static_assert(alignof(Cell) >= 8, "Seqlock<T> cannot be built with -fpack-struct");

  alignas(alignof(T) > 128 ? alignof(T) : 128) Cell cell_;
};

} // namespace rigtorp

#pragma pack(pop)

#endif
