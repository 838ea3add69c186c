#include "control/capture/reader.h"

#include <pcap/pcap.h>

#include <filesystem>
#include <fstream>
#include <memory>

#include "control/capture/pcapng_reader.h"
#include "control/capture/sngrep_text.h"
#include "control/capture/tcp_stream.h"
#include "dataplane/packets/reassembler.h"

namespace sos::capture {
namespace {

using packets::byte_at;
using packets::word_at;

constexpr uint8_t esp = 50;
constexpr uint16_t gtp_u_port = 2152;

// Returns the frame's IP packet: an empty view if it holds none, and nullopt if the link type is unknown.
std::optional<std::string_view> behind_link_header(int link_type, std::string_view frame) {
  constexpr int raw_in_a_file = 101;
  if (link_type == DLT_RAW || link_type == raw_in_a_file || link_type == DLT_IPV4 || link_type == DLT_IPV6)
    return frame;
  if (link_type == DLT_NULL || link_type == DLT_LOOP) return text::from(frame, 4);
  if (link_type != DLT_EN10MB && link_type != DLT_LINUX_SLL && link_type != DLT_LINUX_SLL2)
    return std::nullopt;
  size_t size = link_type == DLT_EN10MB ? 14 : link_type == DLT_LINUX_SLL ? 16 : 20;
  if (frame.size() < size) return "";
  uint16_t type = word_at(frame, link_type == DLT_LINUX_SLL2 ? 0 : size - 2);
  for (; (type == packets::ether_type::vlan || type == 0x88A8) && frame.size() >= size + 4; size += 4)
    type = word_at(frame, size + 2);
  return type == packets::ether_type::ipv4 || type == packets::ether_type::ipv6 ? frame.substr(size) : "";
}

// The packet in a G-PDU (TS 29.281 5.1); empty for anything else.
std::string_view behind_gtp_header(std::string_view pdu) {
  if (pdu.size() < 12 || (byte_at(pdu, 0) & 0xF0) != 0x30 || byte_at(pdu, 1) != 0xFF) return "";
  size_t size = (byte_at(pdu, 0) & 7) != 0 ? 12 : 8;
  while ((byte_at(pdu, 0) & 4) != 0 && size < pdu.size() && byte_at(pdu, size - 1) != 0 &&
         byte_at(pdu, size) != 0)
    size += size_t{byte_at(pdu, size)} * 4;
  return text::from(pdu, size);
}

// Replaces an unencrypted ESP packet by its payload. The ESP header does not say whether it is encrypted, so
// this tries each IV and ICV length until the trailer and the UDP or TCP header are plausible.
bool unwrap_null_esp(packets::IpPacket& packet) {
  for (const auto& [iv, icv] : {std::pair<size_t, size_t>{0, 12}, {0, 16}, {8, 16}}) {
    if (packet.payload.size() < 8 + iv + packets::udp_header_size + 2 + icv) continue;
    std::string_view inner = text::slice(packet.payload, 8 + iv, packet.payload.size() - icv);
    const uint8_t protocol = byte_at(inner, inner.size() - 1);
    const size_t padding = byte_at(inner, inner.size() - 2);
    if (padding + 2 + packets::udp_header_size > inner.size() ||
        (padding > 0 && byte_at(inner, inner.size() - 3) != padding))
      continue;
    inner.remove_suffix(padding + 2);
    const bool is_tcp = protocol == packets::protocol::tcp && inner.size() >= 20 &&
                        byte_at(inner, 12) >= 0x50 && (byte_at(inner, 12) & 0x0E) == 0 &&
                        word_at(inner, 18) == 0;
    if (!is_tcp && (protocol != packets::protocol::udp || word_at(inner, 4) != inner.size())) continue;
    packet.protocol = protocol;
    packet.payload = inner;
    return true;
  }
  return false;
}

class Dissector {
 public:
  Dissector(Summary& summary, const std::function<void(const Message&)>& on_message)
      : summary_(summary), on_message_(on_message) {}

  void on_frame(std::string_view ip, int64_t at_us) {
    message_ = {++summary_.frames, at_us};
    for (size_t depth = 0; !ip.empty() && depth < tunnelled_.size(); ++depth) ip = on_ip(ip, depth);
  }

  void finish() {
    for (auto& [key, stream] : streams_) {
      message_.source = stream.source;
      message_.destination = stream.destination;
      message_.transport = inet::Transport::tcp;
      stream.bytes.finish([this](std::string_view bytes) { deliver(bytes); });
      gaps_ += stream.bytes.gaps();
    }
    const uint64_t unfinished = reassembler_.pending() + counters_[Counter::dropped_reassembly_timeout] +
                                counters_[Counter::dropped_reassembly_quota];
    if (unfinished > 0) summary_.skipped["datagrams that lack a fragment"] = unfinished;
    if (gaps_ > 0) summary_.skipped["gaps in SIP over TCP"] = gaps_;
  }

 private:
  struct Stream {
    inet::Endpoint source, destination;
    TcpStream bytes;
  };

  std::string_view skip(const char* reason) { return ++summary_.skipped[reason], ""; }

