// The framing and the checks. tests/e2e/test_ipsec.py has the real cryptography, against Scapy's and
// tshark's.
#include <set>

#include "dataplane/packets/esp_processor.h"
#include "dataplane/packets/frame_writer.h"
#include "parsers/config/node.h"
#include "tests/harness/handset.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

// Its tag is a hash of the key and the packet, and it encrypts nothing.
class HashCipher : public packets::Cipher {
 public:
  char* buffer(Direction direction) override { return buffers_.at(static_cast<size_t>(direction)).data(); }
  bool run(Direction direction, const ipsec::Keying& keying, size_t size) override {
    const size_t tag_size = packets::layout_of(keying.suite).tag;
    char* tag = buffer(direction) + size - tag_size;
    const std::string right =
        std::to_string(std::hash<std::string_view>()({buffer(direction), size - tag_size}) + keying.ik[0]) +
        "0000";
    if (direction == Direction::seal) right.copy(tag, tag_size);
    return right.starts_with(std::string_view(tag, tag_size));
  }

 private:
  std::array<std::string, 2> buffers_{std::string(largest_packet, '\0'), std::string(largest_packet, '\0')};
};

struct Protected : testing::Test {
  Protected() { phone.authenticate(); }

  std::string from_phone(uint32_t sequence, uint16_t source_port = 6002, uint16_t port = 5064,
                         uint8_t protocol = packets::protocol::udp) {
    const ipsec::Association& association = *router.engine().associations().find(phone.current);
    const packets::UdpHeader header = packets::udp_header({{theirs, source_port}, {ours, port}, text});
    packets::IpPacket packet{theirs, ours, protocol, text};
    EXPECT_TRUE(esp.seal(association.keying, {association.spi + (port == 5064 ? 1 : 0), sequence}, packet,
                         {header.data(), header.size()}));
    return std::string(packet.payload);
  }
  packets::EspProcessor protector() {
    return {router.engine().associations(), listeners(), cipher, counters};
  }
  bool opens(const std::string& bytes, const std::string& source = "10.45.0.7") {
    packets::IpPacket packet{flow(source).remote.address, ours, packets::protocol::esp, bytes};
    return protector().open(packet, 0, router.now()) != nullptr;
  }
  uint32_t next_sequence() {
    const auto packet = protector().seal_datagram(phone.current, text, true, router.now());
    return packet ? packets::long_at(packet->payload, 4) : 0;
  }

  Router router;
  Handset phone{router};
  HashCipher cipher;
  packets::Esp esp{cipher};
  Counters counters;
  const inet::Address theirs = flow("10.45.0.7").remote.address, ours = listeners()[0].address.address;
  std::string text = Request{.uri = "tel:555"}.text();
};

TEST(Esp, WhatIsSealedOpensWithEverySuiteAndSize) {
  HashCipher cipher;
  packets::Esp esp(cipher);
  std::set<std::string> ivs;
  for (size_t suite = 0; suite < sip::suite_names.size(); ++suite) {
    const auto keying = ipsec::Keying::derive(static_cast<sip::Suite>(suite), {1}, {2});
    const packets::Layout layout = packets::layout_of(keying.suite);
    for (const size_t size : {0U, 1U, 2U, 3U, 13U, 14U, 15U, 16U, 65470U}) {
      const std::string content(size, 'x');
      packets::IpPacket packet{.protocol = packets::protocol::tcp, .payload = content};
      ASSERT_TRUE(esp.seal(keying, {7, 9}, packet));
      EXPECT_EQ((packet.payload.size() - 8 - layout.iv - layout.tag) % layout.block, 0U);
      EXPECT_TRUE(layout.iv == 0 || ivs.emplace(packet.payload.substr(8, layout.iv)).second);
      ASSERT_EQ(esp.open(keying, packet), packets::Esp::Fault::none);
      EXPECT_EQ(packet.payload, content);
      EXPECT_EQ(packet.protocol, packets::protocol::tcp);
    }
    const std::string too_much(65520, 'x');
    packets::IpPacket packet{.payload = too_much};
    EXPECT_FALSE(esp.seal(keying, {7, 9}, packet));
  }
}

TEST(Esp, TheWindowAgreesWithAPlainSet) {
  EXPECT_PROPERTY([](bool near_the_end) {
    ipsec::ReplayWindow window;
    std::set<uint32_t> seen{0};
    for (const uint32_t step : *rc::gen::container<std::vector<uint32_t>>(rc::gen::inRange(0U, 200U))) {
      const uint32_t number = near_the_end ? UINT32_MAX - step : step;
      const bool fresh = !seen.contains(number) && uint64_t{number} + 64 > *seen.rbegin();
      RC_ASSERT(window.is_new(number) == fresh);
      if (!fresh) continue;
      window.note(number);
      seen.insert(number);
    }
  });
}

