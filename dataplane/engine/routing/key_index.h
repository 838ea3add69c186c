// Area numbers by a 64-bit hash, in one flat table. Several may share a key.
#pragma once

#include <bit>
#include <cstdint>

#include "dataplane/base/tables/large.h"
#include "parsers/text/bounded_list.h"

namespace sos::routing {

using AreaNumber = uint32_t;  // its position in config::Routing::areas

// The areas that hold one place, the most specific first.
class Areas {
 public:
  // `is_tie` says that the area is as specific as the one before it. A full list does not change.
  void push(AreaNumber area, bool is_tie) {
    if (numbers_.push(area) && is_tie) ties_ |= 1U << (numbers_.size() - 1);
  }
  void append(const Areas& less_specific) {
    for (size_t i = 0; i < less_specific.size(); ++i) push(less_specific[i], less_specific.is_tie(i));
  }

  // The route that decides: the most specific area wins, and among equally specific ones the longest service.
  // `route_in` returns a pointer to an area's route for the call, or null.
  template <class RouteIn>
  auto best_route(const RouteIn& route_in) const {
    decltype(route_in(AreaNumber{})) best = nullptr;
    for (size_t i = 0; i < size() && (best == nullptr || is_tie(i)); ++i) {
      const auto* route = route_in(numbers_[i]);
      if (route != nullptr && (best == nullptr || route->service.size() > best->service.size())) best = route;
    }
    return best;
  }

  size_t size() const { return numbers_.size(); }
  bool empty() const { return numbers_.empty(); }
  AreaNumber operator[](size_t index) const { return numbers_[index]; }
  const AreaNumber* begin() const { return numbers_.begin(); }
  const AreaNumber* end() const { return numbers_.end(); }

 private:
  bool is_tie(size_t index) const { return (ties_ >> index & 1) != 0; }

  text::BoundedList<AreaNumber, 32> numbers_;
  uint32_t ties_ = 0;  // a bit for each of numbers_
};

class KeyIndex {
 public:
  // For this many calls of insert().
  void reserve(size_t count) { slots_.resize(count == 0 ? 0 : std::bit_ceil(count + count / 2 + 1)); }

  void insert(uint64_t key, AreaNumber area) {
    size_t at = key;
    while (slot(at).area != none && (slot(at).key != key || slot(at).area != area)) ++at;
    slots_[at & (slots_.size() - 1)] = {key, area};
  }

  // Appends them in the order of their insertion, as equally specific.
  void find(uint64_t key, Areas& found) const {
    const size_t before = found.size();
    for (size_t at = key; !slots_.empty() && slot(at).area != none; ++at) {
      if (slot(at).key == key) found.push(slot(at).area, found.size() > before);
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
