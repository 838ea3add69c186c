// DPDK's Environment Abstraction Layer (EAL), set up from node.json.
#pragma once

#include <string>
#include <vector>

#include "parsers/config/node.h"

namespace sos::workers {

// The calling thread becomes lcore 0. It, and each thread that it starts later, stays off the CPUs of pinned
// workers if there are others.
class Eal {
 public:
  // `buffer_bytes` is what all packet pools will need. Throws.
  Eal(const config::Node& node, size_t buffer_bytes);
  Eal(const Eal&) = delete;
  Eal& operator=(const Eal&) = delete;
  ~Eal();

  static unsigned lcore_of(size_t worker) { return static_cast<unsigned>(worker) + 1; }

 private:
  std::vector<std::string> arguments_;
};

}  // namespace sos::workers
