#include <gtest/gtest.h>

#include "dataplane/engine/ecscf/referrals.h"
#include "dataplane/services/lost/mapping_cache.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

std::string with_lrf(const std::string& more = "") {
  return as_ecscf(
      R"({"pools": {"lrf": {"kind": "lrf", "members": [{"uri": "sip:10.60.0.31"}, {"uri": "sip:10.60.0.32", "priority": 2}]},
      "border": {"kind": "ibcf", "members": [{"uri": "sip:10.60.0.41"}, {"uri": "sip:10.60.0.42", "priority": 2}]}},
      "routes": [{"service": "urn:service:sos", "pool": "lrf", "fallback_pool": "psap-default")" +
      more + "}]}");
}

std::string with_lost() {
  return as_ecscf(R"({"lost": {"servers": {"lost.example.net": "http://10.60.0.50/lost"}},
      "routes": [{"service": "urn:service:sos", "lost": "lost.example.net", "fallback_pool": "psap-default"}]})");
}

std::string referring_to(const std::string& uri) {
  ecscf::ReferralText referrals;
  ecscf::add_referral(uri, referrals);
  return std::string(referrals.view());
}

TEST(Lrf, ItsContactsAreFollowedInTheOrderOfQAndThenTheFallback) {
  Router router(with_lrf());
  const Output asked = router.receive(from_pcscf());
  ASSERT_EQ(asked.summary(), "INVITE>31 100>phone");
  EXPECT_EQ(router.answer(asked[0], 183).summary(), "");
  Output next = router.answer(asked[0], 300,
                              "Contact: <sip:c@10.60.0.63>;q=0.1, <tel:+4930112>;q=0.5\nContact: "
                              "<mailto:a@b>, <sip:a@10.60.0.61;lr>\n");
  ASSERT_EQ(next.summary(), "ACK>31 INVITE>61");
  EXPECT_EQ(next[1].uri() + next[1].header("Route"), "urn:service:sos<sip:a@10.60.0.61;lr>");
  EXPECT_FALSE(next[1].contains("P-Charging"));
  EXPECT_EQ(router.count(Counter::emergency_failovers), 0U);

  next = router.answer(next[1], 480);
  ASSERT_EQ(next.summary(), "ACK>61 INVITE>13");
  EXPECT_EQ(next[0].header("Route"), "<sip:a@10.60.0.61;lr>");
  EXPECT_EQ(next[1].uri(), "tel:+4930112");
  EXPECT_TRUE(next[1].contains("orig-ioi"));
  next = router.answer(next[1], 503);
  ASSERT_EQ(next.summary(), "ACK>13 INVITE>63");
  EXPECT_EQ(next[1].header("Route"), "<sip:c@10.60.0.63;lr>");
  next = router.unreachable(next[1].flow);
  ASSERT_EQ(next.summary(), "INVITE>12");
  EXPECT_EQ(router.answer(next[0], 200).summary(), "200>phone");
  EXPECT_EQ(router.outcomes.at(0)["attempts"].items().at(0)["result"].text(), "referred");
  EXPECT_EQ(router.count(Counter::lookup_contacts_unusable), 1U);
}

TEST(Lrf, GetsAType3Ioi) {
  Router router(with_lrf());
  const Sent asked = router.receive(from_pcscf()).at(0);
  EXPECT_EQ(asked.header("P-Charging-Vector"),
            "icid-value=abc;orig-ioi=\"Type 3 " + router.snapshot().config().domain + "\"");
  EXPECT_EQ(asked.header("P-Charging-Function-Addresses"), "ccf=10.60.0.70");
}

TEST(Lrf, ANumberInASipUriBecomesTheRequestUriAndGoesThroughTheBgcf) {
  Router router(with_lrf());
  const std::string number = "sip:+4915550100112@our.domain;User=Phone";
  const Output next = router.answer(router.receive(from_pcscf()).at(0), 302, "Contact: <" + number + ">\n");
  ASSERT_EQ(next.summary(), "ACK>31 INVITE>13");
  EXPECT_EQ(next[1].uri(), number);
  EXPECT_EQ(next[1].all("Route"), Texts{"<sip:10.60.0.13;lr>"});
}

