#include "bench/load/wire.h"

#include <fmt/core.h>
#include <rte_dev.h>
#include <rte_errno.h>
#include <rte_ethdev.h>

#include <chrono>

#include "parsers/text/ascii.h"

namespace sos::bench {
namespace {

constexpr uint16_t burst = 64;
constexpr uint8_t arp_request = 1, arp_reply = 2;

}  // namespace

Wire::Wire(const std::string& device, const inet::Address& own, const inet::Address& router)
    : own_(own), router_(router) {
  const auto check = [&](int result) {
    if (result < 0) throw std::runtime_error(fmt::format("cannot use {}: {}", device, rte_strerror(-result)));
  };
  check(rte_dev_probe(device.c_str()));
  check(rte_eth_dev_get_port_by_name(std::string(text::before<','>(device)).c_str(), &port_));
  // A MAC address for each port, since a packet socket hears every interface until it is bound.
  link_.source.back() = static_cast<uint8_t>(port_);
  pool_ = rte_pktmbuf_pool_create(fmt::format("load{}", port_).c_str(), 8191, 256, 0,
                                  RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
  check(pool_ != nullptr ? 0 : -rte_errno);
  const rte_eth_conf settings{};
  check(rte_eth_dev_configure(port_, 1, 1, &settings));
  check(rte_eth_rx_queue_setup(port_, 0, 2048, static_cast<unsigned>(SOCKET_ID_ANY), nullptr, pool_));
  check(rte_eth_tx_queue_setup(port_, 0, 2048, static_cast<unsigned>(SOCKET_ID_ANY), nullptr));
  check(rte_eth_dev_start(port_));
  rte_eth_promiscuous_enable(port_);
}

Wire::~Wire() {
  rte_eth_dev_stop(port_);
  rte_eth_dev_close(port_);
}

char* Wire::new_frame() {
  if (queue_.size() == burst) flush();
  rte_mbuf* buffer = rte_pktmbuf_alloc(pool_);
  if (buffer == nullptr) throw std::runtime_error("the generator has run out of packet buffers");
  queue_.push_back(buffer);
  return rte_pktmbuf_mtod(buffer, char*);
}

void Wire::end_frame(size_t size) { rte_pktmbuf_append(queue_.back(), static_cast<uint16_t>(size)); }

void Wire::send(const inet::Endpoint& from, std::string_view bytes) {
  const packets::UdpDatagram datagram{from, {router_, 5060}, bytes};
  send(packets::FrameWriter(link_, datagram, static_cast<uint32_t>(from.hash(bytes.size()))));
}

void Wire::send(const packets::IpPacket& packet) {
  send(packets::FrameWriter(link_, packet, static_cast<uint32_t>(packet.payload.size())));
}

void Wire::send(const packets::FrameWriter& writer) {
  for (size_t index = 0; index < writer.frame_count(); ++index) end_frame(writer.write(index, new_frame()));
}

// A full memif port refuses frames, where a wire would lose them. Retry briefly, then drop them as a wire
// would.
void Wire::flush() {
  if (queue_.empty()) return;
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::milliseconds(20);
  size_t sent = 0;
  do {
    sent += rte_eth_tx_burst(port_, 0, queue_.data() + sent, static_cast<uint16_t>(queue_.size() - sent));
  } while (sent < queue_.size() && std::chrono::steady_clock::now() < deadline);
  rte_pktmbuf_free_bulk(queue_.data() + sent, static_cast<unsigned>(queue_.size() - sent));
  unsent_ += queue_.size() - sent;
  queue_.clear();
}

void Wire::send_arp(uint8_t operation, const inet::Address& sender, const packets::Mac& to) {
  std::array<uint8_t, 46> arp{0, 1, 8, 0, 6, 4, 0, operation};
  std::memcpy(&arp[8], link_.source.data(), 6);
  std::memcpy(&arp[14], sender.bytes().data(), 4);
  std::memcpy(&arp[18], to.data(), 6);
  std::memcpy(&arp[24], router_.bytes().data(), 4);
  char* frame = new_frame();
  const size_t header = packets::write_ethernet(to, link_.source, 0, packets::ether_type::arp, frame);
  std::memcpy(frame + header, arp.data(), arp.size());
  end_frame(header + arp.size());
}

void Wire::ask_for_router() { send_arp(arp_request, own_, {0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}); }

void Wire::on_arp(std::string_view arp) {
  if (arp.size() < 28 || inet::Address::from_bytes(&arp[14], 4) != router_) return;
  std::memcpy(link_.destination.data(), &arp[8], 6);
  if (arp[7] == arp_request && inet::Address::from_bytes(&arp[24], 4) == own_)
    send_arp(arp_reply, own_, link_.destination);
}

size_t Wire::poll(const std::function<void(const packets::UdpDatagram&)>& handle) {
  std::array<rte_mbuf*, burst> frames;
  const uint16_t count = rte_eth_rx_burst(port_, 0, frames.data(), burst);
  for (const rte_mbuf* buffer : std::span(frames).first(count)) {
    const auto frame = packets::read_ethernet({rte_pktmbuf_mtod(buffer, const char*), buffer->data_len});
    if (frame && frame->type == packets::ether_type::arp) on_arp(frame->payload);
    if (!frame || frame->type != packets::ether_type::ipv4 || frame->destination != link_.source) continue;
    packets::IpPacket packet;
    packets::UdpDatagram datagram;
    const bool is_ip = packets::read_ip(frame->payload, packet) == packets::PacketFault::none &&
                       (packet.protocol != packets::protocol::esp || (open_esp && open_esp(packet)));
    if (is_ip && packet.protocol != packets::protocol::udp) continue;
    if (is_ip && !packet.fragment &&
        packets::read_udp(packet, packets::ChecksumPolicy::may_be_unfinished, datagram) ==
            packets::PacketFault::none) {
      handle(datagram);
    } else {
      ++damaged_;
    }
  }
  rte_pktmbuf_free_bulk(frames.data(), count);
  return count;
}

}  // namespace sos::bench
