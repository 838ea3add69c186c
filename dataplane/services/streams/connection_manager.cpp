#include "dataplane/services/streams/connection_manager.h"

#include <netinet/tcp.h>
#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "dataplane/base/affinity.h"
#include "dataplane/engine/proxy/timers.h"
#include "dataplane/packets/bucket_programs.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/via.h"
#include "system/log.h"
#include "system/sockets.h"

namespace sos::streams {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// How many bytes may wait for one peer. The limit applies separately to emergency and to ordinary messages.
constexpr size_t access_backlog = size_t{128} << 10;
constexpr size_t core_backlog = size_t{8} << 20;

// For all threads together.
size_t connections_allowed(const config::Node& node, bool may_warn) {
  const size_t wanted = node.streams.max_connections;
  const size_t other_files = 512 + size_t{node.streams.threads - 1} * (8 + 3 * node.listeners.size());
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{wanted + other_files, std::max<rlim_t>(limit.rlim_max, wanted + other_files)};
  if (limit.rlim_cur >= raised.rlim_cur || setrlimit(RLIMIT_NOFILE, &raised) == 0) return wanted;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  const size_t allowed = limit.rlim_max - std::min<size_t>(other_files, limit.rlim_max / 2);
  if (may_warn)
    log::warning("the limit on open files allows {} connections, not the {} of streams.max_connections",
                 allowed, wanted);
  return allowed;
}

// Has the kernel give each new connection to the socket of the thread that the workers will send to.
void steer_connections(int socket, uint32_t threads) {
  std::vector<sock_filter> program = packets::stream_thread_program(threads);
  const sock_fprog attached{static_cast<uint16_t>(program.size()), program.data()};
  system::checked(setsockopt(socket, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &attached, sizeof attached),
                  "cannot spread connections over streams.threads");
}

void tune(int socket, Side side) {
  system::set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  // Unsent messages then wait in our SendQueue, where an emergency message can overtake them.
  system::set_option(socket, IPPROTO_TCP, TCP_NOTSENT_LOWAT, 16384);
  if (side == Side::access) return;  // keep-alives would wake a phone's radio
  system::set_option(socket, SOL_SOCKET, SO_KEEPALIVE, 1);
  system::set_option(socket, IPPROTO_TCP, TCP_KEEPIDLE, 5);
  system::set_option(socket, IPPROTO_TCP, TCP_KEEPINTVL, 1);
  system::set_option(socket, IPPROTO_TCP, TCP_USER_TIMEOUT, 8000);
}

}  // namespace

ConnectionManager::ConnectionManager(const config::Node& node, size_t thread,
                                     const routing::Listeners& listeners, SnapshotSource snapshots,
                                     system::EventLoop& loop, Observer& observer, Counters& counters)
    : node_(node),
      thread_(thread),
      listeners_(listeners),
      observer_(observer),
      counters_(counters),
      snapshots_(std::move(snapshots)),
      snapshot_(snapshots_()),
      tls_(node.tls),
      max_connections_(std::max<size_t>(1, connections_allowed(node, thread == 0) / node.streams.threads)),
      shared_{*this, loop.base(), counters, node.streams.message_timeout, sip::Message()} {
  for (size_t listener = 0; listener < listeners.size(); ++listener) {
    const Flow tcp{{}, static_cast<uint8_t>(listener), Transport::tcp};
    listen(tcp, loop);
    listen({{}, tcp.listener, Transport::tls}, loop);
    if (listeners[listener].ipsec && listeners.local(tcp).port != 0)
      listen(tcp.in_slot(Flow::accepted), loop);
  }
  loop.every(1s, [this] { tls_.reload_if_changed(); });
}

void ConnectionManager::send(const services::SendOnStream& message, std::string_view bytes) {
  Entry* entry = find_or_reconnect(message.flow, message.reconnect_port, message.urgent, bytes);
  const TimePoint now = Clock::now();
  if (entry != nullptr) choose_dscp(*entry, message.urgent, bytes, now);
  const bool request = !bytes.starts_with("SIP/");
  if (entry == nullptr ||
      !entry->connection->send(bytes, message.urgent, entry->access ? access_backlog : core_backlog)) {
    counters_.add(Counter::dropped_connection_backlog);
    // A full backlog of ordinary messages must not fail the emergency requests on the same connection.
    if (request && (entry == nullptr || message.urgent))
      observer_.on_unreachable(message.flow, message.urgent, message.urgent);
    return;
  }
  if (request) entry->last_request_sent = now;
  if (message.urgent && entry->access) {
    sent_.parse(bytes);
    entry->emergency_use.on_sent(sent_, now);
  }
  table_.touch(*entry, now);
}

