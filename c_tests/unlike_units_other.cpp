#include "unlike_units.hpp"

void exercise_there(void *objects, uint64_t id) { exercise(*static_cast<Objects *>(objects), id); }

std::error_code error_there() {
  std::error_code error;
  sq::Queue<int>(0, {}, error);
  return error;
}
