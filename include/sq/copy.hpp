// The racing copies and fences of the inline paths. Include sq.hpp.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
// A memcpy of a value that another thread may be writing is a data race, even if it is discarded.
// So shared bytes move by relaxed 8-byte atomics or, on x86-64, by vector moves in inline assembly,
// which stand for relaxed byte atomics. The shared side is always padded to a multiple of 8.
//
// `make header` copies this file into rigtorp/Seqlock.h, under other names. So it is C++11, and
// includes nothing.
#ifndef SQ_COPY_HPP
#define SQ_COPY_HPP

#if defined(__SANITIZE_THREAD__)
#define SQ_TSAN 1
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define SQ_TSAN 1
#endif
#endif

#if defined(__x86_64__) && defined(__SSE2__) && !defined(SQ_TSAN)
#define SQ_VECTORS 1
#endif

#define SQ_INLINED __attribute__((__always_inline__))
#define SQ_INLINE inline SQ_INLINED

// The usual 90% is not enough to make g++ give the hit path its registers.
#ifdef __has_builtin
#if __has_builtin(__builtin_expect_with_probability)
#define SQ_LIKELY(condition) __builtin_expect_with_probability(!!(condition), 1, 0.999)
#endif
#endif
#ifndef SQ_LIKELY
#define SQ_LIKELY(condition) __builtin_expect(!!(condition), 1)
#endif

// Copying a value word by word copies its padding too, which g++ takes for a mistake.
#pragma GCC diagnostic push
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#pragma GCC diagnostic ignored "-Wuninitialized"
#endif

namespace sq {
namespace detail {

typedef __SIZE_TYPE__ Size;
typedef __UINT64_TYPE__ Word;
typedef Word __attribute__((__may_alias__)) SharedWord;

constexpr Size kInRegisters = 128;

constexpr Size padded(Size bytes) { return (bytes + 7) / 8 * 8; }

SQ_INLINE char *bytes_of(const volatile void *object) noexcept {
  return static_cast<char *>(const_cast<void *>(object));
}

template <int Order> SQ_INLINE Word load_word(const void *at) noexcept {
  return __atomic_load_n(static_cast<const SharedWord *>(at), Order);
}

template <int Order> SQ_INLINE void store_word(void *at, Word bits) noexcept {
  __atomic_store_n(static_cast<SharedWord *>(at), bits, Order);
}

#ifdef SQ_TSAN
// ThreadSanitizer does not model fences. Ordering each payload word has the same effect.
enum { kPayloadLoad = __ATOMIC_ACQUIRE, kPayloadStore = __ATOMIC_RELEASE };
template <int Order> SQ_INLINE void fence() noexcept {}
#else
enum { kPayloadLoad = __ATOMIC_RELAXED, kPayloadStore = __ATOMIC_RELAXED };
template <int Order> SQ_INLINE void fence() noexcept { __atomic_thread_fence(Order); }
#endif

// The first N bytes, up to 8, in one register.
template <Size N, bool Vector> struct Piece {
  static constexpr Size kSize = N < 8 ? N : 8;
  Word bits;
  SQ_INLINE void load(const char *shared) noexcept { bits = load_word<kPayloadLoad>(shared); }
  SQ_INLINE void store(char *shared) const noexcept { store_word<kPayloadStore>(shared, bits); }
};

#ifdef SQ_VECTORS
#ifdef __AVX__
#define SQ_MOVE_16 "vmovups {%1, %0|%0, %1}"
#else
#define SQ_MOVE_16 "movups {%1, %0|%0, %1}"
#endif
constexpr Size kVector = 16;
typedef long long Vector16 __attribute__((__vector_size__(16)));
typedef long long SharedVector __attribute__((__vector_size__(16), __may_alias__, __aligned__(1)));

template <Size N> struct Piece<N, true> {
  static constexpr Size kSize = 16;
  Vector16 bits;
  SQ_INLINE void load(const void *shared) noexcept {
    __asm__ __volatile__(SQ_MOVE_16 : "=x"(bits) : "m"(*static_cast<const SharedVector *>(shared)));
  }
  SQ_INLINE void store(void *shared) const noexcept {
    __asm__ __volatile__(SQ_MOVE_16 : "=m"(*static_cast<SharedVector *>(shared)) : "x"(bits));
  }
};
#undef SQ_MOVE_16
#else
constexpr Size kVector = ~Size(0);
#endif

// N bytes on their way between shared and private memory, in registers.
template <Size N> struct Registers {
  typedef Piece<N, (N >= kVector)> First;
  First first;
  Registers<N - First::kSize> rest;

  SQ_INLINE void load(const char *shared) noexcept {
    first.load(shared);
    rest.load(shared + First::kSize);
  }
  SQ_INLINE void copy_to(char *mine) const noexcept {
    __builtin_memcpy(mine, &first.bits, First::kSize);
    rest.copy_to(mine + First::kSize);
  }
  static SQ_INLINE void store(char *shared, const char *mine) noexcept {
    First piece = First();
    __builtin_memcpy(&piece.bits, mine, First::kSize);
    piece.store(shared);
    Registers<N - First::kSize>::store(shared + First::kSize, mine + First::kSize);
  }
};

template <> struct Registers<0> {
  SQ_INLINE void load(const char *) noexcept {}
  SQ_INLINE void copy_to(char *) const noexcept {}
  static SQ_INLINE void store(char *, const char *) noexcept {}
};

// Copies Bytes, a multiple of 64, by AVX if this processor is better at that.
template <Size Bytes> SQ_INLINE bool copied_by_avx(char *to, const char *from) noexcept {
#ifdef SQ_VECTORS
  if (Bytes >= 256 && SQ_LIKELY(__builtin_cpu_supports("avx2"))) {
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
template <Size N> SQ_INLINE void store_value(char *shared, const char *mine) noexcept {
  constexpr Size whole = N > kInRegisters ? N / 64 * 64 : 0;
  if (!copied_by_avx<whole>(shared, mine)) {
    for (Size at = 0; at != whole; at += 64) Registers<64>::store(shared + at, mine + at);
  }
  Registers<N - whole>::store(shared + whole, mine + whole);
}

// Copies N shared bytes out, and says whether `stamp` still holds `seen`. Up to 128 bytes wait in
// registers until that is known, so `mine` is then untouched on failure.
template <Size N>
SQ_INLINE bool load_value(char *mine, const char *shared, const void *stamp, Word seen) noexcept {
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
  if (!SQ_LIKELY(load_word<__ATOMIC_RELAXED>(stamp) == seen)) return false;
  last.copy_to(mine + whole);
  return true;
}

// One try at loading a cell of N bytes. Its stamp follows the value, and is odd during a write.
template <Size N> SQ_INLINE bool load_cell(char *mine, const char *cell, Word &seen) noexcept {
  // Acquire pairs with the last store in store_cell.
  seen = load_word<__ATOMIC_ACQUIRE>(cell + padded(N));
  return SQ_LIKELY(seen % 2 == 0) && load_value<N>(mine, cell, cell + padded(N), seen);
}

// A single writer's store to a cell of N bytes whose stamp is the even number `seen`.
template <Size N> SQ_INLINE void store_cell(char *cell, const char *mine, Word seen) noexcept {
  store_word<__ATOMIC_RELAXED>(cell + padded(N), seen + 1);
  // Pairs with the fence in load_value.
  fence<__ATOMIC_RELEASE>();
  store_value<N>(cell, mine);
  store_word<__ATOMIC_RELEASE>(cell + padded(N), seen + 2);
}

} // namespace detail
} // namespace sq

#pragma GCC diagnostic pop

#endif