// A connection has one DSCP at a time, and delivers in order. So ordinary messages keep the emergency DSCP
// for as long as an emergency message before them may need to be sent again. A probe is not worth that.
void ConnectionManager::choose_dscp(Entry& entry, bool urgent, std::string_view message,
                                    TimePoint now) const {
  if (urgent && !message.starts_with("OPTIONS ")) entry.keeps_emergency_dscp_until = now + 1s;
  entry.connection->set_dscp(node_.dscp.of(urgent || now < entry.keeps_emergency_dscp_until));
}

// Returns null if the flow has no connection, and none can be opened in its place (RFC 3261 18.2.2).
ConnectionManager::Entry* ConnectionManager::find_or_reconnect(const Flow& flow, uint16_t reconnect_port,
                                                               bool urgent, std::string_view message) {
  Entry* entry = table_.find(flow);
  if (entry == nullptr && flow.is_protected()) entry = table_.find(flow.in_slot(Flow::accepted));
  if (entry != nullptr || reconnect_port == 0 || flow.slot == Flow::accepted) return entry;

  Flow replacement = flow;
  replacement.remote.port = reconnect_port;
  entry = table_.find(replacement);
  if (entry == nullptr) entry = connect(replacement, urgent, message);
  if (entry == nullptr || replacement == flow) return entry;
  std::vector<Flow>& replaced = entry->replaced_flows;
  if (replaced.size() < 16 && std::count(replaced.begin(), replaced.end(), flow) == 0)
    replaced.push_back(flow);
  return entry;
}

void ConnectionManager::close(const Flow& flow) {
  if (Entry* entry = table_.find(flow)) on_closed(*entry->connection, "");
}

void ConnectionManager::resume(const Flow& flow) {
  if (Entry* entry = table_.find(flow)) entry->connection->resume();
}

void ConnectionManager::note_emergency(const Flow& flow, const sip::Message& message) {
  Entry& entry = *table_.find(flow);
  if (entry.access) entry.emergency_use.on_received(message, Clock::now());
}

void ConnectionManager::maintain() {
  connect_to_members();
  close_overdue();
}

system::Descriptor ConnectionManager::open_socket(const Flow& flow, const inet::Endpoint& local, bool urgent,
                                                  bool shares_port) const {
  system::Descriptor socket = system::bound_socket(
      SOCK_STREAM, local, node_.ports[listeners_[flow.listener].mirror].name, 0, shares_port);
  if (!socket.is_open()) return socket;
  // An accepted socket inherits these from the listening one.
  tune(socket.get(), listeners_.side(flow));
  system::set_dscp(socket.get(), node_.dscp.of(urgent));
  if (!flow.is_protected()) return socket;
  // The kernel does not allow for ESP's overhead. With it, a segment of this size still fits IPv6's minimum
  // MTU.
  system::set_option(socket.get(), IPPROTO_TCP, TCP_MAXSEG, 1160);
  // Avoid TIME_WAIT: both ports are fixed, so the next connection needs the same pair.
  const linger abrupt{1, 0};
  setsockopt(socket.get(), SOL_SOCKET, SO_LINGER, &abrupt, sizeof abrupt);
  return socket;
}

void ConnectionManager::listen(const Flow& flow, system::EventLoop& loop) {
  const inet::Endpoint local = listeners_.local(flow);
  if (local.port == 0) return;
  const uint32_t threads = node_.streams.threads;
  const int socket = listening_.emplace_back(open_socket(flow, local, false, threads > 1)).get();
  system::checked(socket < 0 ? socket : ::listen(socket, 65535),
                  fmt::format("cannot listen on {}:{}", name(flow.transport), local.to_string()));
  if (threads > 1) steer_connections(socket, threads);
  // A new connection would acknowledge each of its first segments by itself. With this, the ACK goes with our
  // response. A TLS handshake has steps that get none.
  if (flow.transport == Transport::tcp) system::set_option(socket, IPPROTO_TCP, TCP_QUICKACK, 0);
  loop.when_readable(socket, [this, socket, flow] { accept_all(socket, flow); });
}

