// Area numbers by a 64-bit hash, in one flat table. Several may share a key.
#pragma once

#include <bit>
#include <cstdint>

#include "dataplane/base/tables/large.h"
#include "parsers/text/bounded_list.h"

namespace sos::routing {

using AreaNumber = uint32_t;  // its position in config::Routing::areas
using Areas = text::BoundedList<AreaNumber, 32>;

class KeyIndex {
 public:
  // For this many calls of insert().
  void reserve(size_t count) { slots_.resize(count == 0 ? 0 : std::bit_ceil(count + count / 2 + 1)); }

  void insert(uint64_t key, AreaNumber area) {
    size_t at = key;
    while (slot(at).area != none && (slot(at).key != key || slot(at).area != area)) ++at;
    slots_[at & (slots_.size() - 1)] = {key, area};
  }

  // Appends them in the order of their insertion.
  void find(uint64_t key, Areas& found) const {
    for (size_t at = key; !slots_.empty() && slot(at).area != none; ++at) {
      if (slot(at).key == key) found.push(slot(at).area);
    }
  }

 private:
  static constexpr AreaNumber none = UINT32_MAX;
  struct Slot {
    uint64_t key = 0;
    AreaNumber area = none;
  };
  const Slot& slot(size_t at) const { return slots_[at & (slots_.size() - 1)]; }

  tables::LargeVector<Slot> slots_;
};

}  // namespace sos::routing
