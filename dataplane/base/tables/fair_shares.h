// Shares one resource among sources that are not known in advance.
#pragma once

#include <cstdint>
#include <vector>

#include "parsers/inet/address.h"

namespace sos::tables {

// A source may take more while it holds no more than an eighth of what is still free. So one source alone can
// use a ninth of the whole, many busy sources get equal parts, and there is always room for a source that
// holds nothing. Sources are told apart by a keyed hash of their address; an IPv6 /64 is one source.
class FairShares {
 public:
  using Source = uint16_t;

  explicit FairShares(uint64_t seed) : seed_(seed) {}

  Source source_of(const inet::Address& address) const {
    return static_cast<Source>(address.subscriber().hash(seed_) % sources);
  }
  bool may_take(Source source, size_t free) const { return held_[source] <= free / 8; }
  void prefetch(Source source) const { __builtin_prefetch(&held_[source]); }
  void take(Source source, size_t amount) { held_[source] += static_cast<uint32_t>(amount); }
  void give_back(Source source, size_t amount) { held_[source] -= static_cast<uint32_t>(amount); }

 private:
  static constexpr size_t sources = 16384;

  uint64_t seed_;
  std::vector<uint32_t> held_ = std::vector<uint32_t>(sources);
};

}  // namespace sos::tables