void ConnectionManager::accept_all(int socket, Flow flow) {
  for (int count = 0; count < 64; ++count) {
    sockaddr_storage peer{};
    socklen_t size = sizeof peer;
    system::Descriptor accepted(
        accept4(socket, reinterpret_cast<sockaddr*>(&peer), &size, SOCK_NONBLOCK | SOCK_CLOEXEC));
    if (!accepted.is_open()) return;
    flow.remote = system::endpoint_of(reinterpret_cast<sockaddr*>(&peer));
    close(flow);  // a flow has only one connection, and the newer one wins
    if (!make_room(flow)) continue;
    ssl_st* tls = flow.transport == Transport::tls ? tls_.new_server(listeners_.side(flow)) : nullptr;
    const bool added = add(flow, std::move(accepted), tls, false) != nullptr;
    counters_.add(added ? Counter::connections_accepted : Counter::connections_failed);
  }
}

// The new connection may bring an emergency call, so at either limit an old one is closed. A source that is
// at its own limit gives up one of its own. Returns false only if core connections fill the whole table.
bool ConnectionManager::make_room(const Flow& flow) {
  const bool over_quota = listeners_.side(flow) == Side::access &&
                          table_.count_from_source_of(flow) >= node_.streams.max_connections_per_source;
  if (!over_quota && table_.size() < max_connections_) return true;
  const TimePoint now = Clock::now();
  Entry* victim =
      over_quota ? table_.eviction_candidate_from_source_of(flow, now) : table_.eviction_candidate(now);
  counters_.add(victim != nullptr ? Counter::connections_evicted : Counter::connections_refused);
  if (victim != nullptr) on_closed(*victim->connection, "");
  return victim != nullptr;
}

ConnectionManager::Entry* ConnectionManager::connect(const Flow& flow, bool urgent,
                                                     std::string_view first_message) {
  if (!make_room(flow)) return nullptr;
  system::Descriptor socket =
      open_socket(flow,
                  flow.is_protected() ? listeners_.protected_client(flow)
                                      : inet::Endpoint{listeners_.local(flow).address},
                  urgent);
  const system::SocketAddress peer(flow.remote);
  if (!socket.is_open() || (::connect(socket.get(), peer.get(), peer.size()) != 0 && errno != EINPROGRESS)) {
    counters_.add(Counter::connections_failed);
    return nullptr;
  }
  ssl_st* tls =
      flow.transport == Transport::tls
          ? tls_.new_client(listeners_.side(flow), name_to_verify(flow, first_message), flow.remote.address)
          : nullptr;
  return add(flow, std::move(socket), tls, true);
}

// The name that we looked the peer up by. Else the one that the message itself has for it: in the Via of a
// response, or the Route of a request (RFC 5922 7.3). Empty if the peer is known only by its address.
std::string ConnectionManager::name_to_verify(const Flow& flow, std::string_view first_message) {
  const auto latest = snapshots_();  // a worker may already be using a newer one than snapshot_
  if (const std::string_view name = latest ? latest->name_of(flow.remote) : ""; !name.empty())
    return std::string(name);
  sent_.parse(first_message);
  const std::string_view host =
      sent_.is_response() ? sip::parse_via(sent_.first(sip::HeaderId::via)).value_or(sip::Via{}).host
                          : sip::uri_of(sent_.values(sip::HeaderId::route).next()).host;
  return std::string(!inet::Address::parse(host) && config::is_domain(host) ? host : "");
}

ConnectionManager::Entry* ConnectionManager::add(const Flow& flow, system::Descriptor socket, ssl_st* tls,
                                                 bool outgoing) {
  const Side side = listeners_.side(flow);
  if (flow.transport == Transport::tls && tls == nullptr) return nullptr;
  auto connection = std::make_unique<Connection>(shared_, flow, side, std::move(socket), tls, outgoing);
  if (!connection->is_usable()) return nullptr;
  Entry& entry = table_.add(std::move(connection), side == Side::access, Clock::now());
  size_ = table_.size();
  on_activity(*entry.connection);
  return &entry;
}

bool ConnectionManager::on_message(Connection& connection, std::string_view bytes,
                                   const sip::Message& parsed) {
  return observer_.on_message(connection.flow(), bytes, parsed);
}

void ConnectionManager::on_established(Connection& connection) {
  if (connection.is_outgoing()) counters_.add(Counter::connections_opened);
  mark_connected(connection.flow(), true);
  if (table_.find(connection.flow())->optional) observer_.on_member_connected();
  on_activity(connection);
}

