// Opens, accepts and closes one stream thread's TCP and TLS connections, and finds the one for a flow.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <unordered_map>
#include <unordered_set>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/engine/routing/snapshot.h"
#include "dataplane/services/messages.h"
#include "dataplane/services/streams/connection.h"
#include "dataplane/services/streams/connection_table.h"
#include "dataplane/services/streams/tls_contexts.h"
#include "system/event_loop.h"

namespace sos::streams {

using SnapshotSource = std::function<std::shared_ptr<const routing::Snapshot>()>;

// Only the loop's thread may use it, except for size().
class ConnectionManager : Connection::Owner {
 public:
  class Observer {
   public:
    virtual ~Observer() = default;
    // Returns false if there is no room for the message. The connection then stops reading until resume().
    virtual bool on_message(const Flow& flow, std::string_view bytes, const sip::Message& parsed) = 0;
    // The connection is closing, and still holds this message, so it cannot be offered again.
    virtual void on_unread(const Flow& flow, std::string_view bytes, const sip::Message& parsed,
                           bool complete) = 0;
    // A request that was sent on `flow` may not have arrived. Here and below, `has_emergency` says that the
    // flow has lately carried an emergency message.
    virtual void on_unreachable(const Flow& flow, bool urgent, bool has_emergency) = 0;
    // The last call for each connection on the access side.
    virtual void on_access_closed(const Flow& flow, bool has_emergency) = 0;
    virtual void on_member_connected() = 0;
  };

  // Listens on every TCP and TLS port. Throws if an address is in use, or the TLS files cannot be used.
  // The managers must be made in the order of their `thread`, since the kernel numbers the sockets of a port
  // so.
  ConnectionManager(const config::Node& node, size_t thread, const routing::Listeners& listeners,
                    SnapshotSource snapshots, system::EventLoop& loop, Observer& observer,
                    Counters& counters);

  // Queues `bytes` on the flow's connection. If that is gone, it connects to the `reconnect_port`, if any.
  void send(const services::SendOnStream& message, std::string_view bytes);
  // Call this after a run of send(). Messages in a row for one connection share a system call.
  void end_sending() { shared_.write_gathered(); }
  // These two do nothing if the flow has no connection.
  void close(const Flow& flow);
  void resume(const Flow& flow);
  // Says that the flow's connection, which must exist, has brought an emergency message. See EmergencyUse.
  void note_emergency(const Flow& flow, const sip::Message& message);
  // Call several times a second. Takes the latest snapshot, connects to its members, and applies timeouts.
  void maintain();

  // The snapshot that maintain() last took; null while there is no routing config.
  const routing::Snapshot* snapshot() const { return snapshot_.get(); }
  size_t size() const { return size_.load(std::memory_order_relaxed); }
  size_t capacity() const { return max_connections_; }

 private:
  using Entry = ConnectionTable::Entry;

  system::Descriptor open_socket(const Flow& flow, const inet::Endpoint& local, bool urgent,
                                 bool shares_port = false) const;
  void choose_dscp(Entry& entry, bool urgent, std::string_view message, TimePoint now) const;
  void listen(const Flow& flow, system::EventLoop& loop);
  void accept_all(int socket, Flow flow);
  bool make_room(const Flow& flow);
  // `first_message` is what the connection is opened for, if anything.
  Entry* connect(const Flow& flow, bool urgent, std::string_view first_message = "");
  // Takes `tls`, which is null for plain TCP.
  Entry* add(const Flow& flow, system::Descriptor socket, ssl_st* tls, bool outgoing);
  std::string name_to_verify(const Flow& flow, std::string_view first_message);
  Entry* find_or_reconnect(const Flow& flow, uint16_t reconnect_port, bool urgent, std::string_view message);
  void connect_to_members();
  void close_overdue();
  void mark_connected(const Flow& flow, bool connected);

  bool on_message(Connection& connection, std::string_view bytes, const sip::Message& parsed) override;
  void on_established(Connection& connection) override;
  void on_activity(Connection& connection) override;
  void on_closed(Connection& connection, const std::string& cause) override;

  const config::Node& node_;
  size_t thread_;
  const routing::Listeners& listeners_;
  Observer& observer_;
  Counters& counters_;
  SnapshotSource snapshots_;
  std::shared_ptr<const routing::Snapshot> snapshot_;
  TlsContexts tls_;
  size_t max_connections_;
  std::vector<system::Descriptor> listening_;
  Connection::Shared shared_;
  sip::Message sent_;  // for reading a message that we send
  ConnectionTable table_;
  std::unordered_set<Flow, FlowHash> with_deadline_;
  std::unordered_map<Flow, TimePoint, FlowHash> reconnect_at_;  // the earliest next attempt, by member
  TimePoint next_warning_at_;
  std::atomic<size_t> size_{0};
};

}  // namespace sos::streams
