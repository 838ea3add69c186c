// One worker's overload control. Like the engine it is free of I/O, and allocates nothing after its start.
//
// A worker that has fallen behind empties its receive queue into three lanes, at the price of a triage and a
// copy, and serves them from the top. So the device never has to drop, which it would do blindly, and what is
// shed comes from the bottom. The lanes hold copies, so no backlog can use up the packet buffers.
#pragma once

#include "dataplane/base/channels/ring.h"
#include "dataplane/base/tables/fair_shares.h"
#include "dataplane/engine/engine.h"

namespace sos::overload {

class Admission {
 public:
  static constexpr size_t lane_size = size_t{4} << 20;
  // No more than this is served without a look at the receive queue, which holds eight times as much.
  static constexpr size_t short_backlog = 256;
  // A new request that has waited this long is refused, well before its sender would repeat it.
  static constexpr Duration max_queue_delay = std::chrono::milliseconds(100);
  // A 503 costs nearly as much as forwarding. So there is one for every few messages served, and no more.
  static constexpr uint32_t served_for_each_refusal = 4;

  Admission(engine::Engine& engine, uint64_t seed, Counters& counters);

  // A datagram. It is served at once unless the worker is `behind`, or others are waiting.
  void offer(std::string_view bytes, const Flow& flow, TimePoint now, bool behind) {
    if (behind || waiting_ > 0) return enqueue(bytes, flow, now);
    engine_.receive(bytes, flow, now);
  }
  // A message from a connection. Its sender would not repeat it, so it is served or refused, never dropped.
  void offer_reliable(std::string_view bytes, const Flow& flow, TimePoint now);
  // Serves up to `limit` of those that wait. Returns how many left the lanes.
  size_t serve(size_t limit, TimePoint now);
  bool is_shedding(TimePoint now) const { return now < shedding_until_; }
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
  };

  void enqueue(std::string_view bytes, const Flow& flow, TimePoint now);
  void shed(std::string_view bytes, const Flow& flow, Urgency urgency, TimePoint now);

  engine::Engine& engine_;
  Counters& counters_;
  std::array<Lane, 3> lanes_;  // by Urgency
  size_t waiting_ = 0;
  uint32_t credit_ = 0;  // toward the next 503s
  TimePoint shedding_until_;
};

}  // namespace sos::overload
