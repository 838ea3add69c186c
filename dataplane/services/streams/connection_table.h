// The open connections, indexed by flow, by last activity, and on the access side by source. A source is an
// IPv4 address or an IPv6 /64, since a phone may use any address of its /64.
#pragma once

#include <cstddef>
#include <list>
#include <memory>
#include <unordered_map>
#include <utility>
#include <vector>

#include "dataplane/packets/next_hops.h"
#include "dataplane/services/streams/connection.h"
#include "dataplane/services/streams/emergency_use.h"
#include "dataplane/services/streams/flow_hash.h"

namespace sos::streams {

class ConnectionTable {
 public:
  struct Entry {
    std::unique_ptr<Connection> connection;
    std::vector<Flow> replaced_flows;  // closed flows whose messages this connection now carries
    TimePoint last_active;
    TimePoint last_request_sent;
    TimePoint keeps_emergency_dscp_until;
    EmergencyUse emergency_use;  // kept only on the access side
    bool access = false;
    bool optional = false;  // the peer is a UDP member, which need not accept TCP
    std::list<Entry*>::iterator place;
    std::list<Entry*>* siblings = nullptr;  // those of its source; null unless `access` is set
    std::list<Entry*>::iterator place_in_source;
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
    if (access) {
      entry.siblings = &by_source_[source_of(flow)];
      entry.place_in_source = entry.siblings->insert(entry.siblings->end(), &entry);
    }
    return entry;
  }

  void remove(Entry& entry) {
    const Flow flow = entry.connection->flow();
    if (entry.access) {
      entry.siblings->erase(entry.place_in_source);
      if (entry.siblings->empty()) by_source_.erase(source_of(flow));
    }
    by_activity_.erase(entry.place);
    entries_.erase(flow);
  }

  void touch(Entry& entry, TimePoint now) {
    entry.last_active = now;
    by_activity_.splice(by_activity_.end(), by_activity_, entry.place);
    if (entry.access) entry.siblings->splice(entry.siblings->end(), *entry.siblings, entry.place_in_source);
  }

  size_t size() const { return entries_.size(); }
  size_t count_from_source_of(const Flow& flow) const {
    const auto found = by_source_.find(source_of(flow));
    return found != by_source_.end() ? found->second.size() : 0;
  }
  Entry* longest_idle() const { return by_activity_.empty() ? nullptr : by_activity_.front(); }

  // The access connection to close when the table is full. Returns null if there is none.
  Entry* eviction_candidate(TimePoint now) const { return least_needed(by_activity_, now); }
  // The same among the connections of the flow's source, which must have one.
  Entry* eviction_candidate_from_source_of(const Flow& flow, TimePoint now) const {
    return least_needed(by_source_.at(source_of(flow)), now);
  }

 private:
  using ByActivity = std::list<Entry*>;  // least recently active first

  static inet::Address source_of(const Flow& flow) {
    const inet::Address& address = flow.remote.address;
    return address.subscriber();
  }

  // Chooses the idlest access connection of the lowest EmergencyUse::Level. Any phone can make its
  // connections `recent`, so the search ends after 256 of those. Otherwise a table full of them would make it
  // slow, and would leave only the newest connection to choose, which may be about to bring a call.
  static Entry* least_needed(const ByActivity& entries, TimePoint now) {
    Entry* recent = nullptr;
    Entry* in_call = nullptr;
    size_t recent_count = 0;
    for (Entry* entry : entries) {
      if (!entry->access) continue;
      const EmergencyUse::Level level = entry->emergency_use.level(now);
      if (level == EmergencyUse::Level::none) return entry;
      Entry*& idlest = level == EmergencyUse::Level::recent ? recent : in_call;
      if (idlest == nullptr) idlest = entry;
      if (level == EmergencyUse::Level::recent && ++recent_count == 256) break;
    }
    return recent != nullptr ? recent : in_call;
  }

  std::unordered_map<Flow, Entry, FlowHash> entries_;
  std::unordered_map<inet::Address, ByActivity, packets::AddressHash> by_source_;
  ByActivity by_activity_;
};

}  // namespace sos::streams