TEST_F(Protected, EachKindOfBadPacketIsCounted) {
  EXPECT_TRUE(opens(from_phone(1)));
  EXPECT_TRUE(opens(from_phone(1, 6000, 5065)));
  const std::vector<std::pair<std::string, Counter>> cases{
      {from_phone(1), Counter::dropped_esp_replayed},
      {from_phone(0), Counter::dropped_esp_replayed},
      {replaced(from_phone(900), "tel:555", "tel:112"), Counter::dropped_esp_forged},
      {"\x7f" + from_phone(2).substr(1), Counter::dropped_esp_unknown_spi},
      {from_phone(2).substr(0, 7), Counter::dropped_esp_malformed},
      {from_phone(2).substr(0, 21), Counter::dropped_esp_malformed},
      {from_phone(2, 6000), Counter::dropped_esp_wrong_ports},
      {from_phone(2, 6000, 5060), Counter::dropped_esp_wrong_ports},
      {from_phone(3, 6002, 5064, 4), Counter::dropped_esp_wrong_ports}};
  for (const auto& [bytes, counter] : cases) {
    const uint64_t before = counters[counter];
    EXPECT_FALSE(opens(bytes));
    EXPECT_EQ(counters[counter], before + 1) << counter_table.at(static_cast<size_t>(counter)).name;
  }
  EXPECT_FALSE(opens(from_phone(4), "10.45.0.8"));
  EXPECT_TRUE(opens(from_phone(4)));  // the forged 900 has not moved the window
}

TEST_F(Protected, NoSequenceNumberIsUsedOrTakenTwiceAcrossRestarts) {
  const std::string replay = from_phone(5);
  ASSERT_TRUE(opens(replay));
  router.wait(1s);
  uint32_t highest = 0;
  for (int restart = 0; restart < 3; ++restart) {
    ASSERT_GT(next_sequence(), highest);
    for (uint32_t sequence = 1; sequence != 0; sequence = next_sequence())
      highest = std::max(highest, sequence);
    router.restart();
    router.wait(100ms);
    EXPECT_FALSE(opens(replay));
  }
  EXPECT_TRUE(opens(from_phone(6)));
}

TEST_F(Protected, TriageCanLookIntoAPacketThatIsNotEncrypted) {
  const std::string bytes = from_phone(1);
  EXPECT_EQ(protector().peek({theirs, ours, packets::protocol::esp, bytes}, 0), text);
  EXPECT_FALSE(packets::EspProcessor::claims_emergency(bytes));
  phone.sos = true;
  phone.authenticate();
  EXPECT_TRUE(packets::EspProcessor::claims_emergency(from_phone(1)));
}

TEST_F(Protected, KeysAreWipedWithTheirAssociation) {
  const ipsec::Keying& keying = router.engine().associations().find(phone.current)->keying;
  ASSERT_EQ(keying.ik[0], 0xF0);
  router.wait(700s);
  EXPECT_EQ(keying, ipsec::Keying{});
}

TEST(Esp, ListenersHaveItByDefaultWhereItCanWork) {
  const auto read = [](const std::string& listener, const std::string& ipsec = "{}") {
    const auto node = config::parse_node(
        R"({"ports": [{"name": "a", "device": "af_packet:eth1", "addresses": ["10.0.0.1/8"]}],
        "listen": [{"side": "access", "address": "10.0.0.1")" +
        listener + R"(}, {"side": "core", "address": "10.0.0.1", "port": 5070}],
        "ipsec": )" +
        ipsec + "}");
    return !node ? node.error().at(0).key : node->listeners[0].ipsec ? "on" : "off";
  };
  EXPECT_EQ(read(""), "on");
  EXPECT_EQ(read(R"(, "ipsec": false, "port": 5064)"), "off");
  EXPECT_EQ(read(R"(, "shared": true)"), "off");
  EXPECT_EQ(read(R"(, "shared": true, "ipsec": true)"), "listen[0].ipsec");
  EXPECT_EQ(read(R"(, "port": 5066)"), "listen[0].ipsec");
  EXPECT_EQ(read("", R"({"server_port": 5070})"), "listen[1].address");
  EXPECT_EQ(read("", R"({"server_port": 5065})"), "ipsec.server_port");
  EXPECT_EQ(read("", R"({"client_ports": [6000, 6001]})"), "ipsec.client_ports");
  EXPECT_EQ(read("", R"({"algorithms": ["null/null"]})"), "ipsec.algorithms[0]");
}

}  // namespace
}  // namespace sos::test
