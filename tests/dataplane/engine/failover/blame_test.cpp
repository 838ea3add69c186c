// Neither one caller, one PSAP nor a test call can mark a member down, but a member that fails everyone goes
// down.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::blame {
namespace {

constexpr const char* first_member = "10.60.0.11";
constexpr const char* with_test_route = R"({"routes": [{"service": "urn:service:sos", "pool": "ecscf"},
    {"service": "urn:service:test.sos", "pool": "ecscf"}],
    "pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11", "max_calls_per_s": 1},
                                    {"uri": "sip:10.60.0.12", "priority": 2}]}}})";

// The first member says 100, and the phone hangs up after `patience`.
void give_up(Router& router, const std::string& phone, Duration patience) {
  const Request invite = router.new_call();
  router.answer(router.receive(invite, flow(phone)).at(0), 100);
  router.wait(patience);
  router.receive(invite.as("CANCEL"), flow(phone));
}

TEST(Blame, RequestsThatEveryMemberDropsMarkNoneDown) {
  Router router;
  for (int i = 0; i < 6; ++i) router.call_from_another_phone();
  EXPECT_EQ(router.wait(3s).only("380").size(), 6);
  for (const char* member : {"10.60.0.11", "10.60.0.12", "10.60.0.13"}) EXPECT_FALSE(router.is_down(member));
}

TEST(Blame, APsapThatStallsBehindAllMembersMarksNoneDown) {
  Router router;
  for (int i = 0; i < 6; ++i) router.answer(router.call_from_another_phone(), 100);
  for (int step = 0; step < 110; ++step) {
    for (const Sent& next : router.wait(100ms).only("INVITE")) router.answer(next, 100);
  }
  EXPECT_EQ(router.count(Counter::emergency_redirected), 6);
  for (const char* member : {"10.60.0.11", "10.60.0.12", "10.60.0.13"}) EXPECT_FALSE(router.is_down(member));
}

TEST(Blame, OneCallerCountsOnce) {
  Router router;
  for (int i = 0; i < 6; ++i) {
    router.answer(router.answer(router.receive(router.new_call()).at(0), 503).at(1), 200);
    router.answer(router.receive(router.new_call()).at(0), 500);
    give_up(router, "10.45.0.7", 5s);
  }
  EXPECT_FALSE(router.is_down(first_member));
}

TEST(Blame, AllAddressesOfOneIpv6PrefixAreOneCaller) {
  Router router;
  for (const char* phone : {"[fd45::7]", "[fd45::8]", "[fd45::9]"})
    router.answer(router.receive(router.new_call(), flow(phone)).at(0), 500);
  EXPECT_FALSE(router.is_down(first_member));
}

TEST(Blame, A482DoesNotClearAMembersMisses) {
  Router router;
  for (const int status : {503, 503, 482, 503})
    router.answer(router.answer(router.call_from_another_phone(), status).at(1), 200);
  EXPECT_TRUE(router.is_down(first_member));
}

TEST(Blame, TestCallsTouchNeitherHealthNorRates) {
  Router router(with_test_route);
  for (int i = 0; i < 6; ++i) {
    const Sent first = router.call_from_another_phone("urn:service:test.sos");
    ASSERT_EQ(first.flow, flow(first_member));
    router.answer(router.answer(first, 503).at(1), 200);
  }
  EXPECT_EQ(router.call_from_another_phone().flow, flow(first_member));
}

TEST(Blame, AMemberThatStallsUntilThreeCallersGiveUpGoesDown) {
  Router router;
  for (const char* phone : {"10.45.0.4", "10.45.0.5", "10.45.0.6"}) give_up(router, phone, 2s);
  for (const char* phone : {"10.45.0.7", "10.45.0.8"}) give_up(router, phone, 5s);
  EXPECT_FALSE(router.is_down(first_member));
  give_up(router, "10.45.0.9", 5s);
  EXPECT_TRUE(router.is_down(first_member));
}

TEST(Blame, AMemberThatSays500ToEveryoneGoesDownAndItsTrialsCostNoCall) {
  Router router;
  for (int i = 0; i < 3; ++i) router.answer(router.call_from_another_phone(), 500);
  EXPECT_TRUE(router.is_down(first_member));
  router.wait(6s);
  EXPECT_EQ(router.answer(router.call_from_another_phone(), 500).summary(), "ACK>11 INVITE>12");
  EXPECT_TRUE(router.is_down(first_member));
}

TEST(Blame, ACompletedCallInBetweenClearsTheSuspicion) {
  Router router;
  for (const int status : {500, 500, 200, 500, 500}) router.answer(router.call_from_another_phone(), status);
  EXPECT_FALSE(router.is_down(first_member));
}

TEST(Blame, AtAnEcscfCallersDifferByIdentityOrElseByTheBottomVia) {
  const auto goes_down = [](const std::string& header_start, const std::string& header_end, bool differ) {
    Router router(as_ecscf());
    for (int i = 0; i < 3; ++i) {
      const std::string header = header_start + std::to_string(differ ? i : 0) + header_end;
      const std::string invite = router.new_call("urn:service:sos").text();
      router.answer(router.receive(replaced(invite, "Content-Length:", header + "\r\nContent-Length:")).at(0),
                    500);
    }
    return router.is_down("10.60.0.12");
  };
  for (const bool differ : {false, true}) {
    EXPECT_EQ(goes_down("P-Asserted-Identity: <tel:+491555010012", ">", differ), differ);
    EXPECT_EQ(goes_down("Via: SIP/2.0/UDP 192.168.0.2;received=10.9.9.", ";branch=z9hG4bKx", differ), differ);
  }
}

TEST(Blame, ViasThatAPhonePutsBelowItsOwnDoNotMakeItSeveralCallers) {
  for (const bool behind_sosrouter : {false, true}) {
    Router pcscf, ecscf(as_ecscf());
    for (int i = 0; i < 3; ++i) {
      Request invite =
          pcscf.new_call("urn:service:sos", "Via: SIP/2.0/UDP a;received=10.9.9." + std::to_string(i) + "\n");
      invite.via = behind_sosrouter ? "SIP/2.0/UDP 10.45.0.7" : "SIP/2.0/UDP 10.45.0.7;rport";
      const std::string forwarded = pcscf.receive(invite).at(0).text;
      ecscf.answer(ecscf.receive(behind_sosrouter ? forwarded : replaced(forwarded, "sr1.", "xyz.")).at(0),
                   500);
    }
    EXPECT_EQ(ecscf.count(Counter::emergency_failed), 3);
    EXPECT_FALSE(ecscf.is_down("10.60.0.12"));
  }
}

TEST(Blame, AmongMembersThatAreAllDownTheRoutesOwnPoolGoesFirst) {
  Router router(R"({"routes": [{"service": "urn:service:sos", "pool": "ecscf", "fallback_pool": "spare"}],
      "pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11"}]}, "spare": {"members": [{"uri": "sip:10.60.0.12"}]}}})");
  router.probe_answers = {{"10.60.0.11", 0}};
  router.wait(5s);
  router.probe_answers["10.60.0.12"] = 0;
  router.wait(5s);
  EXPECT_EQ(router.call_from_another_phone().flow, flow(first_member));
}

}  // namespace
}  // namespace sos::test::blame
