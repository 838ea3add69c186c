#include "dataplane/services/streams/stream_thread.h"

#include <utility>

#include "dataplane/engine/triage.h"

namespace sos::streams {

using namespace std::chrono_literals;

StreamThread::StreamThread(const config::Node& node, size_t number, const routing::Listeners& listeners,
                           const proxy::Key& key, services::StreamChannels& channels,
                           SnapshotSource snapshots, const std::function<proxy::FleetKeys()>& fleet_keys)
    : node_{listeners, proxy::Tokens(key), node.workers + number},
      dispatcher_(node_, node.workers),
      channels_(channels),
      connections_(node, number, listeners, std::move(snapshots), loop_, *this, counters_),
      schedule_retry_(loop_.timer([this] { retry(); })) {
  // Enough for every connection to close at once, and for some to leave messages behind.
  const size_t max_waiting_bytes = 256 * connections_.capacity() + (size_t{16} << 20);
  for (size_t worker = 0; worker < channels.workers(); ++worker)
    feeds_.emplace_back(channels.to_worker(worker), max_waiting_bytes, counters_);
  loop_.when_readable(channels.descriptor(), [this] {
    channels_.drain([this](const auto& message, std::span<char> bytes) { this->handle(message, bytes); });
    connections_.end_sending();
  });
  loop_.every(100ms, [this, fleet_keys] {
    node_.tokens.use(fleet_keys());
    connections_.maintain();
  });
  loop_.start(number == 0 ? "sos-streams" : "sos-streams-" + std::to_string(number));
}

void StreamThread::handle(const services::SendOnStream& message, std::span<char> bytes) {
  connections_.send(message, channels::view_of(bytes));
}

void StreamThread::handle(const services::CloseConnection& message, std::span<char> /*bytes*/) {
  connections_.close(message.flow);
}

bool StreamThread::on_message(const Flow& flow, std::string_view bytes, const sip::Message& parsed) {
  dispatcher_.use(connections_.snapshot());
  const size_t worker = dispatcher_.owner_of(parsed, flow);
  const bool urgent = is_urgent(flow, bytes);
  if (urgent) connections_.note_emergency(flow, parsed);
  if (feeds_[worker].offer({flow, urgent}, bytes)) return true;
  // Nothing is retransmitted over a connection, so we stop reading instead of dropping the message.
  paused_.push_back(flow);
  schedule_retry_(1ms);
  return false;
}

// An emergency request is passed on even if it was cut short, so that it gets a response and a record.
void StreamThread::on_unread(const Flow& flow, std::string_view bytes, const sip::Message& parsed,
                             bool complete) {
  dispatcher_.use(connections_.snapshot());
  if (!complete && !is_urgent(flow, bytes)) return;
  // It is not marked urgent, which would let it overtake the close of an earlier connection.
  post(dispatcher_.owner_of(parsed, flow), services::ReceivedOnStream{flow, false}, bytes);
}

bool StreamThread::is_urgent(const Flow& flow, std::string_view bytes) const {
  return engine::triage(bytes, node_.side(flow), node_.snapshot, node_.worker) == Urgency::emergency;
}

void StreamThread::on_unreachable(const Flow& flow, bool urgent, bool has_emergency) {
  notify(flow, services::Unreachable{flow, urgent}, has_emergency);
}

void StreamThread::on_access_closed(const Flow& flow, bool has_emergency) {
  notify(flow, services::ConnectionClosed{flow}, has_emergency);
}

void StreamThread::on_member_connected() {
  channels_.to_worker(engine::probing_worker).push(services::MemberConnected{});
}

// Every worker is told about a core flow, since any may have sent requests on it. Only the phone's own worker
// is told about an access flow, unless an emergency call may have come to it from another worker's address.
void StreamThread::notify(const Flow& flow, const WorkerFeed::Notice& notice, bool has_emergency) {
  const size_t owner = owner_of(flow.remote.address, channels_.workers());
  dispatcher_.use(connections_.snapshot());
  const bool only_owner = node_.side(flow) == Side::access && !has_emergency;
  for (size_t worker = 0; worker < channels_.workers(); ++worker) {
    if (!only_owner || worker == owner) post(worker, notice);
  }
}

void StreamThread::post(size_t worker, const WorkerFeed::Notice& notice, std::string_view payload) {
  feeds_[worker].post(notice, payload);
  if (feeds_[worker].is_waiting()) schedule_retry_(1ms);
}

void StreamThread::retry() {
  for (WorkerFeed& feed : feeds_) {
    feed.retry();
    if (feed.is_waiting()) schedule_retry_(1ms);
  }
  for (const Flow& flow : std::exchange(paused_, {})) connections_.resume(flow);
}

}  // namespace sos::streams
