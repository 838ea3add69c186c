#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

constexpr const char* to_north = "INVITE>11 100>phone";
constexpr const char* to_default = "INVITE>12 100>phone";
constexpr const char* to_south = "INVITE>13 100>phone";

std::string way_of(const Request& request, const std::string& changes = "{}") {
  return Router(as_ecscf(changes)).receive(request).summary();
}

TEST(EcscfRouting, APsapGetsItsUriAsTheRouteAndNoChargingHeaders) {
  Router router(as_ecscf());
  Request request = from_pcscf(cell(northern_cell));
  request.uri = "tel:112";
  const Output sent = router.receive(request);
  ASSERT_EQ(sent.summary(), to_north);
  EXPECT_EQ(sent[0].uri(), "tel:112");
  EXPECT_EQ(sent[0].all("Route"), Texts{"<sip:north@10.60.0.11;lr>"});
  EXPECT_EQ(sent[0].all("Record-Route").size(), 3U);
  EXPECT_EQ(sent[0].header("P-Asserted-Identity"), "<tel:+4915550100123>");
  EXPECT_FALSE(sent[0].contains("P-Charging"));
}

TEST(EcscfRouting, ABgcfGetsThePsapsNumberAndOurIoi) {
  Router router(as_ecscf());
  const Request request = from_pcscf(cell(southern_cell));
  const Sent invite = router.receive(request).at(0);
  EXPECT_EQ(invite.uri(), "tel:+4915550100112");
  EXPECT_EQ(invite.all("Route"), Texts{"<sip:10.60.0.13;lr>"});
  EXPECT_EQ(invite.all("P-Charging-Vector"),
            Texts{"icid-value=abc;orig-ioi=ims.mnc001.mcc262.3gppnetwork.org"});
  EXPECT_EQ(invite.header("P-Charging-Function-Addresses"), "ccf=10.60.0.70");
  router.answer(invite, 100);
  EXPECT_EQ(router.receive(request.as("CANCEL")).only("CANCEL").at(0).uri(), invite.uri());
}

TEST(EcscfRouting, EachAttemptFollowsTheRulesOfItsOwnPool) {
  Router router(as_ecscf(
      R"({"routes": [{"service": "urn:service:sos", "pool": "psap-north", "fallback_pool": "bgcf", "request_uri": "tel:+49112"}]})"));
  const Sent first = router.receive(from_pcscf()).at(0);
  const Output next = router.answer(first, 503);
  ASSERT_EQ(next.summary(), "ACK>11 INVITE>13");
  EXPECT_EQ(first.uri() + " " + next[0].uri() + " " + next[1].uri(),
            "urn:service:sos urn:service:sos tel:+49112");
  EXPECT_FALSE(first.contains("P-Charging"));
  EXPECT_TRUE(next[1].contains("icid-value=abc"));

  const Output last = router.answer(next[1], 480);
  EXPECT_EQ(last.summary(), "ACK>13 480>phone");
  EXPECT_EQ(router.count(Counter::emergency_unrouted), 1U);
  EXPECT_EQ(router.engine().dialogs().size(), 0U);
}

TEST(EcscfRouting, ThroughAnIbcfTheChargingHeadersStay) {
  Router router(as_ecscf(R"({"pools": {"border": {"kind": "ibcf", "members": [{"uri": "sip:10.60.0.40"}]}},
      "routes": [{"service": "urn:service:sos", "pool": "psap-north", "via": "border"}]})"));
  const Sent invite = router.receive(from_pcscf()).at(0);
  EXPECT_EQ(invite.all("Route"), (Texts{"<sip:10.60.0.40;lr>", "<sip:north@10.60.0.11;lr>"}));
  EXPECT_EQ(invite.uri(), "urn:service:sos");
  EXPECT_EQ(invite.header("P-Charging-Vector"), "icid-value=abc;orig-ioi=ims.mnc001.mcc262.3gppnetwork.org");
}

TEST(EcscfRouting, APsapOfAnotherIpFamilyNeedsAnIbcf) {
  const routing::Listeners v4_only({listeners()[2]});
  const std::string pools =
      R"({"pools": {"psap-north": {"members": [{"uri": "sip:[fd00::1]"}]}, "border": {"members": [{"uri": "sip:10.60.0.40"}]}}, )";
  const auto check = [&](const std::string& via) {
    return routing::check_routing(
               routing_with(as_ecscf(pools +
                                     R"("routes": [{"service": "urn:service:sos", "pool": "psap-north")" +
                                     via + "}]}")),
               &v4_only)
        .has_value();
  };
  EXPECT_FALSE(check(""));
  EXPECT_TRUE(check(R"(, "via": "border")"));
}

