
/* Hot calls go straight through the GOT, where the compiler can do that. */
#if defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 6
#define SQ_HOT __attribute__((noplt))
#else
#define SQ_HOT
#endif

/* The layouts below hold whatever packing the including file has set. */
#pragma pack(push)
#pragma pack()