std::string escaped(const std::string& plain) {
  std::string result;
  for (const char c : plain) result += {'%', "0123456789ABCDEF"[c >> 4 & 15], "0123456789ABCDEF"[c & 15]};
  return result;
}

// The INVITE to the PSAP, after the LRF has given `body` as the location.
Sent with_location(Router& router, const Request& invite, const std::string& body) {
  const std::string contact = "<sip:10.60.0.61?Geolocation=%3Ccid:key%2540lrf%3E&body=" + escaped(body) + ">";
  return router.answer(router.receive(invite).at(0), 302, "Contact: " + contact + "\n").at(1);
}

// The type, the Content-ID and the content of each part.
Texts parts_of(const Sent& sent) {
  sip::Message parsed;
  EXPECT_EQ(parsed.parse(sent.text), sip::Fault::none);
  EXPECT_TRUE(parsed.is_regular());
  EXPECT_EQ(sent.all("Content-Type").size() + sent.all("c").size(), 1U);
  Texts parts;
  for (const body::Part& part : body::split_parts(parsed.first(sip::HeaderId::content_type), parsed.body()))
    parts.push_back(std::string(part.type) + std::string(part.id) + std::string(part.content));
  return parts;
}

TEST(Lrf, ALocationByValueIsAddedBesideTheSdp) {
  const std::string document = pidf(point(hamburg));
  const std::string part = "Content-Type: application/pidf+xml\r\nContent-ID: <key@lrf>\r\n\r\n" + document;
  const std::string added = "application/pidf+xml<key@lrf>" + document;
  for (const std::string& body :
       {document, part, "MIME-Version: 1.0\r\n" + part, "preamble\r\n--x\r\n" + part + "\r\n--x--",
        "--x\r\n" + part + "\r\n--x--\r\n"}) {
    Router router(with_lrf());
    Request plain = from_pcscf("c: application/sdp\nContent-Disposition: session\n");
    plain.body = "v=0\r\n";
    const Sent invite = with_location(router, plain, body);
    EXPECT_EQ(invite.all("Geolocation"), Texts{"<cid:key%40lrf>"});
    EXPECT_EQ(invite.header("Content-Disposition"), "");
    EXPECT_EQ(parts_of(invite), (Texts{"application/sdpv=0\r\n", added}));
    EXPECT_EQ(router.crash().only("INVITE").at(0).text, invite.text);
    EXPECT_EQ(router.answer(invite, 503).only("INVITE").at(0).body(), "v=0\r\n");  // the fallback gets none
  }
  Router router(with_lrf());
  EXPECT_EQ(parts_of(with_location(router, from_pcscf("", "no-body"), document)), Texts{added});
  EXPECT_EQ(parts_of(with_location(router, located(pidf(bavaria)), document)),
            (Texts{"application/sdpv=0\r\n", "application/pidf+xml<here@phone>" + pidf(bavaria), added}));
}

TEST(Lrf, ALocationWithTheCallersContentIdGetsAnother) {
  Router router(with_lrf());
  Request request = located(pidf(bavaria));
  request.body = replaced(request.body, "here@phone", "key@lrf");
  const Sent invite = with_location(router, request, pidf(point(hamburg)));
  EXPECT_EQ(invite.header("Geolocation"), "<cid:lrf-key%40lrf>");
  EXPECT_EQ(parts_of(invite).at(2), "application/pidf+xml<lrf-key@lrf>" + pidf(point(hamburg)));
}

TEST(Lrf, ALocationThatIsBrokenOrTooLargeIsLeftOutWithItsHeader) {
  const std::string document = pidf(point(hamburg));
  const std::vector<std::pair<std::string, size_t>> cases{{"", 1},
                                                          {document.substr(0, 300), 1},
                                                          {"hello", 1},
                                                          {document + std::string(16384, ' '), 1},
                                                          {document + std::string(4000, ' '), 62000}};
  for (const auto& [body, sdp_size] : cases) {
    Router router(with_lrf());
    Request plain = from_pcscf("Content-Type: application/sdp\n");
    plain.body = std::string(sdp_size, 'v');
    const Sent invite = with_location(router, plain, body);
    EXPECT_EQ(invite.flow, flow("10.60.0.61"));
    EXPECT_FALSE(invite.contains("Geolocation"));
    EXPECT_EQ(invite.body(), plain.body);
    EXPECT_EQ(router.count(Counter::lookup_locations_left_out), 1U);
  }
}

