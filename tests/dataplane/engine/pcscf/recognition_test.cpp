#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

constexpr const char* own_cell = "262010A100B2C301";
constexpr const char* in_france = "208010A100B2C301";

// The service that the request goes out with, or where it went instead.
std::string fate(Router& router, const Request& request) {
  const Sent first = router.receive(request).at(0);
  if (first.status() != 0) return std::to_string(first.status());
  return first.flow == flow("10.60.0.11") ? first.uri() : "ordinary";
}
std::string fate(Router& router, const std::string& uri, const std::string& headers = cell(own_cell)) {
  return fate(router, router.new_call(uri, headers));
}

TEST(Recognition, ASosUrnInAnyCaseIsForwardedAsReceived) {
  Router router;
  for (const std::string urn :
       {"urn:service:sos", "URN:Service:SOS.Fire", "urn:service:sos.country-specific.fr.1"})
    EXPECT_EQ(fate(router, urn), urn);
  for (const std::string other : {"urn:service:sosx", "urn:service:counseling", "urn:emergency:service:sos"})
    EXPECT_EQ(fate(router, other), "ordinary");
  EXPECT_EQ(router.count(Counter::emergency_urns_repaired), 0);
}

TEST(Recognition, NearMissesAreRepairedAndCounted) {
  Router router;
  for (const std::string urn : {"urn:services:sos", "urn:service.sos", "urn:service:sos;user=phone",
                                "sip:urn:service:sos@example.net"}) {
    EXPECT_EQ(fate(router, urn), "urn:service:sos");
  }
  EXPECT_EQ(fate(router, "sip:urn:service:sos.fire"), "urn:service:sos.fire");
  EXPECT_EQ(fate(router, "urn:services:sos." + std::string(300, 'x')), "urn:service:sos");
  EXPECT_EQ(router.count(Counter::emergency_urns_repaired), 6);
}

TEST(Recognition, ANumberCountsInEveryFormThatPhonesSend) {
  Router router;
  for (const std::string uri : {"tel:112", "TEL:112;phone-context=example.net", "sip:112@example.net",
                                "sips:112@example.net;user=dialstring",
                                "sip:112;phone-context=0015550100104@0015550100104;user=phone",
                                "sip:112;phone-context=a@b@c;user=phone", "sip:%31%312@a", "tel:(1)1-2.",
                                "sip:112@", "sip:112@host:notaport", "sip:112@[fd45::1]:5060", "sip:112"}) {
    EXPECT_EQ(fate(router, uri), "urn:service:sos") << uri;
  }
  EXPECT_EQ(fate(router, "tel:110"), "urn:service:sos.police");
}

TEST(Recognition, OnlyTheWholeNumberCounts) {
  Router router;
  for (const std::string uri :
       {"tel:1120", "tel:0112", "tel:0800112", "tel:+112", "tel:11", "tel:112%0A", "sip:%2531%2531%2532@a",
        "sip:a112@b", "sip:bob@112", "sip:bob;x=112@a", "mailto:112@a"}) {
    EXPECT_EQ(fate(router, uri), "ordinary") << uri;
  }
}

TEST(Recognition, OnlyTheRequestUriCountsButInAnyMethodExceptRegister) {
  Router router;
  EXPECT_EQ(fate(router, Request{.uri = "tel:555",
                                 .headers = "Priority: emergency\nRoute: <sip:112@10.45.0.1;lr>\n",
                                 .to = "<urn:service:sos>"}),
            "ordinary");
  for (const std::string method : {"MESSAGE", "OPTIONS", "NEWTHING"})
    EXPECT_EQ(fate(router, Request{.method = method}), "urn:service:sos");
  EXPECT_EQ(fate(router, Request{.method = "REGISTER", .uri = "sip:112@example.net"}), "ordinary");
}

