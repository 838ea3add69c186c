#include "dataplane/packets/next_hops.h"

#include <gtest/gtest.h>

#include "tests/harness/sip_text.h"

namespace sos::test {
namespace {

using packets::NextHopTable;

// The MAC address of the gateway 10.0.0.N begins with N.
struct NextHop : testing::Test {
  NextHop() {
    for (const int number : {1, 2, 3}) table.add_neighbour(gateway(number), {static_cast<uint8_t>(number)});
  }
  static inet::Address at(const std::string& text) {
    return inet::Address::parse(text).value_or(inet::Address{});
  }
  static inet::Address gateway(int number) { return at("10.0.0." + std::to_string(number)); }
  void add(const char* prefix, const NextHopTable::Route& route) {
    table.add_route(inet::Prefix::parse(prefix).value_or(inet::Prefix{}), route);
  }
  std::string via(const std::string& host) const {
    const NextHopTable::NextHop hop = table.find({at(host), 5060});
    if (hop.kind == NextHopTable::NextHop::Kind::refused) return "refused";
    return hop.kind == NextHopTable::NextHop::Kind::known
               ? std::to_string(hop.mac[0]) + "/" + std::to_string(hop.mtu)
               : "unknown";
  }
  Texts ways_of_many() const {
    Texts ways;
    for (int n = 0; n < 4000; ++n)
      ways.push_back(via("172.16." + std::to_string(n / 250) + "." + std::to_string(n % 250)));
    return ways;
  }

  NextHopTable table;
};

TEST_F(NextHop, TheLongestPrefixAndThenTheLowestMetricWin) {
  add("0.0.0.0/0", {{{gateway(1)}}, 20});
  add("10.0.0.0/24", {{NextHopTable::Path{}}});
  add("::/0", {{{at("fe80::1")}}});
  add("0.0.0.0/0", {{{gateway(2)}}, 10});
  add("172.16.0.0/12", {{{gateway(1)}}, 0, 1400});
  add("172.17.0.0/16", {});
  table.add_neighbour(at("fe80::1"), {6});
  EXPECT_EQ((Texts{via("10.0.0.1"), via("10.0.0.9"), via("172.31.0.1"), via("172.32.0.1"), via("fd00::1"),
                   via("172.17.0.1")}),
            (Texts{"1/1500", "unknown", "1/1400", "2/1500", "6/1500", "refused"}));
  EXPECT_EQ(table.gateways_with_an_alternative(), (std::vector{gateway(2), gateway(1)}));
}

TEST_F(NextHop, PathsShareByWeightAndOnlyTheFlowsOfADeadOneMove) {
  add("0.0.0.0/0", {{{gateway(1), 1}, {gateway(2), 2}, {gateway(3), 1}}});
  const Texts before = ways_of_many();
  EXPECT_NEAR(static_cast<double>(std::ranges::count(before, "1/1500")), 1000, 120);
  EXPECT_NEAR(static_cast<double>(std::ranges::count(before, "2/1500")), 2000, 120);
  table.set_gateways({{gateway(1), false}, {gateway(2), true}});
  const Texts after = ways_of_many();
  for (size_t n = 0; n < before.size(); ++n)
    ASSERT_TRUE(before[n] == "1/1500" ? after[n] != before[n] : after[n] == before[n]);
}

TEST_F(NextHop, AHigherMetricServesOnlyWhileTheLowerIsDeadAndItIsNot) {
  add("0.0.0.0/0", {{{gateway(1)}}, 1});
  add("0.0.0.0/0", {{{gateway(2)}}, 2});
  add("0.0.0.0/0", {{}, 3});
  table.set_gateways({{gateway(1), false}});
  EXPECT_EQ(via("172.16.0.1"), "2/1500");
  table.set_gateways({{gateway(1), false}, {gateway(2), false}});
  EXPECT_EQ(via("172.16.0.1"), "1/1500");
}

}  // namespace
}  // namespace sos::test