TEST(Lrf, OnlyTheIdentityAndTheLocationThatAContactEmbedsAreTakenOver) {
  Router router(with_lrf());
  const Sent asked = router.receive(located(pidf(point(hamburg)))).at(0);
  const Sent invite = router
                          .answer(asked, 302,
                                  "Contact: "
                                  "<sip:10.60.0.61?P-Asserted-Identity=%3Ctel:%2B1555%3E&Route=%3Csip:10.6.6."
                                  "6%3E&geolocation=%3Chttps://lrf/1%3E"
                                  "&Geolocation=x%0D%0AEvil:%201>\n")
                          .at(1);
  EXPECT_EQ(invite.all("P-Asserted-Identity"), Texts{"<tel:+1555>"});
  EXPECT_EQ(invite.all("Geolocation"), (Texts{"<https://lrf/1>", "<cid:here@phone>"}));
  EXPECT_EQ(invite.all("Route"), Texts{"<sip:10.60.0.61;lr>"});
  EXPECT_FALSE(invite.contains("Evil"));
  EXPECT_EQ(invite.body(), asked.body());
  EXPECT_EQ(router.answer(invite, 503).at(1).header("P-Asserted-Identity"), "<tel:+4915550100123>");
}

TEST(Lrf, SilenceAStallOrAnErrorLeadsToTheFallbackWithinASecond) {
  Router silent(with_lrf());
  silent.receive(from_pcscf());
  EXPECT_EQ(silent.wait(999ms).back().flow.remote.to_string(), "10.60.0.12:5060");
  EXPECT_EQ(silent.count(Counter::lookups_failed), 1U);

  Router stalling(with_lrf());
  stalling.answer(stalling.receive(from_pcscf()).at(0), 100);
  EXPECT_EQ(stalling.wait(999ms).timeline(), "900:CANCEL>31 900:INVITE>12");

  Router refusing(with_lrf());
  const Output second = refusing.answer(refusing.receive(from_pcscf()).at(0), 404);
  ASSERT_EQ(second.summary(), "ACK>31 INVITE>32");
  EXPECT_EQ(refusing.answer(second[1], 302).summary(), "ACK>32 INVITE>12");
}

TEST(Lrf, NoCallWaitsForOneThatIsDown) {
  Router router(with_lrf());
  router.probe_answers = {{"10.60.0.31", 0}, {"10.60.0.32", 0}};
  router.wait(4s);
  EXPECT_EQ(router.receive(from_pcscf()).summary(), "INVITE>12 100>phone");
}

TEST(Lrf, IsAskedDirectlyAndItsContactsAreReachedThroughEachIbcfInTurn) {
  Router router(with_lrf(R"(, "via": "border")"));
  const Sent asked = router.receive(from_pcscf()).at(0);
  EXPECT_EQ(asked.all("Route"), Texts{"<sip:10.60.0.31;lr>"});
  const Sent first = router.answer(asked, 302, "Contact: <sip:psap.example.net>\n").at(1);
  EXPECT_EQ(first.all("Route"), (Texts{"<sip:10.60.0.41;lr>", "<sip:psap.example.net;lr>"}));
  EXPECT_EQ(router.unreachable(first.flow).at(0).all("Route"),
            (Texts{"<sip:10.60.0.42;lr>", "<sip:psap.example.net;lr>"}));
}

TEST(Lrf, ABgcfThatNoRouteNamesKeepsItsHealthBehindIbcfsThatPassNoProbes) {
  Router router(with_lrf(R"(, "via": "border")"));
  router.answers_for_members = {{"10.60.0.41", 0}, {"10.60.0.42", 0}};
  router.wait(5s);
  EXPECT_FALSE(router.is_down("10.60.0.13"));
}