TEST(EcscfRouting, AnythingElseGets403) {
  Router router(as_ecscf());
  EXPECT_EQ(router.receive(router.new_call("tel:+4930123456")).summary(), "403>phone");
  EXPECT_EQ(router.receive(Request{.method = "REGISTER", .uri = "sip:112@ims"}).summary(), "403>phone");
  EXPECT_EQ(router.receive(Request{.method = "OPTIONS", .uri = "sip:bob@example.net"}).summary(),
            "403>phone");
  EXPECT_EQ(router.receive(Request{.method = "OPTIONS", .uri = "sip:ecscf.example.net"}).summary(),
            "200>phone");
  EXPECT_EQ(router.receive(router.new_call("urn:service:test.sos")).summary(), to_default);
}

TEST(EcscfRouting, The3gppXmlBodyIsRemoved) {
  Request request = located(pidf(point(hamburg)));
  const std::string without = request.body;
  request.body.insert(0, "--a b\r\nContent-Type: application/3gpp-ims+xml\r\n\r\n<ims-3gpp/>\r\n");
  EXPECT_EQ(Router(as_ecscf()).receive(request).at(0).body(), without);
}

TEST(EcscfRouting, ASilentPsapEndsIn480WithinThePcscfsPatience) {
  Router router(as_ecscf());
  router.answer(router.receive(from_pcscf()).at(0), 100);
  EXPECT_EQ(router.wait(20s).only("480").at(0).at, 9s);
}

TEST(EcscfRouting, WithoutATransactionTheCancelStillFollowsItsInvite) {
  Router router(as_ecscf(), {2, 1, 2});
  router.receive(from_pcscf("", "a"));
  router.receive(from_pcscf("", "b"));
  const Request request = from_pcscf(cell(southern_cell));
  const Sent invite = router.receive(request).at(0);
  ASSERT_EQ(router.count(Counter::emergency_stateless), 1U);
  const Sent cancel = router.receive(request.as("CANCEL")).at(0);
  EXPECT_EQ(cancel.flow, invite.flow);
  EXPECT_EQ(cancel.uri() + cancel.header("Via"), invite.uri() + invite.header("Via"));
}

TEST(Location, APermittedPidfLoThenTheCellThenAnyPidfLoThenTheDefault) {
  const std::string nowhere = cell("2620100C30B2C301");
  EXPECT_EQ(way_of(located(pidf(point(hamburg)), cell(southern_cell))), to_north);
  EXPECT_EQ(way_of(located(pidf(point(hamburg)), cell(southern_cell), false)), to_south);
  EXPECT_EQ(way_of(located(pidf(point(hamburg)), nowhere, false)), to_north);
  EXPECT_EQ(way_of(located(pidf(point("9.99 53.55")), cell(southern_cell))), to_south);
  EXPECT_EQ(way_of(located(pidf(point("9.99 53.55")), nowhere)), to_default);
  EXPECT_EQ(way_of(located(pidf(bavaria), cell(northern_cell))), to_south);
  EXPECT_EQ(way_of(located(pidf(point("1 1") + bavaria))), to_south);
}

TEST(Location, CellsCompareAsNumbersAndTheLongerPrefixWins) {
  EXPECT_EQ(way_of(from_pcscf(cell("262010a100b2c3ff"))), to_south);
  EXPECT_EQ(way_of(from_pcscf(cell("26201000A10000B2C3FF"))), to_south);  // NR
  EXPECT_EQ(way_of(from_pcscf(cell("262010A100B2C3FE"))), to_north);
  EXPECT_EQ(way_of(from_pcscf(cell("2620010A100B2C3FE"))), to_default);  // 262-001
}