TEST(Recognition, UriAndPatternEntries) {
  Router router(
      R"({"lists": {"local": {"entries": [{"pattern": "11[0-9]|\\*9+", "service": "urn:service:sos.gas"}, {"number": "112"},
      {"uri": "urn:emergency:service:sos"}, {"uri": "urn:x:a@b"}, {"uri": "sip:notruf@example.net"}, {"pattern": "^7.*$"}]}}})");
  for (const std::string uri : {"tel:112", "URN:emergency:service:sos", "urn:x:a@b",
                                "sips:n%6Ftruf@EXAMPLE.net:5061;x=y", "tel:777"}) {
    EXPECT_EQ(fate(router, uri), "urn:service:sos") << uri;
  }
  for (const std::string uri : {"tel:113", "tel:*99"})
    EXPECT_EQ(fate(router, uri), "urn:service:sos.gas") << uri;
  for (const std::string uri : {"tel:1133", "tel:0*99", "sip:notruf@example.org", "sip:7up@a"})
    EXPECT_EQ(fate(router, uri), "ordinary") << uri;
}

TEST(Recognition, ATestUrnGoesOnlyWhereARouteNamesItAndWithoutPriority) {
  Router router(policy(R"("resource_priority": "esnet.1", "priority_header": true)"));
  const Sent test = router.receive(Request{.uri = "urn:service:test.sos.fire"}).at(0);
  EXPECT_EQ(test.flow, flow("10.60.0.11"));
  EXPECT_FALSE(test.emergency || test.contains("Priority"));
  EXPECT_EQ(router.count(Counter::emergency_requests), 0);
  router.configure(R"({"routes": [{"service": "urn:service:sos", "pool": "ecscf"}]})");
  EXPECT_EQ(fate(router, "urn:service:test.sos"), "404");
}

TEST(Recognition, TheRouteWithTheLongestServiceWins) {
  Router router(
      R"({"routes": [{"service": "urn:service:sos", "pool": "ecscf"}, {"service": "urn:service:sos.fire", "pool": "core"}]})");
  EXPECT_EQ(router.receive(router.new_call("urn:service:SOS.fire.forest")).summary(), "INVITE>20 100>phone");
  EXPECT_EQ(router.receive(router.new_call("urn:service:sos.firefly")).summary(), "INVITE>11 100>phone");
}

TEST(ListSelection, TheServingNetworksListAppliesOnlyThere) {
  Router router;
  EXPECT_EQ(fate(router, "tel:15", cell(in_france)), "urn:service:sos.ambulance");
  EXPECT_EQ(fate(router, "tel:112", cell(in_france)), "urn:service:sos");
  EXPECT_EQ(fate(router, "tel:999", cell(in_france)), "ordinary");
  EXPECT_EQ(fate(router, "tel:15", cell(own_cell)), "ordinary");
}

TEST(ListSelection, PrecedenceIsServingThenLocalThenHome) {
  const auto list = [](const std::string& networks, const std::string& service) {
    return R"({"networks": [")" + networks +
           R"("], "entries": [{"number": "110", "service": "urn:service:sos.)" + service + R"("}]})";
  };
  Router router(R"({"lists": {"a": )" + list("208", "country") + R"(, "b": )" + list("208-10", "network") +
                R"(, "c": )" + list("262", "own") + "}}");
  EXPECT_EQ(fate(router, "tel:110", cell("208100A100B2C301")), "urn:service:sos.network");
  EXPECT_EQ(fate(router, "tel:110", cell("2080100A100B2C301")),
            "urn:service:sos.country");  // 208-010 is not 208-10
  EXPECT_EQ(fate(router, "tel:110", cell("262020A100B2C301")), "urn:service:sos.own");
  EXPECT_EQ(fate(router, "tel:110",
                 cell(own_cell) + "P-Preferred-Identity: <sip:a@ims.mnc010.mcc208.3gppnetwork.org>\n"),
            "urn:service:sos.police");
}

TEST(ListSelection, ReadsTheCellHoweverItIsWritten) {
  Router router(policy(R"("unknown_location": "local")"));
  for (const std::string headers :
       {"P-Access-Network-Info: 3GPP-GERAN; cgi-3gpp = \"208010A100B2C\"\n",
        "p-access-network-info: 3GPP-NR-FDD;UTRAN-CELL-ID-3GPP=20801120a10ff0b2c301\n",
        "P-Access-Network-Info: IEEE-802.11;i-wlan-node-id=ff, "
        "3GPP-UTRAN;utran-cell-id-3gpp=208010A100B2C301\n",
        "P-Access-Network-Info: x;cgi-3gpp=junk\nP-Access-Network-Info: x;cgi-3gpp=208010A100B2C\n",
        "P-Access-Network-Info: IEEE-802.11\nCellular-Network-Info: "
        "x;utran-cell-id-3gpp=208010A100B2C301\n"}) {
    EXPECT_EQ(fate(router, "tel:18", headers), "urn:service:sos.fire") << headers;
  }
  EXPECT_EQ(fate(router, "tel:18", "Cellular-Network-Info: x;cgi-3gpp=208010A100B2C\n" + cell(own_cell)),
            "ordinary");
}

