// One worker's overload control. Like the engine it is free of I/O, and allocates nothing after its start.
//
// A worker that has fallen behind empties its receive queue into three priority queues ("lanes"), one for
// each Urgency, and serves the most urgent first. That costs a quick classification and a copy for each
// message. In return the device, which would drop blindly, never has to, and the least urgent messages are
// shed first. The lanes hold copies, so no backlog can use up the mbufs.
#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <string_view>
#include <vector>

#include "dataplane/base/channels/ring.h"
#include "dataplane/base/counters.h"
#include "dataplane/base/flow.h"
#include "dataplane/base/tables/fair_shares.h"
#include "dataplane/base/time_point.h"
#include "dataplane/base/urgency.h"
#include "dataplane/engine/engine.h"

namespace sos::overload {

class Admission {
 public:
  static constexpr size_t lane_size = size_t{4} << 20;
  // At most this many messages are served between two polls of the receive queue, which holds eight times as
  // many.
  static constexpr size_t short_backlog = 256;
  // One whole receive queue.
  static constexpr size_t long_backlog = 2048;
  // A new request that has waited this long is refused, well before its sender would repeat it.
  static constexpr Duration max_queue_delay = std::chrono::milliseconds(100);
  // For this long after a false claim, a source gets into the emergency lane only by what it dials.
  static constexpr Duration suspicion = std::chrono::seconds(1);
  // A 503 costs nearly as much as forwarding, so at most one is sent for this many messages served.
  static constexpr uint32_t served_for_each_refusal = 4;

  Admission(engine::Engine& engine, uint64_t seed, Counters& counters);

  // Takes a datagram. It is served at once unless the worker is `behind`, or other messages are waiting.
  void offer(std::string_view bytes, const Flow& flow, TimePoint now, bool behind) {
    if (behind || waiting_ > 0) return enqueue(bytes, flow, urgency_of(bytes, flow, now), now, now);
    engine_.receive(bytes, flow, now);
  }
  // Takes a message from a TCP or TLS connection. Its sender will not retransmit it, so it is served or
  // refused, but never dropped.
  void offer_reliable(std::string_view bytes, const Flow& flow, TimePoint now);
  // Serves up to `limit` waiting messages. Returns how many left the lanes, including those that had waited
  // too long.
  size_t serve(size_t limit, TimePoint now);
  // How many to serve before the next poll of the receive queue. A short backlog is served whole, so that a
  // worker that is busy but not overloaded can stop queueing. Of a long one it is `burst`, and all that is
  // urgent.
  size_t due_now(size_t burst) const;
  bool is_shedding(TimePoint now) const { return now < shedding_until_; }
  // Whether a new request would most likely be shed, so that its caller need not spend work on it first.
  bool is_swamped(TimePoint now) const {
    return waiting_for(Urgency::fresh) >= (is_shedding(now) ? short_backlog : long_backlog);
  }
  size_t waiting() const { return waiting_; }

 private:
  // The payload is the SIP message.
  struct QueuedMessage {
    TimePoint queued_at;
    Flow flow;
    tables::FairShares::Source source = 0;
    uint32_t charged = 0;  // the bytes that count against the source's share
  };
  struct Lane {
    explicit Lane(uint64_t seed) : shares(seed) {}
    channels::Ring<QueuedMessage> ring{lane_size};
    tables::FairShares shares;
    size_t waiting = 0;
  };

  // A source that has lately made an ordinary request look urgent.
  struct Suspect {
    uint64_t source = 0;  // a keyed hash of its address
    TimePoint until;
  };

  size_t waiting_for(Urgency urgency) const { return lanes_[static_cast<size_t>(urgency)].waiting; }
  uint64_t hash_of(const Flow& flow) const { return flow.remote.address.subscriber().hash(seed_); }
  Urgency urgency_of(std::string_view bytes, const Flow& flow, TimePoint now) const;
  void enqueue(std::string_view bytes, const Flow& flow, Urgency urgency, TimePoint queued_at, TimePoint now);
  void on_false_claim(std::string_view bytes, const Flow& flow, TimePoint now);
  void shed(std::string_view bytes, const Flow& flow, Urgency urgency, TimePoint now);

  engine::Engine& engine_;
  Counters& counters_;
  const uint64_t seed_;
  std::vector<Suspect> suspects_ = std::vector<Suspect>(4096);
  std::array<Lane, 3> lanes_;  // by Urgency
  size_t waiting_ = 0;
  uint32_t credit_ = 0;  // each message served adds 1; each 503 costs served_for_each_refusal
  TimePoint shedding_until_;
};

}  // namespace sos::overload
