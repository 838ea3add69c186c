// All that a seed decides before the first call: the nodes, their config, the weather and the members'
// manners.
#pragma once

#include "tests/harness/virtual_node.h"
#include "tests/simulation/world.h"

namespace sos::simulation {

enum class Layout : uint8_t {
  pcscf,
  pcscf_through_ibcf,
  chain,  // a P-CSCF in front of three E-CSCFs by area, which share their PSAPs
  ecscf_by_area,
  ecscf_with_lrf,
  ecscf_with_lost,
  count
};

enum class Manner : uint8_t {
  working,
  shy,       // takes calls, but answers no probe
  slow,      // says nothing for up to 3.3 s, and then works
  queueing,  // says 100 at once, and rings or answers after 6.5 or 8 s
  flapping,  // works, but is cut off for seconds at a time
  dying,     // works, and from some moment on is silent
  silent,
  closed,    // ICMP port unreachable
  refusing,  // 503, to probes too
  // These lie: they answer probes, and then
  deaf,       // say nothing to a call
  stalling,   // say 100 and no more
  jilting,    // ring, and then say 480
  busy,       // say 486, which is no cause to fail over
  erring,     // say 500, which is none either
  two_faced,  // say 503, and then ring and take the call all the same
  garbling,   // send responses that are cut short, or are for another branch
  count
};

enum class PcrfManner : uint8_t { absent, working, slow, fitful, dead, count };

// By the last part of their addresses in 10.60.0.0/24. The front node is the one that the callers reach.
namespace host {
constexpr int front = 1, first_ecscf = 2, last_ecscf = 4;
constexpr int first_member = 11, last_member = 14, registrar = 20, lrf = 31, first_ibcf = 41, last_ibcf = 42;
}  // namespace host

// What is strange about a request. Members tell it from its Subject.
enum class Oddity : uint8_t {
  none,
  dropped_by_all,
  refused_by_all,    // with 500
  refused_by_first,  // with 503, by each member that a route names first
  stalls_first,      // those members say 100 and no more
  count
};

// Calls that follow one another within a second, and are all alike.
struct Burst {
  static constexpr size_t calls = 6;
  Oddity oddity = Oddity::none;  // none: there is no such burst
  milliseconds start{0};
};

struct Scenario {
  static constexpr size_t calls = 100;
  static constexpr milliseconds span = 30s;  // in which they start
  static constexpr size_t versions = 4;      // of the config

  Scenario(uint64_t seed, Dice& dice);

  bool is_ecscf(int node = host::front) const {
    return node != host::front || layout >= Layout::ecscf_by_area;
  }
  Layout layout_of(int node) const { return node == host::front ? layout : Layout::ecscf_by_area; }
  milliseconds setup_timeout(int node) const { return is_ecscf(node) ? 9s : 10s; }
  // Changes for VirtualNode::configure. The `quiet` one probes only once an hour.
  std::string config(int node, size_t version, bool quiet = false) const;
  // Whether that version tries the members strictly in the order of members().
  static bool keeps_order(size_t version) { return version == 0 || version == 3; }
  // The members that a call's route names. An LRF or a LoST server may add host::last_member.
  std::vector<int> members(int node, size_t version, bool from_north) const;
  bool always_probes(int node, int member) const;  // in every version
  bool has_ibcf_that_ignores_probes() const;
  bool takes_calls(int number) const;  // always, and at once
  std::string describe() const;

  Layout layout;
  Weather weather;
  bool crowded;  // the tables are too small for the calls
  bool calm;     // at most one member is faulty
  size_t restarts;
  size_t pushes;
  PcrfManner pcrf = PcrfManner::absent;
  Burst odd_caller;  // from one phone
  Burst test_calls;  // from several
  std::map<int, test::VirtualNode::Setup> nodes;
  std::map<int, Manner> manners;  // a node is working, dying, silent or closed
};

}  // namespace sos::simulation
