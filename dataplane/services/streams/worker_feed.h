// All that the stream thread passes to one worker, in an order that the worker can rely on:
//
// - The close of a connection comes after every message that was received on it.
// - It comes before every message of a later connection with the same flow, even an urgent one.
//
// A message that finds no room stays in its connection's buffer. What a connection leaves behind when it
// closes has no such place, and so waits here.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <string>
#include <string_view>
#include <unordered_map>
#include <variant>

#include "dataplane/base/counters.h"
#include "dataplane/base/flow.h"
#include "dataplane/services/messages.h"
#include "dataplane/services/streams/flow_hash.h"

namespace sos::streams {

class WorkerFeed {
 public:
  using Notice = std::variant<services::ReceivedOnStream, services::Unreachable, services::ConnectionClosed>;

  // At most `max_waiting_bytes` of notices wait for room. One more is dropped, and counted.
  WorkerFeed(services::StreamChannels::ToWorker& channel, size_t max_waiting_bytes, Counters& counters)
      : channel_(channel), max_waiting_bytes_(max_waiting_bytes), counters_(counters) {}

  // Returns false if the message must be offered again later: its ring is full, or the worker has not yet
  // read the close of the flow's previous connection.
  bool offer(const services::ReceivedOnStream& message, std::string_view bytes);
  // Passes the notice on now, or from a later retry(). Only an urgent one overtakes those that wait.
  void post(const Notice& notice, std::string_view payload = "");
  // Call this soon and often while is_waiting().
  void retry();
  bool is_waiting() const { return !waiting_.empty(); }

 private:
  struct Waiting {
    Notice notice;
    std::string payload;
  };
  struct PushedClose {
    Flow flow;
    uint64_t position;  // in the channel's ordinary ring
  };

  bool push(const Notice& notice, std::string_view payload);
  void forget_read_closes();

  services::StreamChannels::ToWorker& channel_;
  size_t max_waiting_bytes_;
  Counters& counters_;
  std::deque<Waiting> waiting_;
  size_t waiting_bytes_ = 0;
  std::deque<PushedClose> pushed_closes_;
  std::unordered_map<Flow, size_t, FlowHash> unread_closes_;  // how many are in waiting_ or pushed_closes_
};

}  // namespace sos::streams
