#include "dataplane/workers/egress.h"

#include <rte_ethdev.h>

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstring>
#include <random>
#include <string_view>

#include "dataplane/base/tables/packing.h"
#include "dataplane/services/kernel/kernel_path.h"
#include "dataplane/workers/bond.h"

namespace sos::workers {
namespace {

char* bytes_of(rte_mbuf* buffer) { return rte_pktmbuf_mtod(buffer, char*); }

void set_size(rte_mbuf* buffer, size_t size) {
  buffer->data_len = static_cast<uint16_t>(size);
  buffer->pkt_len = static_cast<uint32_t>(size);
}

void ask_for_checksums(rte_mbuf* buffer, const packets::Link& link, size_t ip_header_size) {
  buffer->tx_offload =
      rte_mbuf_tx_offload(packets::ethernet_header_size + (link.vlan != 0 ? packets::vlan_tag_size : 0),
                          ip_header_size, 0, 0, 0, 0, 0);
  buffer->ol_flags =
      RTE_MBUF_F_TX_UDP_CKSUM |
      (ip_header_size == 20 ? RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_IP_CKSUM : RTE_MBUF_F_TX_IPV6);
}

}  // namespace

Egress::Egress(SharedResources& shared, size_t worker, Counters& counters)
    : shared_(shared),
      worker_(worker),
      counters_(counters),
      next_id_(std::random_device()()),
      queues_(shared.devices.size()),
      kernel_(shared.kernel, worker),
      names_(shared.names, worker),
      lost_(shared.lost, worker),
      policy_(shared.policy, worker) {
  for (services::StreamChannels& channels : shared.streams) streams_.emplace_back(channels, worker);
  for (size_t device = 0; device < queues_.size(); ++device) {
    if (worker == kernel::transmitting_worker && is_bond(shared.devices[device].id()))
      queues_[device].next_idle_call = {};
  }
}

Egress::~Egress() {
  for (Queue& queue : queues_) rte_pktmbuf_free_bulk(queue.frames.data(), queue.size);
}

void Egress::begin_turn(TimePoint now) {
  now_ = now;
  next_hops_ = shared_.next_hops.read();
  trace_filter_ = shared_.trace_filter.read();
}

void Egress::end_turn() {
  for (size_t device = 0; device < queues_.size(); ++device) flush(device);
  kernel_.wake_if_needed();
  for (auto& thread : streams_) thread.wake_if_needed();
  names_.wake_if_needed();
  lost_.wake_if_needed();
  policy_.wake_if_needed();
}

// Frames that the device does not accept now stay queued for the next turn.
void Egress::flush(size_t device) {
  Queue& queue = queues_[device];
  if (queue.size == 0 && now_ < queue.next_idle_call) return;
  if (queue.next_idle_call != never) queue.next_idle_call = now_ + std::chrono::milliseconds(20);
  const uint16_t sent = rte_eth_tx_burst(shared_.devices[device].id(), static_cast<uint16_t>(worker_),
                                         queue.frames.data(), queue.size);
  std::copy(queue.frames.begin() + sent, queue.frames.begin() + queue.size, queue.frames.begin());
  queue.size = static_cast<uint16_t>(queue.size - sent);
  counters_.add(Counter::packets_sent, sent);
}

// Appends an empty mbuf to the device's queue, for the caller to fill. Returns null if there is no room.
rte_mbuf* Egress::enqueue(size_t device, bool urgent) {
  Queue& queue = queues_[device];
  if (queue.size % 64 == 0) flush(device);
  if (queue.size >= (urgent ? Queue::capacity : Queue::ordinary_share)) {
    counters_.add(Counter::dropped_transmit_full);
    return nullptr;
  }
  rte_mbuf* buffer = rte_pktmbuf_alloc(shared_.devices[device].pool());
  if (buffer == nullptr) {
    counters_.add(Counter::dropped_no_buffer);
    return nullptr;
  }
  return queue.frames[queue.size++] = buffer;
}

template <class Content, class SlowPath>
bool Egress::transmit(const Content& content, const inet::Endpoint& destination, uint8_t listener,
                      const SlowPath& slow_path) {
  using Kind = packets::NextHopTable::NextHop::Kind;
  const bool urgent = slow_path.urgent;
  const size_t port_number = shared_.listeners[listener].mirror;
  const packets::NextHopTable::NextHop next_hop = (*next_hops_)[port_number].find(destination);
  if (next_hop.kind == Kind::refused) {
    counters_.add(Counter::dropped_no_route);
    return false;
  }
  if (next_hop.kind == Kind::unknown) slow_path_.note(destination.address, now_);
  // Keep to the slow path while earlier datagrams to this destination may still be in it. Otherwise a 200
  // could overtake its 180.
  if (next_hop.kind == Kind::unknown ||
      slow_path_.keeps_to_it(destination.address, now_, [this] { return kernel_is_busy(); })) {
    counters_.add(Counter::datagrams_through_kernel);
    count_if_dropped(kernel_.push(slow_path, content.payload));
    return true;
  }
  const Port& port = shared_.ports[port_number];
  const Device& device = shared_.devices[port.device];
  const bool has_queue = worker_ < device.queues();
  const packets::Link link{
      device.mac(),
      next_hop.mac,
      has_queue ? port.tag(urgent) : uint16_t{0},
      path_mtus_.limit(destination.address, std::min<size_t>(next_hop.mtu, port.mtu), now_),
      has_queue && device.offloads_checksums(),
      shared_.node.dscp.of(urgent)};
  const packets::FrameWriter writer(
      link, content, ++next_id_ * std::bit_ceil(shared_.node.workers) + static_cast<uint32_t>(worker_));
  if (writer.frame_count() > 1) counters_.add(Counter::datagrams_fragmented);
  if (!has_queue) send_by_other_worker(port_number, writer, urgent);
  for (size_t index = 0; has_queue && index < writer.frame_count(); ++index) {
    rte_mbuf* buffer = enqueue(port.device, urgent);
    if (buffer == nullptr) break;
    set_size(buffer, writer.write(index, bytes_of(buffer)));
    if (writer.is_offloaded()) ask_for_checksums(buffer, link, writer.ip_header_size());
  }
  return true;
}

void Egress::send(const output::Outgoing& message) {
  const Flow& flow = message.flow;
  if (is_tracing()) trace(services::TracedSip::Direction::sent, flow, message.bytes, message.emergency);
  if (flow.is_stream()) {
    // The kernel would take a blackholed peer to be on the link, since our sockets are bound to it.
    const auto& listener = shared_.listeners[flow.listener];
    if (listener.side == config::Side::core && (*next_hops_)[listener.mirror].find(flow.remote).kind ==
                                                   packets::NextHopTable::NextHop::Kind::refused) {
      counters_.add(Counter::dropped_no_route);
      return report_unreachable(message);
    }
    count_if_dropped(stream_thread_for(flow).push(
        services::SendOnStream{flow, message.reconnect_port, message.emergency}, message.bytes));
  } else if (!flow.is_protected()) {
    const packets::UdpDatagram datagram{shared_.listeners.local(flow), flow.remote, message.bytes};
    if (!transmit(datagram, flow.remote, flow.listener, services::SendUdp{flow, message.emergency}))
      report_unreachable(message);
  } else if (const auto packet = esp_->seal_datagram(flow, message.bytes, message.emergency, now_)) {
    send_esp(*packet, flow.listener, message.emergency);
  }
}

// The engine is in the middle of this message, so it gets the news by way of the kernel thread.
void Egress::report_unreachable(const output::Outgoing& message) {
  if (!message.bytes.starts_with("SIP/"))
    count_if_dropped(kernel_.push(services::Unreachable{message.flow, message.emergency}));
}

void Egress::send_segment(uint8_t listener, std::string_view ip, bool urgent) {
  packets::IpPacket packet;
  packets::read_ip(ip, packet);
  if (const ipsec::Association* association = esp_->seal_segment(packet, listener, now_))
    send_esp(packet, listener, urgent || association->sos);
}

void Egress::send_esp(const packets::IpPacket& packet, uint8_t listener, bool urgent) {
  transmit(packet, {packet.destination}, listener, services::SendEsp{packet.destination, listener, urgent});
}

bool Egress::kernel_is_busy() const {
  return !shared_.kernel.from_worker(worker_).empty() ||
         !shared_.kernel.to_worker(kernel::transmitting_worker).empty();
}

void Egress::send_by_other_worker(size_t port, const packets::FrameWriter& writer, bool urgent) {
  services::WorkerChannel& channel = shared_.between(worker_, kernel::transmitting_worker);
  for (size_t index = 0; index < writer.frame_count(); ++index) {
    const size_t size = writer.write(index, spare_frame_.data());
    count_if_dropped(
        channel.push(services::Frame{static_cast<uint16_t>(port), urgent}, {spare_frame_.data(), size}));
  }
}

void Egress::send_frame(size_t port_number, std::string_view frame, bool urgent) {
  const Port& port = shared_.ports[port_number];
  if (frame.size() > packets::ethernet_header_size + packets::vlan_tag_size + port.mtu)
    return counters_.add(Counter::dropped_too_large);
  rte_mbuf* buffer = enqueue(port.device, urgent);
  if (buffer == nullptr) return;
  std::array<packets::Mac, 2> addresses;
  std::memcpy(addresses.data(), frame.data(), sizeof addresses);
  const size_t header = packets::write_ethernet(addresses[0], addresses[1], port.tag(urgent),
                                                packets::word_at(frame, 12), bytes_of(buffer));
  set_size(buffer,
           header + frame.copy(bytes_of(buffer) + header, frame.size(), packets::ethernet_header_size));
}

void Egress::to_kernel(size_t port, std::string_view header, std::string_view payload, bool urgent) {
  counters_.add(Counter::packets_to_kernel);
  count_if_dropped(kernel_.push(services::Frame{static_cast<uint16_t>(port), urgent}, header, payload));
}

void Egress::hand_over(size_t worker, const Flow& flow, std::string_view bytes, bool emergency) {
  count_if_dropped(shared_.between(worker_, worker).push(services::HandedOverSip{flow, emergency}, bytes));
}

void Egress::hand_over_esp(size_t worker, const inet::Address& source, uint8_t listener,
                           std::string_view esp) {
  counters_.add(Counter::handed_over);
  const services::HandedOverEsp message{source, listener, packets::EspProcessor::claims_emergency(esp)};
  count_if_dropped(shared_.between(worker_, worker).push(message, esp));
}

void Egress::record(const output::Outcome& outcome) {
  records::pack(outcome, packed_);
  if (!shared_.outcomes.push(worker_, records::is_failure(outcome), packed_.view()))
    counters_.add(Counter::records_lost);
}

void Egress::confirm(const output::Confirmation& confirmation) {
  records::pack(confirmation, packed_);
  if (!shared_.outcomes.push(worker_, records::is_failure(confirmation), packed_.view()))
    counters_.add(Counter::records_lost);
}

void Egress::trace(services::TracedSip::Direction direction, const Flow& flow, std::string_view bytes,
                   bool emergency) {
  if (!trace_filter_->wants(bytes, flow.remote.address, emergency)) return;
  if (!shared_.traces[worker_].push({std::chrono::steady_clock::now(), flow, direction, emergency}, bytes))
    counters_.add(Counter::traces_lost);
}

void Egress::want_name(std::string_view key) { count_if_dropped(names_.push(services::ResolveName{}, key)); }

bool Egress::ask_lost(const output::LostQuestion& question) {
  tables::Packer packer;
  packer(question.server, question.service);
  const services::LostQuestion message{question.transaction, static_cast<uint16_t>(worker_)};
  return !packer.bytes().empty() && lost_.push(message, packer.bytes(), question.location);
}

bool Egress::ask_policy(const output::PolicyRequest& request) {
  tables::Packer packer;
  output::policy_request_fields(packer, request);
  return !packer.bytes().empty() && policy_.push(services::PolicyQuestion{request.interface}, packer.bytes());
}

void Egress::record_session(const output::SessionReport& report) {
  records::pack(report, packed_);
  if (!shared_.outcomes.push(worker_, false, packed_.view())) counters_.add(Counter::records_lost);
}

void Egress::disconnect(const Flow& flow) {
  count_if_dropped(stream_thread_for(flow).push(services::CloseConnection{flow}));
}

void Egress::save(const output::SavedState& state) {
  if (!shared_.state_changes.push(worker_, state)) counters_.add(Counter::state_not_saved);
}

void Egress::count_if_dropped(bool pushed) {
  if (!pushed) counters_.add(Counter::dropped_ring_full);
}

}  // namespace sos::workers