TEST(Location, TheMostSpecificAreaWinsAndThenTheLongestService) {
  const std::string changes =
      R"({"areas": {"all": {"cells": ["262-01"]}, "town": {"cells": ["262-01-A10"]}}, "routes": [
      {"service": "urn:service:sos", "pool": "psap-default"}, {"service": "urn:service:sos.police", "area": "all", "pool": "psap-default"},
      {"service": "urn:service:sos.fire", "area": "all", "pool": "psap-north"},
      {"service": "urn:service:sos.police", "area": "town", "pool": "psap-north"}]})";
  Request request = from_pcscf(cell("262010A100B2C301"));
  for (const auto& [uri, way] : {std::pair{"tel:110", to_north},
                                 {"urn:service:sos.fire", to_north},
                                 {"urn:service:sos", to_default}}) {
    request.uri = uri;
    EXPECT_EQ(way_of(request, changes), way) << uri;
  }
}

TEST(Location, ThePartThatCidNamesGoesBeforeAnyOther) {
  Request request = located(pidf(point(hamburg)));
  request.headers =
      replaced(request.headers, "<cid:here@phone>", "<http://10.60.0.99/where>, <cid:here%40phone>;x=1");
  request.body.insert(0, "--a b\r\nContent-Type: application/pidf+xml\r\nContent-ID: <other@phone>\r\n\r\n" +
                             pidf(bavaria) + "\r\n");
  EXPECT_EQ(way_of(request), to_north);

  Router router(as_ecscf());
  request.headers = replaced(request.headers, "here%40", "gone@");
  EXPECT_EQ(router.receive(request).summary(), "INVITE>13 100>phone");
  EXPECT_EQ(router.count(Counter::location_part_missing), 1U);

  Request alone =
      from_pcscf("Geolocation: <cid:x@y>\nContent-ID: <x@y>\nContent-Type: application/pidf+xml\n");
  alone.body = pidf(point(hamburg));
  EXPECT_EQ(way_of(alone), to_north);
}

TEST(Location, ABadPidfLoYieldsToTheCellUnderItsCounterAndPassesUnchanged) {
  std::string deep = point(hamburg);
  for (int i = 0; i < 40; ++i) deep = "<a>" + deep + "</a>";
  std::string opened;
  for (int i = 0; i < 9000; ++i) opened += "<a>";
  const std::vector<std::pair<std::string, Counter>> cases{
      {pidf(point(hamburg)).substr(0, 260), Counter::location_xml_broken},
      {replaced(pidf(point(hamburg)), "</gml:pos>", "</gml:sop>"), Counter::location_xml_broken},
      {"", Counter::location_xml_broken},
      {pidf(point(hamburg) + std::string(40000, ' ')), Counter::location_xml_too_large},
      {opened, Counter::location_xml_too_large},
      {pidf(deep), Counter::location_xml_too_deep},
      {replaced(pidf(point("&a;")), "?>", "?><!DOCTYPE p [<!ENTITY a \"53.55 9.99\">]>"),
       Counter::location_xml_entity},
      {pidf(point("NaN NaN")), Counter::location_bad_position},
      {pidf(point("53,55 9,99")), Counter::location_bad_position},
      {pidf(point("153.55 9.99")), Counter::location_bad_position},
      {pidf(point("53.55")), Counter::location_bad_position}};
  for (const auto& [document, counter] : cases) {
    Router router(as_ecscf());
    const Request request = located(document, cell(southern_cell));
    const Output sent = router.receive(request);
    ASSERT_EQ(sent.summary(), to_south) << document.substr(0, 400);
    EXPECT_EQ(sent[0].body(), request.body);
    EXPECT_EQ(router.count(counter), 1U) << document.substr(0, 400);
  }
}

TEST(Location, TheRecordHasEachLocationItsSourceAndTheArea) {
  Router router(as_ecscf());
  router.answer(router.receive(located(pidf(point(hamburg)), cell(southern_cell))).at(0), 200);
  const json::Value& record = router.outcomes.at(0);
  EXPECT_EQ(record["area"].text(), "north");
  EXPECT_EQ(
      record["locations"].dump(),
      R"([{"at": "1970-01-01T00:00:00.000Z", "source": "pidf-lo", "area": "north", "may_route": true, )"
      R"("named": true, "shape": "Point", "latitude": 53.55, "longitude": 9.99, "used": true, )"
      R"("why": "it chose the area"}, {"at": "1970-01-01T00:00:00.000Z", "source": "cell", "area": null, )"
      R"("cell": "262-01-0B20-0B2C301", "used": false, "why": "a PIDF-LO that goes before it chose the area"}])");
}

