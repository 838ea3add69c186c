// A thread for SIP over TCP and TLS; stream_thread_of() says which connections are its own. The kernel's TCP
// stack runs the connections, over the mirror interfaces. This thread passes each message that arrives to the
// worker that owns its phone or call, emergency messages first, and sends the workers' messages.
#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <span>
#include <string_view>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/engine/dispatcher.h"
#include "dataplane/services/messages.h"
#include "dataplane/services/streams/connection_manager.h"
#include "dataplane/services/streams/worker_feed.h"
#include "system/event_loop.h"

namespace sos::streams {

class StreamThread : ConnectionManager::Observer {
 public:
  // The thread reads snapshots as reader number `node.workers + number`. Make the threads in the order of
  // their numbers, and before any connection can arrive. Throws if a listener's address is in use.
  StreamThread(const config::Node& node, size_t number, const routing::Listeners& listeners,
               const proxy::Key& key, services::StreamChannels& channels, SnapshotSource snapshots,
               const std::function<proxy::FleetKeys()>& fleet_keys);
  ~StreamThread() override { loop_.stop(); }

  const Counters& counters() const { return counters_; }
  size_t connection_count() const { return connections_.size(); }

 private:
  void handle(const services::SendOnStream& message, std::span<char> bytes);
  void handle(const services::CloseConnection& message, std::span<char> bytes);

  bool on_message(const Flow& flow, std::string_view bytes, const sip::Message& parsed) override;
  void on_unread(const Flow& flow, std::string_view bytes, const sip::Message& parsed,
                 bool complete) override;
  void on_unreachable(const Flow& flow, bool urgent, bool has_emergency) override;
  void on_access_closed(const Flow& flow, bool has_emergency) override;
  void on_member_connected() override;

  bool is_urgent(const Flow& flow, std::string_view bytes) const;
  void notify(const Flow& flow, const WorkerFeed::Notice& notice, bool has_emergency);
  void post(size_t worker, const WorkerFeed::Notice& notice, std::string_view payload = "");
  void retry();

  Counters counters_;
  proxy::LocalNode node_;  // its snapshot is that of connections_, and so is set anew before each use
  engine::Dispatcher dispatcher_;
  services::StreamChannels& channels_;
  system::EventLoop loop_;
  ConnectionManager connections_;
  std::deque<WorkerFeed> feeds_;  // by worker
  std::vector<Flow> paused_;      // connections with a message that its feed has not accepted
  std::function<void(std::chrono::milliseconds)> schedule_retry_;
};

}  // namespace sos::streams