TEST(ListSelection, AnUnknownLocationTakesAllListsUnlessThePolicySaysLocal) {
  Router router;
  for (const std::string& headers : {std::string(), cell("junk"), cell("262010A100B2C30")})
    EXPECT_EQ(fate(router, "tel:999", headers), "urn:service:sos");
  router.configure(policy(R"("unknown_location": "local")"));
  EXPECT_EQ(fate(router, "tel:999", ""), "ordinary");
  EXPECT_EQ(fate(router, "tel:112", ""), "urn:service:sos");
}

TEST(ListSelection, ARoamersOwnNumberWorksByItsHomeDomain) {
  Router router(
      R"({"lists": {"us": {"networks": ["310-41", "311-480"], "domains": ["carrier.example"], "entries": [{"number": "922"}]}}})");
  const auto from = [&](const std::string& domain) {
    Request request = router.new_call("tel:922", cell(own_cell));
    request.from = "<sip:a@" + domain + ">;tag=1";
    return fate(router, request);
  };
  for (const std::string home :
       {"ims.mnc041.mcc310.3gppnetwork.org", "IMS.mnc480.mcc311.3gppnetwork.org", "Carrier.example"})
    EXPECT_EQ(from(home), "urn:service:sos");
  EXPECT_EQ(from("ims.mnc410.mcc310.3gppnetwork.org"), "ordinary");
  EXPECT_EQ(
      fate(router, "tel:922", cell(own_cell) + "P-Preferred-Identity: <tel:+1>, <sip:a@carrier.example>\n"),
      "urn:service:sos");
}

TEST(ListSelection, ARegisteredCallersHomeIsThatOfItsAssertedIdentity) {
  for (const std::string contact : {"<sip:a@10.45.0.7>", "<sip:a@10.45.0.7;sos>"}) {
    Router router;
    router.register_phone({.user = "sip:a@ims.mnc015.mcc234.3gppnetwork.org",
                           .contact = contact,
                           .granted = "P-Associated-URI: <tel:+44>\n"});
    EXPECT_EQ(fate(router, "tel:999"), "urn:service:sos");
    EXPECT_NE(fate(router, "tel:15",
                   cell(own_cell) + "P-Preferred-Identity: <sip:a@ims.mnc001.mcc208.3gppnetwork.org>\n"),
              "urn:service:sos.ambulance");
    EXPECT_EQ(fate(router, "tel:15", cell(in_france)), "urn:service:sos.ambulance");
  }
}

TEST(ListSelection, OnlyAPrivilegedSenderMaySayNetworkProvided) {
  const std::string headers =
      cell(own_cell) + "P-Access-Network-Info: x;cgi-3gpp=208010A100B2C;network-provided\n";
  Router router;
  EXPECT_EQ(fate(router, "tel:15", headers), "ordinary");
  router.configure(policy(R"("privileged_senders": ["10.45.0.0/24"])"));
  EXPECT_EQ(fate(router, "tel:15", headers), "urn:service:sos.ambulance");
}

TEST(Recognition, PrivateTrafficIsExaminedUnlessThePolicySaysNot) {
  const std::string marked = "P-Private-Network-Indication: corp.example\n";
  Router router(policy(R"("privileged_senders": ["10.45.0.7"])"));
  EXPECT_EQ(fate(router, "tel:112", marked), "urn:service:sos");
  router.configure(policy(R"("privileged_senders": ["10.45.0.7"], "inspect_private_traffic": false)"));
  EXPECT_EQ(fate(router, "tel:112", marked), "ordinary");
  EXPECT_EQ(fate(router, "tel:112"), "urn:service:sos");
  router.configure(policy(R"("inspect_private_traffic": false)"));
  EXPECT_EQ(fate(router, "tel:112", marked), "urn:service:sos");
}

}  // namespace
}  // namespace sos::test
