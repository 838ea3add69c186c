#include "dataplane/services/streams/stream_thread.h"

#include <sys/resource.h>

#include "dataplane/engine/proxy/context.h"
#include "dataplane/engine/ties.h"
#include "dataplane/engine/triage.h"
#include "system/log.h"

namespace sos::streams {
namespace {

using namespace std::chrono_literals;
using channels::Label;
using Clock = std::chrono::steady_clock;

// Bytes that may wait for one peer, for emergency messages and again for the rest.
constexpr size_t access_backlog = size_t{128} << 10;
constexpr size_t core_backlog = size_t{8} << 20;

size_t connections_allowed(size_t wanted) {
  constexpr size_t other_files = 512;
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{wanted + other_files, std::max<rlim_t>(limit.rlim_max, wanted + other_files)};
  if (limit.rlim_cur >= raised.rlim_cur || setrlimit(RLIMIT_NOFILE, &raised) == 0) return wanted;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
  const size_t allowed = limit.rlim_max - std::min<size_t>(other_files, limit.rlim_max / 2);
  log::warning("the limit on open files allows {} connections, not the {} of streams.max_connections",
               allowed, wanted);
  return allowed;
}

}  // namespace

StreamThread::StreamThread(const config::Node& node, const routing::Listeners& listeners,
                           const proxy::Key& key, services::Mailroom& mailroom, SnapshotSource snapshots,
                           const std::function<proxy::FleetKeys()>& fleet_keys)
    : node_(node),
      listeners_(listeners),
      tokens_(key),
      mailroom_(mailroom),
      snapshots_(std::move(snapshots)),
      snapshot_(snapshots_()),
      tls_(node.tls),
      max_connections_(connections_allowed(node.streams.max_connections)),
      shared_{*this, loop_.base(), counters_, node.streams.message_timeout, sip::Message()},
      schedule_retry_(loop_.timer([this] { retry(); })) {
  for (size_t listener = 0; listener < listeners.size(); ++listener) {
    const Flow tcp{{}, static_cast<uint8_t>(listener), Transport::tcp};
    listen(tcp);
    listen({{}, tcp.listener, Transport::tls});
    if (listeners[listener].ipsec && listeners.local(tcp).port != 0) listen(tcp.in_slot(Flow::accepted));
  }
  loop_.when_readable(mailroom.bell(), [this] {
    mailroom_.collect(
        [this](const Label& label, std::span<char> bytes) { send(label, channels::view_of(bytes)); });
  });
  loop_.every(100ms, [this, fleet_keys] {
    tokens_.use(fleet_keys());
    connect_to_members();
    close_overdue();
  });
  loop_.every(1s, [this] { tls_.reload_if_changed(); });
  loop_.start("sos-streams");
}

bool StreamThread::on_message(Connection& connection, std::string_view bytes, const sip::Message& parsed) {
  const Flow& flow = connection.flow();
  Label label{.flow = flow};
  size_t owner = engine::owner_of(flow.remote.address, mailroom_.workers());
  proxy::Incoming message{parsed, {}, flow, proxy::side_of(flow, listeners_, snapshot_.get())};
  if (mailroom_.workers() > 1 && (parsed.is_request() || parsed.is_response()) &&
      sip::read_envelope(parsed, message.envelope) == sip::EnvelopeFault::none) {
    if (parsed.is_request()) identify(message, tokens_);
    engine::Ties ties;
    engine::read_ties(message, listeners_, tokens_, snapshot_.get(), ties);
    owner = engine::owner_of(message, ties, mailroom_.workers());
  }
  label.urgent = engine::triage(bytes, message.side, snapshot_.get(), node_.workers) == Urgency::emergency;
  if (label.urgent) table_.find(flow)->last_emergency = Clock::now();
  if (mailroom_.to(owner).push(label, bytes)) return true;
  // Nobody would send it again, so the sender waits instead.
  paused_.push_back(flow);
  schedule_retry_(1ms);
  return false;
}

void StreamThread::send(const Label& label, std::string_view bytes) {
  Entry* entry = table_.find(label.flow);
  if (label.kind == Label::Kind::closed) return entry != nullptr ? on_closed(*entry->connection, "") : void();
  if (entry == nullptr && label.flow.is_protected()) entry = table_.find(label.flow.in_slot(Flow::accepted));
  if (entry == nullptr && label.number != 0 && label.flow.slot != Flow::accepted) {
    Flow other = label.flow;
    other.remote.port = label.number;
    entry = table_.find(other);
    if (entry == nullptr) entry = connect(other);
    const bool known = entry == nullptr || other == label.flow ||
                       std::count(entry->replaced_flows.begin(), entry->replaced_flows.end(), label.flow) > 0;
    if (!known && entry->replaced_flows.size() < 16) entry->replaced_flows.push_back(label.flow);
  }
  const bool request = !bytes.starts_with("SIP/");
  if (entry == nullptr ||
      !entry->connection->send(bytes, label.urgent, entry->access ? access_backlog : core_backlog)) {
    counters_.add(Counter::dropped_connection_backlog);
    // A full backlog of ordinary messages says nothing of the emergency requests on the same connection.
    if (request && (entry == nullptr || label.urgent))
      notify(Label::Kind::unreachable, label.flow, label.urgent);
    return;
  }
  const TimePoint now = Clock::now();
  if (request) entry->last_request_sent = now;
  if (label.urgent) entry->last_emergency = now;
  table_.touch(*entry, now);
}

// Any worker may have requests on a core flow; only its owner has on a phone's.
void StreamThread::notify(Label::Kind kind, const Flow& flow, bool urgent) {
  const size_t owner = engine::owner_of(flow.remote.address, mailroom_.workers());
  for (size_t worker = 0; worker < mailroom_.workers(); ++worker) {
    const Label label{kind, urgent, 0, flow};
    if ((proxy::side_of(flow, listeners_, snapshot_.get()) == Side::access && worker != owner) ||
        mailroom_.to(worker).push(label))
      continue;
    if (notices_.size() < 2 * max_connections_) notices_.push_back({worker, label});
    schedule_retry_(1ms);
  }
}

void StreamThread::retry() {
  while (!notices_.empty() && mailroom_.to(notices_.front().worker).push(notices_.front().label))
    notices_.pop_front();
  if (!notices_.empty()) schedule_retry_(1ms);
  for (const Flow& flow : std::exchange(paused_, {})) {
    if (Entry* entry = table_.find(flow)) entry->connection->resume();
  }
}

}  // namespace sos::streams