TEST(Location, ThePidfLoInTheBodyServesHoweverItIsNamed) {
  const Request usual = located(pidf(point(hamburg)));
  const auto renamed = [&](const std::string& geolocation, const std::string& part) {
    Request request = usual;
    request.headers = replaced(request.headers, "Geolocation: <cid:here@phone>\n", geolocation);
    request.body = replaced(request.body, "application/pidf+xml\r\nContent-ID: <here@phone>", part);
    return request;
  };
  for (const auto& [request, is_named] :
       {std::pair{renamed("Geolocation: <sip:me@ims.net>\n",
                          "application/pidf+xml\r\nContent-ID: <sip:me@ims.net>"),
                  true},
        {renamed("Geolocation: <cid:other>\n", "application/pidf+xml\r\nContent-ID: <here@phone>"), false},
        {renamed("Geolocation: <https://lis.example.net/1>\n", "application/pidf+xml"), false},
        {renamed("", "Application/XML"), false}}) {
    Router router(as_ecscf());
    const Sent invite = router.receive(request).at(0);
    EXPECT_EQ(invite.flow, flow("10.60.0.11")) << request.text();
    router.answer(invite, 200);
    const json::Value location = router.outcomes.at(0)["locations"].items().at(0);
    EXPECT_EQ(location["named"].is_true(), is_named);
    EXPECT_EQ(location["area"].text(), "north");
  }
}

TEST(Location, TheRecordSaysWhyEachSourceWasOrWasNotUsed) {
  const auto whys = [](const std::string& document, const char* cell_id, bool may_route) {
    Router router(as_ecscf());
    router.answer(router.receive(located(document, cell(cell_id), may_route)).at(0), 200);
    Texts all;
    for (const json::Value& location : router.outcomes.at(0)["locations"].items())
      all.push_back((location["used"].is_true() ? "+" : "-") + location["why"].text());
    return all;
  };
  const std::string chose = "+it chose the area";
  const std::string outside = "-it lies in no area with a route for the service";
  EXPECT_EQ(whys(pidf(point(hamburg)), southern_cell, true),
            (Texts{chose, "-a PIDF-LO that goes before it chose the area"}));
  EXPECT_EQ(whys(pidf(point(hamburg)), southern_cell, false),
            (Texts{"-without Geolocation-Routing: yes, the cell goes first", chose}));
  EXPECT_EQ(whys(pidf(point(hamburg)), "26201FFF00B2C301", false), (Texts{chose, outside}));
  EXPECT_EQ(whys(pidf(point("1 1")), "26201FFF00B2C301", true), (Texts{outside, outside}));
  EXPECT_EQ(whys("<presence", southern_cell, true), (Texts{"-it holds no location that can be read", chose}));
}

TEST(NetworkCell, AnEcscfPrefersItUnlessItLiesInNoArea) {
  const auto route = [](const std::string& networks) {
    Router router(as_ecscf());
    const Sent sent =
        router
            .receive(from_pcscf(cell(southern_cell) + replaced(cell(networks), "\n", ";network-provided\n")))
            .at(0);
    router.answer(sent, 200);
    std::string used;
    for (const json::Value& location : router.outcomes.at(0)["locations"].items())
      used += " " + location["used"].text();
    return router.outcomes[0]["area"].text() + used;
  };
  EXPECT_EQ(route(northern_cell), "north true");
  EXPECT_EQ(route("2620977770000001"), "south false true");
}

TEST(NonDialableNumber, GoesOnlyToACallerWithAnImeiAndNoNumber) {
  Router router(as_ecscf(policy(R"("non_dialable_prefix": "911")")));
  Request call{.uri = "urn:service:sos",
               .headers = "Contact: <sip:10.45.0.7>;+sip.instance=\"<urn:gsma:imei:90420156-025763-0>\"\n"};
  const Sent sent = router.receive(call).at(0);
  EXPECT_TRUE(sent.header("P-Asserted-Identity").starts_with("<tel:9116025763;phone-context="));
  router.answer(sent, 200);
  EXPECT_TRUE(router.outcomes.at(0)["callback"].is_null());
  call.call_id += "2";
  call.headers += "P-Asserted-Identity: <sip:+4930@example.net;user=phone>\n";
  EXPECT_EQ(router.receive(call).at(0).all("P-Asserted-Identity").size(), 1U);
}

}  // namespace
}  // namespace sos::test