  // Handles one IP packet. Returns the inner packet if this one is a GTP-U tunnel, else an empty view.
  std::string_view on_ip(std::string_view bytes, size_t depth) {
    packets::IpPacket packet;
    // Read it like a packet quoted by ICMP, which skips the checksums: with checksum offload, a capture has
    // unfinished ones.
    if (packets::read_ip(bytes, packet, true) != packets::PacketFault::none) return skip("damaged packets");
    if (bytes.size() < (packet.source.is_v4() ? word_at(bytes, 2) : 40U + word_at(bytes, 4)))
      return skip("packets that the capture cut short");
    if (packet.fragment) {
      if (!reassembler_.add(packet, packet.source.is_v4() ? packet.protocol : 0,
                            TimePoint(std::chrono::microseconds(message_.at_us))))
        return "";
      packet.payload = tunnelled_.at(depth) = packet.payload;
      if (!packet.source.is_v4()) packets::skip_extension_headers(packet);
    }
    if (packet.protocol == esp && !unwrap_null_esp(packet)) return skip("encrypted ESP packets");
    const std::string_view payload = packet.payload;
    if (payload.size() < packets::udp_header_size) return "";
    message_.source = {packet.source, word_at(payload, 0)};
    message_.destination = {packet.destination, word_at(payload, 2)};
    if (packet.protocol == packets::protocol::tcp) on_tcp(payload);
    if (packet.protocol != packets::protocol::udp) return "";
    if (message_.destination.port == gtp_u_port)
      return behind_gtp_header(payload.substr(packets::udp_header_size));
    if (starts_like_sip(payload.substr(packets::udp_header_size)))
      deliver(payload.substr(packets::udp_header_size));
    return "";
  }

  void on_tcp(std::string_view segment) {
    constexpr uint8_t syn = 2;
    if (segment.size() < 20) return;
    const std::string_view data = text::from(segment, (size_t{byte_at(segment, 12)} >> 4) * 4);
    const std::string key = message_.source.to_string() + ">" + message_.destination.to_string();
    const uint32_t sequence = uint32_t{word_at(segment, 4)} << 16 | word_at(segment, 6);
    const auto on_sip = [this](std::string_view bytes) { deliver(bytes); };
    message_.transport = inet::Transport::tcp;
    if (message_.source.port == 5061 || message_.destination.port == 5061) {
      if (data.starts_with("\x17\3")) skip("TLS segments");
    }
    Stream& stream = streams_.try_emplace(key, Stream{message_.source, message_.destination}).first->second;
    if ((byte_at(segment, 13) & syn) != 0) return stream.bytes.restart(sequence + 1, on_sip);
    stream.bytes.add(sequence, data, on_sip);
  }

  void deliver(std::string_view bytes) {
    message_.bytes = bytes;
    on_message_(message_);
  }

  Summary& summary_;
  const std::function<void(const Message&)>& on_message_;
  Message message_;
  Counters counters_;
  packets::Reassembler reassembler_{512, 512, 0, counters_};
  std::array<std::string, 3> tunnelled_;  // the reassembled datagram at each tunnel depth
  std::map<std::string, Stream> streams_;
  uint64_t gaps_ = 0;
};

// Fails as read_pcapng() does. `position` is kept at the number of bytes read.
system::Result<> read_pcap(const std::string& path, const OnFrame& on_frame, int64_t& position) {
  std::array<char, PCAP_ERRBUF_SIZE> error{};
  const std::unique_ptr<pcap_t, decltype(&pcap_close)> file(pcap_open_offline(path.c_str(), error.data()),
                                                            pcap_close);
  if (!file) return tl::make_unexpected(error.data());
  pcap_pkthdr* header = nullptr;
  const u_char* data = nullptr;
  int result = 0;
  while ((result = pcap_next_ex(file.get(), &header, &data)) == 1) {
    position += header->caplen + 16;
    on_frame(pcap_datalink(file.get()), {reinterpret_cast<const char*>(data), header->caplen},
             std::clamp<int64_t>(header->ts.tv_sec, 0, UINT32_MAX) * 1000000 + header->ts.tv_usec);
  }
  if (result == PCAP_ERROR) return tl::make_unexpected(pcap_geterr(file.get()));
  return {};
}

}  // namespace

system::Result<Summary> read_capture(const std::string& path,
                                     const std::function<void(const Message&)>& on_message,
                                     const std::function<void(double)>& progress) {
  // A pipe can be read only once, and so goes to libpcap unseen.
  std::error_code is_no_file;
  const auto size = static_cast<double>(std::filesystem::file_size(path, is_no_file));
  std::ifstream file(is_no_file ? "" : path, std::ios::binary);
  std::string start(400, '\0');
  file.read(start.data(), std::ssize(start));
  file.clear();
  file.seekg(0);
  if (!read_sngrep_text(start).empty()) {
    return system::read_file(path).map([&](const std::string& saved) {
      const std::vector<Message> messages = read_sngrep_text(saved);
      for (const Message& message : messages) on_message(message);
      return Summary{messages.size()};
    });
  }
  Summary summary;
  Dissector dissector(summary, on_message);
  int64_t position = 0;
  uint64_t unreadable = 0;
  std::string strange_link;
  const bool is_pcapng = start.starts_with(pcapng_magic);
  const OnFrame on_frame = [&](int link_type, std::string_view frame, int64_t at_us) {
    const auto ip = behind_link_header(link_type, frame);
    if (!ip && unreadable++ == 0) strange_link = pcap_datalink_val_to_description_or_dlt(link_type);
    dissector.on_frame(ip.value_or(""), at_us);
    if (summary.frames % 4096 == 0 && !is_no_file)
      progress(static_cast<double>(is_pcapng ? int64_t{file.tellg()} : position) / size);
  };
  const auto read = is_pcapng ? read_pcapng(file, on_frame) : read_pcap(path, on_frame, position);
  if (!read && summary.frames == 0)
    return tl::make_unexpected("cannot read " + path + " as pcap or pcapng: " + read.error());
  if (unreadable > 0 && unreadable == summary.frames)
    return tl::make_unexpected(path + " has the link type " + strange_link +
                               "; expected Ethernet, Linux cooked or raw IP");
  if (unreadable > 0) summary.skipped["frames of another link type, such as " + strange_link] = unreadable;
  if (!read) summary.read_error = read.error();
  dissector.finish();
  return summary;
}

}  // namespace sos::capture
