#include "dataplane/services/streams/stream_thread.h"

#include <utility>

#include "dataplane/engine/triage.h"

namespace sos::streams {

using namespace std::chrono_literals;

StreamThread::StreamThread(const config::Node& node, const routing::Listeners& listeners,
                           const proxy::Key& key, services::StreamChannels& channels,
                           SnapshotSource snapshots, const std::function<proxy::FleetKeys()>& fleet_keys)
    : node_{listeners, proxy::Tokens(key), node.workers},
      dispatcher_(node_, node.workers),
      channels_(channels),
      connections_(node, listeners, std::move(snapshots), loop_, *this, counters_),
      schedule_retry_(loop_.timer([this] { retry(); })) {
  loop_.when_readable(channels.descriptor(), [this] {
    channels_.drain([this](const auto& message, std::span<char> bytes) { this->handle(message, bytes); });
  });
  loop_.every(100ms, [this, fleet_keys] {
    node_.tokens.use(fleet_keys());
    connections_.maintain();
  });
  loop_.start("sos-streams");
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
  const bool urgent =
      engine::triage(bytes, node_.side(flow), node_.snapshot, node_.worker) == Urgency::emergency;
  if (urgent) connections_.note_emergency(flow);
  if (channels_.to_worker(worker).push(services::ReceivedOnStream{flow, urgent}, bytes)) return true;
  // Nothing is retransmitted over a connection, so we stop reading instead of dropping the message.
  paused_.push_back(flow);
  schedule_retry_(1ms);
  return false;
}

void StreamThread::on_unreachable(const Flow& flow, bool urgent) {
  notify(flow, services::Unreachable{flow, urgent});
}

void StreamThread::on_phone_tls_closed(const Flow& flow) { notify(flow, services::ConnectionClosed{flow}); }

// Every worker is told about a core flow, since any may have sent requests on it. Only the phone's own worker
// is told about an access flow.
void StreamThread::notify(const Flow& flow, const Notice& notice) {
  const size_t owner = engine::owner_of(flow.remote.address, channels_.workers());
  dispatcher_.use(connections_.snapshot());
  const bool only_owner = node_.side(flow) == Side::access;
  for (size_t worker = 0; worker < channels_.workers(); ++worker) {
    if ((only_owner && worker != owner) || push(worker, notice)) continue;
    if (pending_notices_.size() < 2 * connections_.capacity()) pending_notices_.push_back({worker, notice});
    schedule_retry_(1ms);
  }
}

bool StreamThread::push(size_t worker, const Notice& notice) {
  return std::visit([&](const auto& message) { return channels_.to_worker(worker).push(message); }, notice);
}

void StreamThread::retry() {
  while (!pending_notices_.empty() && push(pending_notices_.front().worker, pending_notices_.front().notice))
    pending_notices_.pop_front();
  if (!pending_notices_.empty()) schedule_retry_(1ms);
  for (const Flow& flow : std::exchange(paused_, {})) connections_.resume(flow);
}

}  // namespace sos::streams
