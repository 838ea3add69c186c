// One routing.json, compiled. It never changes once it is built; a new config or DNS answer makes a new one.
#pragma once

#include <bitset>
#include <set>
#include <unordered_map>
#include "dataplane/engine/routing/area_index.h"
#include "dataplane/engine/routing/lists.h"
#include "dataplane/engine/routing/names.h"
#include "dataplane/engine/routing/pool.h"
#include "parsers/config/routing_file.h"

namespace sos::routing {

// Parses and validates a routing.json. With `listeners`, also that the node can reach each member.
tl::expected<config::Routing, config::Errors> check_routing(std::string_view file,
                                                            const Listeners* listeners = nullptr);

// The same, but a part that `earlier` was also read from is not read again.
tl::expected<config::Routing, config::Errors> check_routing(const config::RoutingFile& file,
                                                            const Listeners* listeners,
                                                            const config::Routing* earlier);

// The names that `config` needs from DNS, as NameQuery keys.
std::vector<std::string> member_names(const config::Routing& config);

class Snapshot {
 public:
  struct Inputs {
    std::shared_ptr<const config::Routing> config;
    const Listeners& listeners;
    size_t readers = 1;  // the threads that will use it, each by its own number
    Names names;
    const Snapshot* previous = nullptr;  // lends its members' health, and its matcher if that still fits
    std::string_view cached_matcher;
  };
  static tl::expected<std::shared_ptr<const Snapshot>, std::string> build(Inputs inputs);

  const config::Routing& config() const { return *config_; }
  const config::Policy& policy() const { return config_->policy; }
  bool is_ecscf() const { return ecscf_; }
  const AreaIndex& areas() const { return *areas_; }
  const Lists& lists() const { return lists_; }
  const std::vector<Pool>& pools() const { return pools_; }
  const Pool* ordinary_pool() const {
    return config_->ordinary_pool ? &pools_[*config_->ordinary_pool] : nullptr;
  }
  // For an emergency REGISTER; its pool is the ordinary one, and may be null.
  const Route& registration_route() const { return registration_route_; }
  // The first pool of BGCFs; null if there is none.
  const Pool* bgcf_pool() const { return bgcf_pool_; }

  // Of the routes for that area, the one with the longest service that `service` lies under; null if there is
  // none.
  const Route* route_for(std::string_view service, std::optional<AreaNumber> area = std::nullopt) const;
  std::string_view area_name(const Route& route) const {
    return route.area ? config_->areas[*route.area].name : std::string_view();
  }
  // As sip::serving_cell, but nothing if its country code is unassigned and named by no network, list or
  // area.
  std::optional<sip::Cell> serving_cell(const sip::Message& request, bool trusted) const;
  // A number of the local list that a caller would know for `service`.
  std::string_view number_for(std::string_view service) const;
  const std::vector<NameTarget>* resolve(std::string_view key) const;
  // The host name that led to `endpoint`, for checking its certificate; empty if none did.
  std::string_view name_of(const inet::Endpoint& endpoint) const;
  // The first member at `endpoint` by that transport, or else by any; null if there is none.
  const Member* member_at(const inet::Endpoint& endpoint, Transport transport) const;

  // Each member once.
  struct ProbeTarget {
    struct Path {
      const Member* ibcf;  // null for the direct one
      Flow flow;
      std::shared_ptr<PathState> state;  // it survives a config push
    };
    const Member* member;
    const Pool* via;  // the IBCFs through which its health is learned; null if that is learned directly
    std::vector<Path> paths;  // every way by which a call may reach it

    // Null if there is no such path.
    const Path* path_through(const Member* ibcf) const;
  };
  const std::vector<ProbeTarget>& probe_targets() const { return probe_targets_; }

  // By Member::probe_id(); null if there is none.
  const ProbeTarget* probe_target(uint32_t id) const;
  // Null if either is not in the config. `ibcf` is null for the direct path.
  PathState* path_state(const Member& member, const Member* ibcf) const;

  // A transaction pins each snapshot that it uses. Each reader writes only its own count.
  void pin(size_t reader) const { add_pins(reader, 1); }
  void unpin(size_t reader) const { add_pins(reader, -1); }
  // Final only once no reader can pin it again.
  bool is_pinned() const;

 private:
  struct alignas(64) Pins {
    std::atomic<int64_t> count{0};
  };
  void add_pins(size_t reader, int64_t change) const {
    std::atomic<int64_t>& count = pins_[reader].count;
    count.store(count.load(std::memory_order_relaxed) + change, std::memory_order_release);
  }
  void build_pools(const Inputs& inputs);
  void build_routes();
  void add_test_routes();
  void build_probe_targets(const Snapshot* previous);
  // Returns null if the member has no address that can be reached that way.
  ProbeTarget* add_probe_target(const Member& member, const Pool* via);
  void build_numbers();
  void build_countries(const Snapshot* with_same_areas);

  std::shared_ptr<const config::Routing> config_;
  Names names_;
  Lists lists_;
  std::vector<Pool> pools_;
  bool ecscf_ = false;
  std::bitset<1000> countries_, countries_of_areas_;
  std::set<std::string> services_;  // thousands of routes share one text, which so stays in the cache
  std::shared_ptr<const AreaIndex> areas_;
  const Pool* bgcf_pool_ = nullptr;
  Route registration_route_;
  std::vector<Route> routes_;  // by area, those without one first, and then the longest service first
  std::vector<uint32_t> first_routes_;                  // where each area's start
  std::vector<const config::Entry*> numbers_;           // one for each service
  std::unordered_map<uint32_t, size_t> targets_by_id_;  // these two hold positions in probe_targets_
  std::unordered_map<uint64_t, size_t> targets_by_endpoint_;
  std::vector<ProbeTarget> probe_targets_;
  mutable std::vector<Pins> pins_;
};

}  // namespace sos::routing
