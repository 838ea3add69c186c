// The kernel's routes and neighbours, copied for the workers. A table never changes once it is published.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <unordered_map>
#include <utility>
#include <vector>

#include "dataplane/base/time_point.h"
#include "dataplane/packets/packet.h"

namespace sos::packets {

struct AddressHash {
  size_t operator()(const inet::Address& address) const { return address.hash(); }
};

// For one port. A datagram always leaves by its listener's port, so each side may have its own default route.
class NextHopTable {
 public:
  struct Path {
    std::optional<inet::Address> gateway;
    uint32_t weight = 1;
  };
  struct Route {
    std::vector<Path> paths;  // none for a blackhole, or an unreachable or prohibited destination
    uint32_t metric = 0;
    uint32_t mtu = 0;  // 0 means the port's MTU
  };
  struct Gateway {
    inet::Address address;
    bool is_up = true;
  };
  struct Neighbour {
    Mac mac{};
    bool is_permanent = false;
    // The workers set this when they send to the neighbour. The kernel does not see their traffic, and would
    // otherwise let the entry expire.
    mutable std::atomic<bool> used{false};
  };
  struct NextHop {
    enum class Kind : uint8_t {
      unknown,
      refused,
      known
    };  // unknown: there is no route, or no MAC address yet
    Kind kind = Kind::unknown;
    Mac mac{};
    size_t mtu = 0;
  };
  using Neighbours = std::unordered_map<inet::Address, Neighbour, AddressHash>;

  void set_mtu(size_t mtu) { mtu_ = mtu; }
  void add_route(const inet::Prefix& to, const Route& route);
  void add_neighbour(const inet::Address& address, const Mac& mac, bool is_permanent = false) {
    neighbours_[address].mac = mac;
    neighbours_[address].is_permanent = is_permanent;
  }
  // A gateway that is not among these counts as up.
  void set_gateways(std::vector<Gateway> gateways) { gateways_ = std::move(gateways); }

  // By the longest prefix, then by the lowest metric that has a live gateway, and then by a hash of the flow.
  NextHop find(const inet::Endpoint& destination) const;
  // Those whose prefix has another gateway too.
  std::vector<inet::Address> gateways_with_an_alternative() const;
  const std::vector<Gateway>& gateways() const { return gateways_; }
  const Neighbours& neighbours() const { return neighbours_; }

 private:
  struct Level {
    bool v4;
    uint8_t length;
    std::unordered_map<inet::Address, std::vector<Route>, AddressHash> routes;  // the lowest metric first
  };

  bool is_alive(const Path& path) const;
  const Path* choose(const Route& route, uint64_t hash, bool only_alive) const;
  NextHop follow(const Route& route, const Path& path, const inet::Address& destination) const;

  size_t mtu_ = 1500;
  std::vector<Level> levels_;  // longest prefix first
  Neighbours neighbours_;
  std::vector<Gateway> gateways_;
};

using NextHops = std::vector<NextHopTable>;  // by port

// The destinations to which one worker has sent through the kernel within the last second. A hash collision
// only evicts the older entry.
class SlowPathCache {
 public:
  void note(const inet::Address& destination, TimePoint now) {
    any_until_ = now + std::chrono::seconds(1);
    entries_[destination.hash() % entries_.size()] = {destination, any_until_};
  }
  // True while earlier datagrams to it may still be in the slow path. The first time that the path is found
  // idle ends this. Otherwise steady traffic would keep it busy to the end of the second, and then overtake.
  template <class IsBusy>
  bool keeps_to_it(const inet::Address& destination, TimePoint now, IsBusy is_busy) {
    if (now >= any_until_) return false;
    auto& [noted, until] = entries_[destination.hash() % entries_.size()];
    if (noted != destination || now >= until) return false;
    if (!is_busy()) until = now;
    return now < until;
  }

 private:
  std::array<std::pair<inet::Address, TimePoint>, 256> entries_{};
  TimePoint any_until_;
};

// The path MTUs that one worker has learnt from ICMP (RFC 1191, RFC 8201). A hash collision only evicts the
// older entry.
class PathMtuCache {
 public:
  void learn(const inet::Address& destination, uint16_t mtu, TimePoint now) {
    const auto smaller = static_cast<uint16_t>(limit(destination, mtu, now));
    entries_[destination.hash() % entries_.size()] = {destination, smaller, now + std::chrono::minutes(10)};
    any_until_ = now + std::chrono::minutes(10);
  }
  size_t limit(const inet::Address& destination, size_t mtu, TimePoint now) const {
    if (now >= any_until_) return mtu;
    const Entry& entry = entries_[destination.hash() % entries_.size()];
    return entry.destination == destination && now < entry.until ? std::min<size_t>(mtu, entry.mtu) : mtu;
  }

 private:
  struct Entry {
    inet::Address destination;
    uint16_t mtu = 0;
    TimePoint until;
  };
  std::array<Entry, 4096> entries_{};
  TimePoint any_until_;
};

}  // namespace sos::packets
