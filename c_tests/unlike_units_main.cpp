#include "unlike_units.hpp"

int main() {
  Objects objects{sq::Queue<Value>(4), sq::Queue<Value>(4, SQ_ATOMIC_COPY), sq::Cell<Value>(),
                  sq::WorkQueue<Value>(4)};
  for (uint64_t id = 0; id < 10; id += 2) exercise(objects, id), exercise_there(&objects, id + 1);
  CHECK(error_there() == std::error_code(SQ_ERR_RANGE, sq::category()));
}