void ConnectionManager::on_activity(Connection& connection) {
  table_.touch(*table_.find(connection.flow()), Clock::now());
  if (connection.deadline() != never) with_deadline_.insert(connection.flow());
}

void ConnectionManager::on_closed(Connection& connection, const std::string& cause) {
  const Flow flow = connection.flow();
  const TimePoint now = Clock::now();
  Entry& entry = *table_.find(flow);
  counters_.add(Counter::dropped_connection_backlog, connection.unsent());
  connection.take_unread([&](std::string_view bytes, const sip::Message& parsed, bool complete) {
    observer_.on_unread(flow, bytes, parsed, complete);
  });
  if (!connection.is_established() && !entry.optional) {
    counters_.add(Counter::connections_failed);
    if (!entry.access && now >= next_warning_at_) {
      next_warning_at_ = now + 10s;
      log::warning("no connection with {}: {}", flow.to_string(),
                   cause.empty() ? "the peer closed it" : cause);
    }
  }
  const bool has_emergency = entry.emergency_use.level(now) != EmergencyUse::Level::none;
  // If the connection was established, this notice is not urgent, so that it cannot overtake the responses
  // that arrived before the close.
  if (entry.last_request_sent != TimePoint{} && now - entry.last_request_sent < proxy::transaction_timeout) {
    entry.replaced_flows.push_back(flow);
    for (const Flow& lost : entry.replaced_flows)
      observer_.on_unreachable(lost, !connection.is_established(), has_emergency);
  }
  if (entry.access) observer_.on_access_closed(flow, has_emergency);
  mark_connected(flow, false);
  table_.remove(entry);
  size_ = table_.size();
}

void ConnectionManager::mark_connected(const Flow& flow, bool connected) {
  if (!snapshot_ || flow.transport != Transport::tcp || listeners_.side(flow) != Side::core) return;
  for (const routing::Snapshot::ProbeTarget& target : snapshot_->probe_targets()) {
    if (target.member->flow.remote == flow.remote) target.member->state->set_connected(connected);
  }
}

// Keeps a connection open to each member, so that no call waits for a handshake. A member whose URI names no
// transport gets a TCP connection too, for large requests.
void ConnectionManager::connect_to_members() {
  const auto latest = snapshots_();
  if (latest != std::exchange(snapshot_, latest)) reconnect_at_.clear();
  if (!snapshot_) return;
  const TimePoint now = Clock::now();
  for (const routing::Snapshot::ProbeTarget& target : snapshot_->probe_targets()) {
    const routing::Member& member = *target.member;
    const bool optional = member.may_take_tcp();
    const Flow flow{member.flow.remote, member.flow.listener,
                    optional ? Transport::tcp : member.flow.transport};
    if (target.via != nullptr || !flow.is_stream() || !listeners_.can_carry(flow) ||
        stream_thread_of(flow.remote.address, node_.streams.threads) != thread_)
      continue;
    Entry* entry = table_.find(flow);
    if (entry == nullptr && now >= reconnect_at_[flow]) {
      reconnect_at_[flow] = now + (optional ? 5s : 1s);
      entry = connect(flow, true);
      if (entry != nullptr) entry->optional = optional;
    }
    if (entry != nullptr) table_.touch(*entry, now);
    if (optional) member.state->set_connected(entry != nullptr && entry->connection->is_established());
  }
}

void ConnectionManager::close_overdue() {
  const TimePoint now = Clock::now();
  for (const Flow& flow : std::exchange(with_deadline_, {})) {
    Entry* entry = table_.find(flow);
    if (entry == nullptr || entry->connection->deadline() == never) continue;
    if (entry->connection->deadline() <= now && entry->connection->expire()) {
      on_closed(*entry->connection, "no answer in time");
    } else {
      with_deadline_.insert(flow);
    }
  }
  for (Entry* entry = table_.longest_idle();
       entry != nullptr && now - entry->last_active > node_.streams.idle_timeout;
       entry = table_.longest_idle()) {
    // No SIP message need pass while a call rings or its parties talk.
    if (entry->emergency_use.level(now) == EmergencyUse::Level::in_call) {
      table_.touch(*entry, now);
    } else {
      counters_.add(Counter::connections_timed_out);
      on_closed(*entry->connection, "");
    }
  }
}

}  // namespace sos::streams
