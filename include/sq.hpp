// libsq for C++17: move-only RAII types over sq.h, with the hit paths inline.
// SPDX-License-Identifier: MIT OR Apache-2.0
//
//   sq::Queue<Tick> queue(1024);
//   auto reader = queue.reader();
//   queue.enqueue(tick);
//   if (std::optional<Tick> next = reader.read_next()) ...
//
// Each method has the contract of the sq.h function that it is named after. Only constructors,
// reader(), subscribe() and clone() can throw, as sq::OnError says, and subscribers() for memory.
#ifndef SQ_HPP
#define SQ_HPP

#if __cplusplus < 201703L
#error "sq.hpp needs C++17. sq.h and rigtorp/Seqlock.h work from C++11."
#endif

// Neither the including file's packing nor Qt's macro reaches these.
#pragma pack(push)
#pragma pack()
#pragma push_macro("forever")
#undef forever

#include "sq/cell.hpp"
#include "sq/queue.hpp"
#include "sq/waitset.hpp"
#include "sq/work.hpp"

#pragma pop_macro("forever")
#pragma pack(pop)

#endif
