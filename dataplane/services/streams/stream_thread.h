// SIP over TCP and TLS. The kernel's stack runs the connections over the mirror interfaces; this thread
// frames their messages and passes each to the worker that owns its phone, emergency ones first.
#pragma once

#include <deque>
#include <unordered_set>

#include "dataplane/engine/proxy/tokens.h"
#include "dataplane/engine/routing/snapshot.h"
#include "dataplane/services/service_channels.h"
#include "dataplane/services/streams/connection_table.h"
#include "dataplane/services/streams/tls_contexts.h"
#include "system/event_loop.h"

namespace sos::streams {

class StreamThread : Connection::Owner {
 public:
  using SnapshotSource = std::function<std::shared_ptr<const routing::Snapshot>()>;

  // It reads snapshots as reader number `node.workers`. Throws if a listener's address is taken.
  StreamThread(const config::Node& node, const routing::Listeners& listeners, const proxy::Key& key,
               services::Mailroom& mailroom, SnapshotSource snapshots,
               const std::function<proxy::FleetKeys()>& fleet_keys);
  ~StreamThread() override { loop_.stop(); }

  const Counters& counters() const { return counters_; }
  size_t connection_count() const { return connection_count_.load(std::memory_order_relaxed); }

 private:
  using Entry = ConnectionTable::Entry;
  struct Notice {
    size_t worker;
    channels::Label label;
  };

  // connection_manager.cpp: opening and closing
  system::Descriptor open_socket(const Flow& flow, const inet::Endpoint& local) const;
  void listen(const Flow& flow);
  void accept_all(int socket, Flow flow);
  bool make_room(const Flow& flow);
  Entry* connect(const Flow& flow);
  Entry* add(const Flow& flow, system::Descriptor socket, bool outgoing);
  void connect_to_members();
  void close_overdue();
  void mark_connected(const Flow& flow, bool connected);
  void on_established(Connection& connection) override;
  void on_activity(Connection& connection) override;
  void on_closed(Connection& connection, const std::string& cause) override;

  // stream_thread.cpp: messages
  bool on_message(Connection& connection, std::string_view bytes, const sip::Message& parsed) override;
  void send(const channels::Label& label, std::string_view bytes);
  void notify(channels::Label::Kind kind, const Flow& flow, bool urgent);
  void retry();

  Counters counters_;
  const config::Node& node_;
  const routing::Listeners& listeners_;
  proxy::Tokens tokens_;
  services::Mailroom& mailroom_;
  SnapshotSource snapshots_;
  std::shared_ptr<const routing::Snapshot> snapshot_;
  TlsContexts tls_;
  size_t max_connections_;
  std::vector<system::Descriptor> listening_;
  system::EventLoop loop_;
  Connection::Shared shared_;
  ConnectionTable table_;
  std::unordered_set<Flow, FlowHash> with_deadline_;  // those with a deadline
  std::unordered_map<Flow, TimePoint, FlowHash> reconnect_at_;
  std::vector<Flow> paused_;  // these two wait for room in a worker's channel
  std::deque<Notice> notices_;
  std::function<void(std::chrono::milliseconds)> schedule_retry_;
  TimePoint next_warning_at_;
  std::atomic<size_t> connection_count_{0};
};

}  // namespace sos::streams