TEST(Lrf, AnIbcfThatFailsItsTrialDoesNotCostTheFirstContactItsCall) {
  Router router(with_lrf(R"(, "via": "border")"));
  const auto first_attempt = [&](int number) {
    Request invite = from_pcscf();
    invite.call_id = invite.branch += std::to_string(number);
    return router.answer(router.receive(invite).at(0), 302, "Contact: <sip:psap.example.net>\n").at(1);
  };
  for (int call = 0; call < 3; ++call)
    router.answer(router.unreachable(first_attempt(call).flow).only("INVITE").back(), 200);
  router.wait(6s);
  const Sent trial = first_attempt(3);
  ASSERT_TRUE(trial.flow == flow("10.60.0.41") && router.is_down("10.60.0.41"));
  EXPECT_EQ(router.answer(trial, 503).at(1).all("Route"),
            (Texts{"<sip:10.60.0.42;lr>", "<sip:psap.example.net;lr>"}));
}

TEST(Lrf, ASilentContactGetsItsSecondRoundBeforeTheFallbackDoes) {
  Router router(with_lrf(R"(, "via": "border")"));
  router.answer(router.receive(from_pcscf()).at(0), 302,
                "Contact: <sip:one.example.net>;q=1, <sip:two.example.net>;q=0.5\n");
  Texts through_second;
  for (const Sent& invite : router.wait(4s).only("INVITE")) {
    if (invite.flow == flow("10.60.0.42") &&
        std::ranges::count(through_second, invite.all("Route").at(1)) == 0)
      through_second.push_back(invite.all("Route").at(1));
  }
  EXPECT_EQ(through_second,
            (Texts{"<sip:one.example.net;lr>", "<sip:two.example.net;lr>", "<sip:default@10.60.0.12;lr>"}));
}

TEST(Lrf, AContactByNameWaitsForDnsUntilTheDeadline) {
  for (const bool resolves : {true, false}) {
    Router router(with_lrf());
    EXPECT_EQ(
        router.answer(router.receive(from_pcscf()).at(0), 302, "Contact: <sip:psap.example.net>\n").summary(),
        "ACK>31");
    if (resolves) router.configure(with_lrf(), {{router.wanted_names.at(0), {{flow("10.60.0.61").remote}}}});
    EXPECT_EQ(router.wait(resolves ? 50ms : 950ms).summary(), resolves ? "INVITE>61" : "INVITE>12");
  }
}

TEST(Lrf, EveryTargetOfANameIsTriedBeforeTheFallback) {
  Router router(with_lrf());
  router.configure(with_lrf(), {{"any/0/psap.example.net",
                                 {{flow("10.60.0.61").remote, 0},
                                  {flow("10.60.0.62").remote, 1, 1, Transport::tcp},
                                  {flow("10.60.0.63").remote, 2}}}});
  const Sent first =
      router.answer(router.receive(from_pcscf()).at(0), 302, "Contact: <sip:psap.example.net>\n").at(1);
  EXPECT_EQ(first.flow, flow("10.60.0.61"));
  const Sent second = router.answer(first, 503).only("INVITE").at(0);
  EXPECT_EQ(second.flow, flow("10.60.0.62", Transport::tcp));
  EXPECT_EQ(second.header("Route"), "<sip:psap.example.net;lr>");
  const Sent third = router.wait(550ms).only("INVITE").at(0);
  EXPECT_EQ(third.flow, flow("10.60.0.63"));
  EXPECT_EQ(router.unreachable(third.flow).summary(), "INVITE>12");
}

TEST(Lrf, ManySilentTargetsLeaveTheFallbackItsTurn) {
  std::vector<routing::NameTarget> targets;
  std::string contacts;
  for (int n = 100; n < 130; ++n) targets.push_back({flow("10.60.0." + std::to_string(n)).remote});
  for (int n = 0; n < 16; ++n) contacts += "Contact: <sip:" + std::to_string(n) + "@psap.example.net>\n";
  Router router(with_lrf());
  router.configure(with_lrf(), {{"any/0/psap.example.net", targets}});
  router.answer(router.receive(from_pcscf()).at(0), 302, contacts);
  const Output sent = router.wait(7100ms);
  EXPECT_NE(sent.summary().find("INVITE>12"), std::string::npos);
  EXPECT_EQ(sent.only("480").summary(), "");
}

