// The files in which call records wait.
#pragma once

#include <string>

#include "dataplane/base/counters.h"
#include "dataplane/services/stored_ring.h"

namespace sos::records {

using services::StoredRing;

// Goes on with the file at `path`, or makes one. `capacity`, in bytes, is a multiple of 8. A file of another
// capacity is converted, and one that cannot be read is set aside. If no file can be made, the ring is in
// ordinary memory. Each fault is logged and counted.
StoredRing open_ring(const std::string& path, size_t capacity, Counters& counters);

}  // namespace sos::records
