// routing.json as plain structs. docs/configuration.md describes each key.
#pragma once

#include <bitset>

#include "parsers/config/field.h"
#include "parsers/geo/places.h"
#include "parsers/inet/address.h"
#include "parsers/sip/network.h"

namespace sos::config {

using std::chrono::milliseconds;

constexpr std::string_view local_list = "local";

struct Entry {
  enum class Kind : uint8_t { number, uri, pattern };
  Kind kind = Kind::number;
  std::string value;  // a number or URI is normalised
  std::string service;
  bool redirect = false;
};

constexpr std::string_view name(Entry::Kind kind) {
  return std::array<std::string_view, 3>{"number", "uri", "pattern"}[static_cast<size_t>(kind)];
}

struct List {
  std::string name;
  std::vector<sip::NetworkCode> networks;
  std::vector<std::string> domains;
  std::vector<Entry> entries;
};

struct Member {
  std::string uri;
  std::string host;
  uint16_t port = 0;                         // 0 if the URI has none
  std::optional<inet::Transport> transport;  // only if the URI asks for one
  uint32_t priority = 1;
  uint32_t weight = 1;
  uint32_t max_calls_per_s = 0;  // 0 is no limit
  bool drained = false;
};

struct Timers {
  milliseconds answer{500};
  milliseconds give_up{3000};
  milliseconds progress{6000};
  milliseconds setup{10000};
  milliseconds message{2000};
  milliseconds ring{300000};  // Timer C
  milliseconds probe_interval{1000};
  milliseconds trial_interval{5000};
};

using StatusSet = std::bitset<700>;
StatusSet default_failover_statuses();

struct Pool {
  enum class Kind : uint8_t { ecscf, core, ibcf, psap, bgcf, lrf };
  std::string name;
  Kind kind = Kind::ecscf;
  std::vector<Member> members;
  Timers timers;
  StatusSet failover_on = default_failover_statuses();
  bool test_calls = false;  // a test call may follow the emergency routes to it
};

// Pairs of an index into geo::civic_fields and a value. An address matches if it has all of them.
using Civic = std::vector<std::pair<size_t, std::string>>;

struct Area {
  std::string name;
  std::vector<geo::CellPrefix> cells;
  std::vector<geo::Polygon> polygons;
  std::vector<Civic> civic;

  bool operator==(const Area&) const = default;
};

// It never changes, so its copies share the areas.
class AreaList {
 public:
  AreaList() : AreaList(std::vector<Area>()) {}
  explicit AreaList(std::vector<Area> areas)
      : areas_(std::make_shared<const std::vector<Area>>(std::move(areas))) {}

  auto begin() const { return areas_->begin(); }
  auto end() const { return areas_->end(); }
  size_t size() const { return areas_->size(); }
  const Area& operator[](size_t number) const { return (*areas_)[number]; }
  bool operator==(const AreaList& other) const { return areas_ == other.areas_ || *areas_ == *other.areas_; }

 private:
  std::shared_ptr<const std::vector<Area>> areas_;
};

struct Lost {
  struct Server {
    std::string name;  // the name that routes and LoST redirects use
    std::string url;
  };
  std::vector<Server> servers;
  std::string ca, certificate, private_key;  // PEM files; each may be empty
};

// Pools, areas and LoST servers are indexes into Routing's vectors. If the route asks an LRF or a LoST server
// first, `pool` holds the file's "fallback_pool".
struct Route {
  std::string service;
  size_t pool = 0;
  std::optional<size_t> fallback_pool;
  std::optional<size_t> via;
  std::optional<size_t> area;
  std::optional<size_t> lrf;
  std::optional<size_t> lost;
  std::string request_uri;  // toward a BGCF

  bool operator==(const Route&) const = default;
};

struct Policy {
  enum class Treatment : uint8_t { route, redirect, ignore };
  Treatment unregistered = Treatment::route;
  Treatment registered = Treatment::route;
  bool rejects_unregistered_ordinary = false;
  bool all_lists_when_location_unknown = true;
  bool inspect_private_traffic = true;
  std::vector<inet::Prefix> privileged_senders;
  bool via_scscf = false;
  std::string resource_priority;                       // empty for none
  std::vector<std::string> phone_priority_namespaces;  // in lower case
  bool priority_header = false;
  std::string redirect_type = "emergency";
  std::string redirect_reason = "Emergency call: please use another domain";
  bool redirect_to_registration = false;
  uint32_t keep_interval_s = 30;
  uint32_t session_expires_s = 0;  // 0: no session timers
  milliseconds lookup_timeout{900};
  std::string non_dialable_prefix;  // empty: a caller without a number gets none
};

enum class Role : uint8_t { pcscf, ecscf };

struct Routing {
  Role role = Role::pcscf;
  std::vector<sip::NetworkCode> networks;
  std::string domain;
  std::vector<List> lists;
  std::vector<Pool> pools;
  AreaList areas;
  Lost lost;
  std::vector<Route> routes;
  std::optional<size_t> ordinary_pool;
  Policy policy;
  std::string areas_digest, routes_digest;  // each empty unless it was read from a part of a RoutingFile

  // Whether its areas, pools and LoST servers are those of `other`, as far as a route can tell.
  bool has_names_of(const Routing& other) const;
  bool has_routes_of(const Routing& other) const { return routes == other.routes && has_names_of(other); }
  // Among the routes for exactly this area, the one with the longest service that covers `service`; null if
  // there is none.
  const Route* route_for(std::string_view service, std::optional<size_t> area = std::nullopt) const;
};

// Checks that need more than the file. Each returns what is wrong, or nothing.
struct RoutingChecks {
  std::function<std::optional<std::string>(const std::string& pattern)> pattern;
  std::function<std::optional<std::string>(const Member& member)> member;
  // What has been read already, and is taken in place of the file's own "areas" or "routes".
  const AreaList* areas = nullptr;
  const Routing* routes_of = nullptr;
};

tl::expected<Routing, Errors> parse_routing(std::string_view file, const RoutingChecks& checks = {});

// `text` is the value of "areas".
tl::expected<AreaList, Errors> parse_areas(std::string_view text);

json::Value routing_schema();

// Of a list, a pool or an area, in bytes of UTF-8.
constexpr size_t longest_name = 64;
bool is_valid_name(std::string_view name);

// Returns the number without separators, as lists store it; nullopt if `text` is not a number.
std::optional<std::string> normalise_number(std::string_view text);

}  // namespace sos::config