TEST(Lrf, TargetsOfOnePriorityShareTheCallsByWeight) {
  Router router(with_lrf(), {4096, 4, 64, 1024});
  router.configure(with_lrf(), {{"any/0/psap.example.net",
                                 {{flow("10.60.0.61").remote, 0, 3}, {flow("10.60.0.62").remote, 0, 1}}}});
  double heavier = 0;
  for (int call = 0; call < 400; ++call) {
    Request invite = from_pcscf();
    invite.call_id += std::to_string(call);
    invite.branch += std::to_string(call);
    const Output sent = router.answer(router.receive(invite).at(0), 302, "Contact: <sip:psap.example.net>\n");
    heavier += sent.at(1).flow == flow("10.60.0.61") ? 1 : 0;
  }
  EXPECT_NEAR(heavier, 300, 35);
}

TEST(Lost, TheCallWaitsForTheMappingAndNoLongerThanItsDeadline) {
  Router router(with_lost());
  EXPECT_EQ(router.receive(located(pidf(point(hamburg)))).summary(), "100>phone");
  ASSERT_EQ(router.lost_questions.size(), 1U);
  const Sent invite = router.lost_answer(referring_to("sip:hamburg@10.60.0.61")).at(0);
  EXPECT_EQ(invite.header("Route"), "<sip:hamburg@10.60.0.61;lr>");

  Router silent(with_lost());
  silent.receive(located(pidf(point(hamburg))));
  EXPECT_EQ(silent.wait(950ms).timeline(), "900:INVITE>12");
  EXPECT_EQ(silent.lost_answer(referring_to("sip:10.60.0.61")).summary(), "");

  Router refusing(with_lost());
  refusing.receive(located(pidf(point(hamburg))));
  EXPECT_EQ(refusing.lost_answer("").summary(), "INVITE>12");
}

TEST(Lost, IsNotAskedWithoutAPidfLoAndACancelDoesNotWaitForIt) {
  EXPECT_EQ(Router(with_lost()).receive(from_pcscf(cell(northern_cell))).summary(), "INVITE>12 100>phone");
  Router router(with_lost());
  const Request request = located(pidf(point(hamburg)));
  router.receive(request);
  EXPECT_EQ(router.receive(request.as("CANCEL")).summary(), "200>phone 487>phone");
  EXPECT_EQ(router.lost_answer(referring_to("sip:10.60.0.61")).summary(), "");
}

TEST(Lost, AMappingIsCachedWithinItsBoundaryUntilItExpires) {
  const auto mapping = [](const std::string& expires, const std::string& corners) {
    return body::read_lost_answer(
        R"(<l:findServiceResponse><l:mapping expires=")" + expires +
        R"("><l:serviceBoundary><g:Polygon><g:exterior><g:LinearRing>)" + corners +
        "</g:LinearRing></g:exterior></g:Polygon></l:serviceBoundary><l:uri>sip:a@b</l:uri></l:mapping></"
        "l:findServiceResponse>");
  };
  const std::string square = "<g:posList>53 9 53 11 54 11 54 9 53 9</g:posList>";
  lost::MappingCache cache;
  cache.add({"sos", "first", geo::Position{53.5, 10}}, mapping("1970-01-01T02:00:00.5+01:00", square), 0);
  EXPECT_NE(cache.find({"sos", "second", geo::Position{53.1, 9.1}}, 3599), nullptr);
  EXPECT_EQ(cache.find({"sos", "second", geo::Position{53.1, 9.1}}, 3600), nullptr);
  EXPECT_EQ(cache.find({"sos", "second", geo::Position{52.9, 9.1}}, 1), nullptr);
  EXPECT_EQ(cache.find({"sos.fire", "first", geo::Position{53.5, 10}}, 1), nullptr);
  EXPECT_EQ(mapping("NO-CACHE", square).expires_s, 0);

  std::string vast;
  for (int i = 0; i < 5000; ++i) vast += "<g:pos>53 9</g:pos>";
  EXPECT_EQ(mapping("NO-EXPIRATION", vast).uris, Texts{"sip:a@b"});
}

}  // namespace
}  // namespace sos::test
