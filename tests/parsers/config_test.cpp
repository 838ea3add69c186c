#include <gtest/gtest.h>

#include <regex>

#include "parsers/text/unicode.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

std::string routing_errors(const std::string& file) {
  const auto routing = routing::check_routing(file, &listeners());
  return routing ? "" : config::describe(routing.error(), "r.json");
}

std::string node_errors(const std::string& part, const std::string& by) {
  const auto node = config::parse_node(replaced(contents_of("deploy/examples/node.json"), part, by));
  return node ? "" : config::describe(node.error(), "n.json");
}

TEST(Config, TheExamplesLoad) {
  EXPECT_EQ(routing_errors(contents_of("deploy/examples/routing.json")), "");
  const auto node = config::parse_node(contents_of("deploy/examples/node.json"));
  ASSERT_TRUE(node);
  EXPECT_EQ(node->listeners.at(2).mirror, 1);
  EXPECT_EQ(node->listeners.at(1).ports, (std::array<uint16_t, 3>{5060, 5060, 0}));
}

TEST(Config, AllErrorsComeInOneRunWithLineKeyAndSuggestion) {
  EXPECT_EQ(routing_errors(R"({
    "operator": {"networks": ["262-01"], "domain": "example.net"},
    "lists": {"local": {"entries": [{"number": 112},
                                    {"number": "110", "servce": "urn:service:sos"}]}},
    "pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11", "weight": 0}]}},
    "routes": [{"service": "urn:service:sos", "pool": "escsf"}],
    "policy": {"unregistered": "redirct"},
    "policy": {}
  })"),
            R"(r.json:3: lists.local.entries[0].number: expected digits in quotes, such as "112", found 112
r.json:4: lists.local.entries[1].servce: unknown key; did you mean "service"?
r.json:5: pools.ecscf.members[0].weight: expected a whole number from 1 to 65535, found 0
r.json:6: routes[0].pool: there is no pool "escsf"; did you mean "ecscf"?
r.json:7: policy.unregistered: unknown value "redirct"; did you mean "redirect"?
r.json:8: policy: repeated key; it is already on line 7)");
}

TEST(Config, RefusesRoutingThatCouldLoseOrMisrouteCalls) {
  const auto entry = [](const std::string& fields) {
    return R"({"lists": {"local": {"entries": [)" + fields + "]}}}";
  };
  const auto member = [](const std::string& uri) {
    return R"({"pools": {"core": {"members": [{"uri": ")" + uri + R"("}]}}})";
  };
  const std::vector<std::pair<std::string, std::string>> cases{
      {R"({"version": 2})", "version: expected 1"},
      {R"({"role": "ecscf"})", "ordinary_pool: this is only for the role"},
      {R"({"areas": {}})", "areas: this is only for the role"},
      {R"({"routes": [{"service": "urn:service:sos.fire", "pool": "ecscf"}]})",
       "expected a route for every emergency call"},
      {R"({"pools": {"ecscf": {"members": []}}})", "at least one member"},
      {R"({"lists": {"uk": {"entries": []}}})", "lists.uk.networks: missing"},
      {R"({"operator": {"networks": ["262"], "domain": "a"}})", "expected an MCC-MNC"},
      {entry(R"({"number": "112"}, {"number": "1-1-2"})"), "already in this list"},
      {entry(R"({"number": "11x"})"), "expected digits"},
      {entry(R"({"number": "112", "pattern": "1"})"), "exactly one of"},
      {entry(R"x({"pattern": "1)|(2"})x"), "Hyperscan"},
      {entry(R"({"number": "112", "service": "urn:service:sos.a>\r\nX: y"})"), "expected a service URN"},
      {member(R"(sip:10.60.0.20\r\nX: y)"), "expected a SIP URI"},
      {member("sip:10.60.0.256"), "expected a SIP URI"},
      {member("sip:10.60.0.20;transport=sctp"), "expected a SIP URI"},
      {member("sip:10.60.0.1"), "the router's own address"},
      {policy(R"("redirect_reason": "two\nlines")"), "on one line"}};
  for (const auto& [changes, expected] : cases) {
    const std::string errors = routing_errors(routing_with(changes));
    EXPECT_NE(errors.find(expected), std::string::npos) << changes << "\n" << errors;
  }
}

TEST(Config, AMemberNeedsACoreListenerUnlessItIsBehindAnIbcf) {
  const routing::Listeners only_v4({listeners()[0], listeners()[2]});
  const std::string pools = R"({"pools": {"ecscf": {"members": [{"uri": "sip:[fd60::11]"}]}})";
  const auto direct = routing::check_routing(routing_with(pools + "}"), &only_v4);
  ASSERT_FALSE(direct);
  EXPECT_EQ(direct.error().at(0).message, "node.json has no core listener for udp over IPv6");
  EXPECT_TRUE(routing::check_routing(
      routing_with(pools +
                   R"(, "routes": [{"service": "urn:service:sos", "pool": "ecscf", "via": "core"}]})"),
      &only_v4));
}

