// The open connections, indexed by flow and by last activity, with a count for each source address on the
// access side.
#pragma once

#include <chrono>
#include <cstdint>
#include <list>
#include <memory>
#include <unordered_map>
#include <utility>
#include <vector>

#include "dataplane/packets/next_hops.h"
#include "dataplane/services/streams/connection.h"

namespace sos::streams {

struct FlowHash {
  size_t operator()(const Flow& flow) const { return flow.remote.hash(uint64_t{flow.listener} << 16); }
};

class ConnectionTable {
 public:
  struct Entry {
    std::unique_ptr<Connection> connection;
    std::vector<Flow> replaced_flows;  // closed flows whose messages this connection now carries
    TimePoint last_active;
    TimePoint last_request_sent;
    TimePoint last_emergency;
    bool access = false;
    bool optional = false;  // the peer is a UDP member, which need not accept TCP
    std::list<Entry*>::iterator place;
  };

  Entry* find(const Flow& flow) {
    const auto found = entries_.find(flow);
    return found != entries_.end() ? &found->second : nullptr;
  }

  // The flow must not be in the table.
  Entry& add(std::unique_ptr<Connection> connection, bool access, TimePoint now) {
    const Flow flow = connection->flow();
    Entry& entry =
        entries_[flow] = {.connection = std::move(connection), .last_active = now, .access = access};
    entry.place = by_activity_.insert(by_activity_.end(), &entry);
    if (access) ++per_source_[flow.remote.address];
    return entry;
  }

  void remove(Entry& entry) {
    const Flow flow = entry.connection->flow();
    if (entry.access && --per_source_[flow.remote.address] == 0) per_source_.erase(flow.remote.address);
    by_activity_.erase(entry.place);
    entries_.erase(flow);
  }

  void touch(Entry& entry, TimePoint now) {
    entry.last_active = now;
    by_activity_.splice(by_activity_.end(), by_activity_, entry.place);
  }

  size_t size() const { return entries_.size(); }
  size_t count_from(const inet::Address& source) const {
    const auto found = per_source_.find(source);
    return found != per_source_.end() ? found->second : 0;
  }
  Entry* longest_idle() const { return by_activity_.empty() ? nullptr : by_activity_.front(); }

  // Chooses the access connection to close when the table is full: the one that has been idle longest,
  // preferring those with no emergency message in the last hour. Returns null if there is no access
  // connection.
  Entry* eviction_candidate(TimePoint now) const {
    Entry* fallback = nullptr;
    size_t seen = 0;
    for (Entry* entry : by_activity_) {
      if (!entry->access) continue;
      if (entry->last_emergency == TimePoint{} || now - entry->last_emergency > std::chrono::hours(1))
        return entry;
      if (fallback == nullptr) fallback = entry;
      if (++seen == 256) break;
    }
    return fallback;
  }

 private:
  std::unordered_map<Flow, Entry, FlowHash> entries_;
  std::unordered_map<inet::Address, size_t, packets::AddressHash> per_source_;
  std::list<Entry*> by_activity_;  // least recently active first
};

}  // namespace sos::streams
