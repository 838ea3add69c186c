// IMS IPsec: a security agreement, and then ESP. The cipher changes nothing and accepts every tag, so an
// input has the power of a phone that holds its keys.
//
// The pieces are the first REGISTER, the headers of its 401, and ESP packets. Of a packet's SPI only the
// lowest bit counts. In what it carries, "$verify" stands for our Security-Server.
#include "dataplane/packets/esp_processor.h"
#include "dataplane/packets/frame_writer.h"
#include "tests/fuzz/target.h"
#include "tests/harness/handset.h"
#include "tests/harness/virtual_node.h"

namespace sos::fuzz {
namespace {

using namespace std::chrono_literals;

class NoCipher : public packets::Cipher {
 public:
  char* buffer(Direction direction) override { return buffers_[static_cast<size_t>(direction)].data(); }
  bool run(Direction /*direction*/, const ipsec::Keying& /*keying*/, size_t /*size*/) override {
    return true;
  }

 private:
  std::vector<std::vector<char>> buffers_{2, std::vector<char>(largest_packet)};
};

class ProtectedPhone {
 public:
  ProtectedPhone() {
    node_.configure("{}");
    node_.for_each_engine([&](engine::Engine& engine) { associations_ = &engine.associations(); });
    esp_.emplace(*associations_, test::listeners(), cipher_, counters_);
  }

  // The core challenges a REGISTER that it cannot trust, and accepts all else.
  void send(std::string_view message, const Flow& flow) {
    node_.receive(message, flow);
    for (const test::Sent& sent : std::exchange(sent_, {})) {
      if (sent.text.starts_with("SIP/") || sent.text.starts_with('\1') ||
          sent.flow.remote.address == phone_.remote.address)
        continue;
      const bool doubted = sent.text.starts_with("REGISTER") && !sent.contains("integrity-protected=\"yes\"");
      const std::string contact = "Contact: " + sent.header("Contact") + "\n";
      node_.receive(response_to(sent, doubted ? 401 : 200, doubted ? challenge : contact), sent.flow);
    }
    for (const test::Sent& sent : std::exchange(sent_, {})) {
      if (!sent.all("Security-Server").empty()) verify_ = sent.header("Security-Server");
      if (sent.flow.is_protected()) esp_->seal_datagram(sent.flow, sent.text, sent.emergency, node_.now());
    }
  }

  void send_esp(std::string bytes) {
    node_.advance_to(node_.now() + 1s);
    const auto* newest =
        associations_->find(phone_.remote.address, phone_.listener, [](const auto&) { return true; });
    if (newest != nullptr && bytes.size() >= 4) {
      const uint32_t spi = __builtin_bswap32(newest->spi | (packets::byte_at(bytes, 3) & 1U));
      std::memcpy(bytes.data(), &spi, sizeof spi);
    }
    const Exact esp(bytes);
    packets::IpPacket packet{phone_.remote.address, test::listeners().local(phone_).address,
                             packets::protocol::esp, esp.view()};
    packets::EspProcessor::claims_emergency(esp.view());
    require(lies_in(esp_->peek(packet, phone_.listener), esp.view()), "a peek stays in its packet");
    const ipsec::Association* association = esp_->open(packet, phone_.listener, node_.now());
    if (association == nullptr) return;
    require(packet.payload.size() < bytes.size(), "ESP carries less than its own size");
    const Flow flow =
        association->flow(packet.protocol == packets::protocol::tcp ? Transport::tcp : Transport::udp);
    std::string message(packet.payload.substr(packets::udp_header_size));
    packet.payload = esp.view();
    require(esp_->open(packet, phone_.listener, node_.now()) == nullptr, "a packet passes only once");
    if (message.find("$verify") != std::string::npos) message = test::replaced(message, "$verify", verify_);
    send(message, flow);
  }

  std::string challenge;

 private:
  const Flow phone_ = test::flow("10.45.0.7");
  std::vector<test::Sent> sent_;
  std::string verify_;
  test::VirtualNode node_{{{16, 1, 4, 4}},
                          {[this](const test::Sent& sent) { sent_.push_back(sent); },
                           [](const output::Outcome&) {}, [](uint64_t) {}}};
  NoCipher cipher_;
  Counters counters_;
  ipsec::Associations* associations_ = nullptr;
  std::optional<packets::EspProcessor> esp_;
};

void run_ipsec(std::string_view input) {
  const std::vector<Exact> pieces = pieces_of(input, 10);
  if (pieces.size() < 2) return;
  ProtectedPhone phone;
  phone.challenge = pieces[1].view();
  phone.send(pieces[0].view(), test::flow("10.45.0.7"));
  for (const Exact& esp : std::span(pieces).subspan(2)) phone.send_esp(std::string(esp.view()));
}

Texts ipsec_seeds() {
  test::Router router;
  NoCipher cipher;
  packets::Esp esp(cipher);
  Texts seeds;
  for (size_t suite = 0; suite < sip::suite_names.size(); ++suite) {
    test::Handset handset{.router = router, .sos = suite % 2 == 0};
    handset.algorithms = "alg=" + test::replaced(std::string(sip::suite_names[suite]), "/", ";ealg=");
    Texts pieces{handset.registration().text(), test::challenge()};
    const auto protect = [&](const test::Request& request) {
      const std::string text = request.text();
      const inet::Endpoint from = test::flow("10.45.0.7:" + std::to_string(handset.client_port)).remote;
      const packets::UdpHeader header =
          packets::udp_header({from, {from.address, config::Ipsec{}.server_port}, text});
      packets::IpPacket packet{from.address, from.address, packets::protocol::udp, text};
      esp.seal({static_cast<sip::Suite>(suite)}, {1, static_cast<uint32_t>(pieces.size())}, packet,
               {header.data(), header.size()});
      pieces.emplace_back(packet.payload);
    };
    handset.verify = "$verify";
    protect(handset.registration("1234"));
    protect(router.new_call(suite < 3 ? "tel:112" : "tel:+4930",
                            "Security-Verify: $verify\nRequire: sec-agree\n"));
    protect(handset.registration("1234", suite % 3 == 0 ? 0 : 600));
    seeds.push_back(joined(pieces));
  }
  return seeds;
}

}  // namespace

const Target protected_phone{"ipsec", run_ipsec, ipsec_seeds};

}  // namespace sos::fuzz