TEST(Config, RefusesANodeThatCannotWork) {
  const std::vector<std::array<std::string, 3>> cases{
      {R"("workers": 1)", R"("workers": [2, 2])", "n.json:6: workers[1]: this CPU already has a worker"},
      {"af_packet:eth1", "afpacket:eth1", "ports[0].device: expected a PCI address"},
      {"af_packet:eth2", "af_packet:eth1", "another port has this device"},
      {"af_packet:eth2", "af_packet:eth2,qpairs=9", "ports[1].device"},
      {R"(af_packet:eth2")", R"(af_xdp:eth2", "mtu": 3401)", "at most 3400, the limit of AF_XDP"},
      {R"(af_packet:eth2")", R"(vdev:net_tap0", "mtu": 9000)", "the limit of memif and tap"},
      {R"(af_packet:eth2")", R"(af_packet:eth2", "vlan_priority": {"emergency": 6})", R"(this needs "vlan")"},
      {R"("af_packet:eth2")", "[]", "ports[1].device"},
      {R"("af_packet:eth2")", R"(["af_packet:eth2", "af_packet:eth3"])", "make the bond in Linux"},
      {R"("af_packet:eth2")", R"(["3b:00.0", "0000:3B:00.0"])", "has this member already"},
      {R"("af_packet:eth2")", R"(["3b:00.0", "vdev:net_tap0"])", "all PCI cards, or all virtual"},
      {R"("workers": 1)", R"("dscp": {"emergency": 64})", "dscp.emergency"},
      {R"("address": "10.60.0.1")", R"("address": "10.60.0.2")", "one of the addresses under"},
      {R"("address": "10.60.0.1")", R"("address": "10.45.0.1")",
       "another listener has this address and port"},
      {R"("side": "core")", R"("side": "core", "shared": true)", "needs one of the node's own beside it"},
      {R"("side": "core")", R"("side": "access")", "a listener on each side"},
      {R"("side": "core")", R"("side": "core", "transports": ["tls"])", "TLS needs"}};
  for (const auto& [part, by, expected] : cases) {
    EXPECT_NE(node_errors(part, by).find(expected), std::string::npos) << by << "\n" << node_errors(part, by);
  }
  for (const char* card : {"3b:00.0", "0000:3b:00.0_mlx5_bond_0", "3b:00.0,rx_low_latency=1"})
    EXPECT_EQ(node_errors("af_packet:eth1", card), "");
  EXPECT_EQ(node_errors(R"("address": "10.60.0.1")", R"("address": "10.45.0.1", "port": 5070)"), "");
}

TEST(Config, ACardNeedsABurstThatVectorDriversCanFill) {
  const std::string small =
      replaced(contents_of("deploy/examples/node.json"), R"("workers": 1)", R"("burst": 4)");
  EXPECT_TRUE(config::parse_node(small));
  const auto with_card = config::parse_node(replaced(small, "af_packet:eth1", "3b:00.0"));
  ASSERT_FALSE(with_card);
  EXPECT_NE(config::describe(with_card.error(), "n.json").find("burst: expected a multiple of 8"),
            std::string::npos);
}

TEST(Json, NullHasNoText) { EXPECT_EQ(json::parse(R"({"a": null})").value()["a"].text(), ""); }

TEST(Json, ASyntaxErrorHasItsLine) {
  for (const std::string broken :
       {"\"a\": 1,\n\"b\" 2}", "\"a\": [1,\n2,]}", "\"a\": 1\n\"b\": 2}", "\"a\": 1,\n\"b\": \"open}",
        "\"a\": 1,\n\"b\": 0112}", "\"a\": 1,\n\"b\": tru}", "\"a\": 1,\n\"b\": nul}",
        "\"a\": 1,\n\"b\": \"\xe9\"}", "\"a\": 1}\n{}", "\"a\": 1,\n\"b\": [}",
        "\"a\": 1,\n// note\n\"b\": 1}", "\"a\": 1,\n\"b\": \"\\q\"}", "\"a\": 1,\n\"b\": ,\"c\": 1}",
        "\"a\": 1,\n}"}) {
    const auto parsed = json::parse("{\n" + broken);
    ASSERT_FALSE(parsed) << broken;
    EXPECT_EQ(parsed.error().line, 3) << broken;
  }
  EXPECT_FALSE(json::parse(""));
  EXPECT_FALSE(json::parse("{\"a\":" + std::string(100000, '[')));
}

TEST(Json, ReadsWhatEditorsSave) {
  std::string little;
  std::string big;
  for (const char c : std::string("{\r\n\"a\": \"\xe4\"}")) {
    little += {c, '\0'};
    big += {'\0', c};
  }
  for (const std::string& file :
       {std::string("\xEF\xBB\xBF{\"a\": \"ä\"}"), "\xFF\xFE" + little, "\xFE\xFF" + big, little, big}) {
    EXPECT_EQ(json::parse(file).value_or(json::Value())["a"].text(), "ä");
  }
}

TEST(Text, NothingFromOutsideCanDriveATerminalOrForgeALine) {
  EXPECT_EQ(text::printable("ä\x1b[2J\r\n\xC2\x9B\xFF"), R"(ä\x1b[2J\x0d\x0a\xc2\x9b\xff)");
  EXPECT_EQ(json::Value("ä\"\x1b\n\xC2\x9B\xFF").dump(), R"("ä\"\u001b\n\u009b\ufffd")");
}

TEST(Config, TheManualNamesEveryKey) {
  const std::string manual = contents_of("docs/configuration.md");
  const std::regex asked(R"re((?:key|top)\("(\w+)"\))re");
  for (const std::string reader : {"node", "node_ipsec", "routing", "routing_lists", "routing_pools",
                                   "routing_areas", "routing_routes"}) {
    const std::string source = contents_of("parsers/config/" + reader + ".cpp");
    ASSERT_TRUE(std::regex_search(source, asked));
    for (auto match = std::sregex_iterator(source.begin(), source.end(), asked);
         match != std::sregex_iterator(); ++match) {
      EXPECT_TRUE(std::regex_search(manual, std::regex("[`.]" + match->str(1) + "[`.[]"))) << match->str(1);
    }
  }
}

}  // namespace
}  // namespace sos::test
