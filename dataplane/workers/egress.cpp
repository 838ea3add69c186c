#include "dataplane/workers/egress.h"

#include <rte_ethdev.h>

#include <random>

#include "dataplane/base/tables/packing.h"
#include "dataplane/services/journal/format.h"
#include "dataplane/services/kernel/kernel_path.h"

namespace sos::workers {
namespace {

using channels::Label;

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
      kernel_{shared.kernel},
      streams_{shared.streams},
      housekeeping_{shared.housekeeping},
      lost_{shared.lost} {}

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
  for (Mail* mail : {&kernel_, &streams_, &housekeeping_, &lost_}) {
    if (std::exchange(mail->waiting, false)) mail->room.ring();
  }
}

// What the device does not take now waits for the next turn.
void Egress::flush(size_t device) {
  Queue& queue = queues_[device];
  if (queue.size == 0) return;
  const uint16_t sent = rte_eth_tx_burst(shared_.devices[device].id(), static_cast<uint16_t>(worker_),
                                         queue.frames.data(), queue.size);
  std::copy(queue.frames.begin() + sent, queue.frames.begin() + queue.size, queue.frames.begin());
  queue.size = static_cast<uint16_t>(queue.size - sent);
  counters_.add(Counter::packets_sent, sent);
}

// A buffer that is already in the queue, for the caller to fill; null if there is no room.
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

template <class Content>
void Egress::transmit(const Label& label, const Content& content) {
  const inet::Address& destination = label.flow.remote.address;
  const size_t port_number = shared_.listeners[label.flow.listener].mirror;
  const auto next_hop = (*next_hops_)[port_number].find(destination);
  if (!next_hop) slow_path_.note(destination, now_);
  // While earlier ones may still be on their way through the kernel, a 200 must not overtake its 180.
  if (!next_hop || (slow_path_.is_recent(destination, now_) && kernel_is_busy())) {
    counters_.add(Counter::datagrams_through_kernel);
    return count_if_dropped(post(kernel_, label, content.payload));
  }
  const Port& port = shared_.ports[port_number];
  const Device& device = shared_.devices[port.device];
  const bool has_queue = worker_ < device.queues();
  const packets::Link link{device.mac(), next_hop->mac, has_queue ? port.vlan : uint16_t{0},
                           path_mtus_.limit(destination, std::min<size_t>(next_hop->mtu, port.mtu), now_),
                           has_queue && device.offloads_checksums()};
  const packets::FrameWriter writer(
      link, content, ++next_id_ * std::bit_ceil(shared_.node.workers) + static_cast<uint32_t>(worker_));
  if (writer.frame_count() > 1) counters_.add(Counter::datagrams_fragmented);
  if (!has_queue) return send_by_other_worker(port_number, writer, label.urgent);
  for (size_t index = 0; index < writer.frame_count(); ++index) {
    rte_mbuf* buffer = enqueue(port.device, label.urgent);
    if (buffer == nullptr) return;
    set_size(buffer, writer.write(index, bytes_of(buffer)));
    if (writer.is_offloaded()) ask_for_checksums(buffer, link, writer.ip_header_size());
  }
}

void Egress::send(const output::Outgoing& message) {
  const Flow& flow = message.flow;
  if (is_tracing()) trace(Label::Kind::sent, flow, message.bytes, message.emergency);
  if (flow.is_stream()) {
    count_if_dropped(
        post(streams_, {Label::Kind::sip, message.emergency, message.reconnect_port, flow}, message.bytes));
  } else if (!flow.is_protected()) {
    transmit({Label::Kind::sip, message.emergency, 0, flow},
             packets::UdpDatagram{shared_.listeners.local(flow), flow.remote, message.bytes});
  } else if (const auto packet = esp_->seal_datagram(flow, message.bytes, message.emergency, now_)) {
    send_esp(*packet, flow.listener, message.emergency);
  }
}

void Egress::send_segment(uint8_t listener, std::string_view ip) {
  packets::IpPacket packet;
  packets::read_ip(ip, packet);
  if (const ipsec::Association* association = esp_->seal_segment(packet, listener, now_))
    send_esp(packet, listener, association->sos);
}

void Egress::send_esp(const packets::IpPacket& packet, uint8_t listener, bool urgent) {
  transmit({Label::Kind::esp, urgent, 0, {{packet.destination}, listener}}, packet);
}

bool Egress::kernel_is_busy() const {
  return !shared_.kernel.from(worker_).empty() || !shared_.kernel.to(kernel::transmitting_worker).empty();
}

void Egress::send_by_other_worker(size_t port, const packets::FrameWriter& writer, bool urgent) {
  channels::Channel& channel = shared_.between(worker_, kernel::transmitting_worker);
  for (size_t index = 0; index < writer.frame_count(); ++index) {
    const size_t size = writer.write(index, spare_frame_.data());
    count_if_dropped(
        channel.push({Label::Kind::frame, urgent, static_cast<uint16_t>(port)}, {spare_frame_.data(), size}));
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
  const size_t header = packets::write_ethernet(addresses[0], addresses[1], port.vlan,
                                                packets::word_at(frame, 12), bytes_of(buffer));
  set_size(buffer,
           header + frame.copy(bytes_of(buffer) + header, frame.size(), packets::ethernet_header_size));
}

void Egress::to_kernel(size_t port, std::string_view header, std::string_view payload, bool urgent) {
  counters_.add(Counter::packets_to_kernel);
  count_if_dropped(post(kernel_, {Label::Kind::frame, urgent, static_cast<uint16_t>(port)}, header, payload));
}

void Egress::hand_over(size_t worker, const Flow& flow, std::string_view bytes, bool emergency) {
  count_if_dropped(shared_.between(worker_, worker).push({Label::Kind::sip, emergency, 1, flow}, bytes));
}

void Egress::hand_over_esp(size_t worker, const Flow& from, std::string_view esp) {
  counters_.add(Counter::handed_over);
  count_if_dropped(shared_.between(worker_, worker)
                       .push({Label::Kind::esp, packets::EspProcessor::claims_emergency(esp), 0, from}, esp));
}

void Egress::tell_other_workers(const Label& label) {
  for (size_t other = 0; other < shared_.node.workers; ++other) {
    if (other != worker_) count_if_dropped(shared_.between(worker_, other).push(label));
  }
}

void Egress::record(const output::Outcome& outcome) {
  records::pack(outcome, packed_);
  if (!shared_.outcomes[worker_].push({.urgent = outcome.result != output::Outcome::Result::answered},
                                      packed_.view()))
    counters_.add(Counter::records_lost);
}

void Egress::trace(Label::Kind way, const Flow& flow, std::string_view bytes, bool emergency) {
  if (!trace_filter_->wants(bytes, flow.remote.address, emergency)) return;
  const TimePoint at = std::chrono::steady_clock::now();
  if (!shared_.traced[worker_].push({way, emergency, 0, flow},
                                    {reinterpret_cast<const char*>(&at), sizeof at}, bytes))
    counters_.add(Counter::traces_lost);
}

void Egress::want_name(std::string_view key) { post(housekeeping_, {Label::Kind::name}, key); }

bool Egress::ask_lost(const output::LostQuestion& question) {
  tables::Packer packer;
  packer(question.transaction, question.server, question.service);
  return !packer.bytes().empty() && post(lost_, {Label::Kind::lost, true, static_cast<uint16_t>(worker_)},
                                         packer.bytes(), question.location);
}

void Egress::disconnect(const Flow& flow) {
  count_if_dropped(post(streams_, {Label::Kind::closed, false, 0, flow}, ""));
}

void Egress::save(const output::SavedState& kept) {
  const journal::ChangeHead head = journal::head_of(kept);
  if (!shared_.kept[worker_].push({Label::Kind::kept}, {head.data(), head.size()}, kept.bytes))
    counters_.add(Counter::state_not_saved);
}

bool Egress::post(Mail& mail, const Label& label, std::string_view first, std::string_view second) {
  mail.waiting = true;
  return mail.room.from(worker_).push(label, first, second);
}

void Egress::count_if_dropped(bool pushed) {
  if (!pushed) counters_.add(Counter::dropped_ring_full);
}

}  // namespace sos::workers
