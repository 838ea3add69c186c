// What a fleet keeps in etcd. Each record is JSON with "version": 1.
#pragma once

#include <map>
#include <optional>

#include "parsers/json/value.h"

namespace sos::fleet {

// Where a routing.json is stored in etcd; see ConfigFiles.
struct StoredFile {
  std::string folder;
  std::string digest;
  int64_t size = 0;
  int64_t stored_size = 0;
};

// One version of the fleet's config.
struct Release {
  int64_t number = 0;
  StoredFile file;
  int64_t at_s = 0;  // since 1970
  std::string who;
  std::string what;
  std::string stopped;  // why its rollout was stopped; empty if it was not

  // Identifies the release. The number alone would not: numbers can repeat after etcd has lost its data.
  std::string tag() const { return std::to_string(number) + ":" + file.digest; }
};

struct Rollout {
  Release release;
  std::string canary;  // the node that goes first; empty once the others follow
  int64_t watch_ms = 0;
  int64_t confirm_within_s = 0;
};

// The config's history and the rollout in progress. It changes only by compare-and-swap, and any node may
// advance it.
struct Ledger {
  std::vector<Release> releases;  // the newest first
  std::optional<Rollout> rollout;
  int64_t fallback = 0;  // the release to roll back to at `deadline_s`, unless confirmed; 0 for none
  int64_t deadline_s = 0;

  // The newest release up to `number` whose rollout was not stopped; null if there is none.
  const Release* stable(int64_t number = INT64_MAX) const;
};

// The keys of the tokens, in hex. The first signs, and all are accepted.
struct KeyRing {
  // During a rotation the new key is second. It moves to the front, and so signs, once these nodes accept it.
  enum class Awaited : uint8_t { nobody, all_nodes, live_nodes };

  std::string id;  // new with each change; empty if the fleet has no keys yet
  std::vector<std::string> keys;
  Awaited awaited = Awaited::nobody;
};

// The status that a node publishes. It has no lease, so it stays when the node is gone.
struct Report {
  std::string running;  // a release's tag
  int64_t number = 0;
  std::string passed;   // the tag that it has watched as the canary, and found good
  std::string refused;  // the tag that it will not run
  std::string why;
  std::string key_ring;  // the id of the key ring that its dataplane has
  std::string layout;    // of its listeners, which tokens name by position
  bool has_dataplane = false;
  bool can_route = false;
  bool drained = false;

  bool operator==(const Report&) const = default;
};

// All of the fleet's records, from one etcd revision.
struct View {
  Ledger ledger;
  KeyRing key_ring;
  int64_t ledger_revision = 0;
  int64_t key_ring_revision = 0;
  std::map<std::string, Report> reports;
  std::map<std::string, std::string> live;  // the address of each node that holds its lease

  // Whether the node holds its lease and has a running dataplane.
  bool is_active_node(const std::string& node) const;
};

std::string encode(const Ledger& ledger);
std::string encode(const KeyRing& ring);
std::string encode(const Report& report);
// False if the record is damaged, or from a newer release.
bool decode(std::string_view record, Ledger& ledger);
bool decode(std::string_view record, KeyRing& ring);
bool decode(std::string_view record, Report& report);

}  // namespace sos::fleet
