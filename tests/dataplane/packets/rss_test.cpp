#include "dataplane/packets/rss.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <random>

namespace sos::test {
namespace {

inet::Address address_of(const char* text) { return inet::Address::parse(text).value(); }

// The key and the results are from Microsoft's "Verifying the RSS Hash Calculation", which card makers use.
TEST(Rss, TheHashIsTheOneThatCardsCompute) {
  constexpr std::array<uint8_t, 40> key{0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67,
                                        0x25, 0x3d, 0x43, 0xa3, 0x8f, 0xb0, 0xd0, 0xca, 0x2b, 0xcb,
                                        0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3, 0x80, 0x30,
                                        0xf2, 0x0c, 0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac, 0x01, 0xfa};
  EXPECT_EQ(packets::toeplitz_hash(key, address_of("66.9.149.187"), address_of("161.142.100.80")),
            0x323e8fc2U);
  EXPECT_EQ(
      packets::toeplitz_hash(key, address_of("3ffe:2501:200:1fff::7"), address_of("3ffe:2501:200:3::1")),
      0x2cc18cd5U);
}

TEST(Rss, ACardFindsEachPhonesBucketWhateverTheListenersAddresses) {
  std::mt19937_64 random(1);
  const auto any_address = [&](size_t size) {
    const std::array<uint64_t, 2> bytes{random(), random()};
    return inet::Address::from_bytes(bytes.data(), size);
  };
  std::vector<std::vector<inet::Address>> nodes{{address_of("10.45.0.1"), address_of("fd45::1")},
                                                {address_of("2001:db8::1"), address_of("192.0.2.1")},
                                                {any_address(4)},
                                                {any_address(16)}};
  for (int count = 0; count < 20; ++count) nodes.push_back({any_address(4), any_address(16)});
  for (const std::vector<inet::Address>& listeners : nodes) {
    const packets::RssSettings settings = packets::rss_settings(listeners);
    for (size_t count = 0; count < 200; ++count) {
      const inet::Address& listener = listeners[count % listeners.size()];
      const inet::Address phone = any_address(listener.bytes().size());
      const uint32_t hash = packets::toeplitz_hash(std::span(settings.key).first(40), phone, listener);
      ASSERT_EQ(settings.buckets[hash % phone_buckets], bucket_of(phone))
          << phone.to_string() << " to " << listener.to_string();
    }
  }
}

TEST(Rss, APoolOfAddressesOrOfPrefixesIsSpreadEvenly) {
  for (const char* pool : {"10.45.{}.{}", "2001:db8:0:{:x}{:02x}::1"}) {
    std::array<int, 16> phones{};
    for (int number = 0; number < 1024; ++number) {
      const std::string phone = fmt::format(fmt::runtime(pool), number / 256, number % 256);
      ++phones.at(owner_of(address_of(phone.c_str()), phones.size()));
    }
    for (const int count : phones) EXPECT_EQ(count, 64) << pool;
  }
}

}  // namespace
}  // namespace sos::test
