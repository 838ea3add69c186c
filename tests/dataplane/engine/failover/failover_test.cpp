#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

std::string ecscf_pool(const std::string& members, const std::string& settings = "") {
  return R"({"pools": {"ecscf": {"members": [)" + members + "]" + (settings.empty() ? "" : ", " + settings) +
         "}}}";
}
constexpr const char* one_member = R"({"uri": "sip:10.60.0.11"})";
constexpr const char* two_members = R"({"uri": "sip:10.60.0.11"}, {"uri": "sip:10.60.0.12", "priority": 2})";

// The members that one call tries, when each refuses it.
std::string order_tried(Router& router) {
  Output tried;
  for (Output next = router.receive(router.new_call()).only("INVITE"); !next.empty();
       next = router.answer(next[0], 480).only("INVITE")) {
    tried.push_back(next[0]);
  }
  return tried.summary();
}

TEST(Failover, SilenceMovesOnAfter500MsAndEndsInA380At3s) {
  Router router;
  router.receive(Request{});
  EXPECT_EQ(
      router.wait(3s).timeline(),
      "100:INVITE>11 300:INVITE>11 500:INVITE>12 600:INVITE>12 700:INVITE>11 800:INVITE>12 1000:INVITE>13 "
      "1100:INVITE>13 1200:INVITE>12 1300:INVITE>13 1500:INVITE>11 1700:INVITE>13 2000:INVITE>12 "
      "2500:INVITE>13 3000:380>phone");
  ASSERT_EQ(router.outcomes.size(), 1);
  EXPECT_EQ(router.outcomes[0]["outcome"].text(), "redirected");
  EXPECT_EQ(router.outcomes[0]["attempts"].items().size(), 3);
  EXPECT_EQ(router.count(Counter::emergency_failovers), 2);
}

TEST(Failover, TheLastMemberGetsItsWholeTurn) {
  Router router(ecscf_pool(two_members, R"("answer_timeout_ms": 800, "give_up_ms": 1000)"));
  router.receive(Request{});
  EXPECT_EQ(router.wait(2s).only("380").timeline(), "1600:380>phone");
}

TEST(Failover, EachAttemptIsANewBranchOfTheOriginalRequest) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  const Output output = router.answer(first, 503);
  ASSERT_EQ(output.summary(), "ACK>11 INVITE>12");
  EXPECT_NE(output[1].header("Via"), first.header("Via"));
  EXPECT_EQ(output[1].all("Route"), Texts{"<sip:10.60.0.12;lr>"});
  EXPECT_EQ(output[1].text.substr(output[1].text.find("P-Charging")),
            first.text.substr(first.text.find("P-Charging")));
  const Sent ok = router.answer(output[1], 200).at(0);
  EXPECT_EQ(router.receive(in_dialog({}, ok, "BYE")).summary(), "BYE>12");
}

TEST(Failover, OnlyTheStatusesInFailoverOnMoveOn) {
  Router router;
  const auto after = [&](int status) {
    return router.answer(router.receive(router.new_call("urn:service:sos")).at(0), status).summary();
  };
  for (const int status : {300, 302, 380, 408, 480, 503})
    EXPECT_EQ(after(status), "ACK>11 INVITE>12") << status;
  for (const int status : {404, 486, 500, 603})
    EXPECT_EQ(after(status), "ACK>11 " + std::to_string(status) + ">phone");
  router.configure(ecscf_pool(two_members, R"("failover_on": ["5xx", 404])"));
  for (const int status : {404, 500}) EXPECT_EQ(after(status), "ACK>11 INVITE>12");
  EXPECT_EQ(after(480), "ACK>11 480>phone");
}

TEST(Failover, AnotherFailureIsRelayedWholeForAUrnAndRedirectedForANumber) {
  Router router;
  EXPECT_EQ(
      router
          .answer(router.receive(router.new_call("urn:service:sos.ecall.automatic")).at(0), 486, "", "<ack/>")
          .at(1)
          .body(),
      "<ack/>");
  for (const int status : {404, 486, 500, 603})
    EXPECT_EQ(router.answer(router.receive(router.new_call()).at(0), status).summary(), "ACK>11 380>phone");
}

TEST(Failover, AClosedPortCostsNoTime) {
  Router router(ecscf_pool(two_members));
  router.receive(Request{});
  EXPECT_EQ(router.unreachable(flow("10.60.0.12")).summary(), "");
  EXPECT_EQ(router.unreachable(flow("10.60.0.11")).timeline(), "0:INVITE>12");
  EXPECT_EQ(router.unreachable(flow("10.60.0.12")).timeline(), "0:380>phone");
}

TEST(Failover, AnIcmpErrorDoesNotTouchACallThatWasAnswered) {
  Router router;
  router.answer(router.receive(Request{}).at(0), 180);
  EXPECT_EQ(router.unreachable(flow("10.60.0.11")).summary(), "");
}

TEST(Failover, AMemberThatStallsAfter100IsLeftAfter6sAndAllAfter10s) {
  Router router;
  router.answer(router.receive(Request{}).at(0), 100);
  const Output second = router.wait(6s);
  ASSERT_EQ(second.timeline(), "6000:INVITE>12");
  router.answer(second[0], 100);
  const Output third = router.wait(2s);  // two that stall must not keep a call from a third
  ASSERT_EQ(third.timeline(), "8000:INVITE>13");
  router.answer(third[0], 100);
  EXPECT_EQ(router.wait(2s).timeline(), "10000:380>phone 10000:CANCEL>13 10000:CANCEL>12 10000:CANCEL>11");
}

TEST(Failover, ACallMovesOnFromAMemberThatDiesWhileItRings) {
  const auto after_ringing = [](int probe_answer_before, int probe_answer_after) {
    Router router;
    router.probe_answers["10.60.0.11"] = probe_answer_before;
    router.wait(100ms);
    router.answer(router.receive(Request{}).at(0), 180);
    router.probe_answers["10.60.0.11"] = probe_answer_after;
    const Output output = router.wait(1min);
    return output.empty() ? "" : Output{{output[0], output[1]}}.timeline();
  };
  EXPECT_EQ(after_ringing(200, 0), "7100:INVITE>12 7200:INVITE>12");
  EXPECT_EQ(after_ringing(200, 503), "");  // it is draining
  EXPECT_EQ(after_ringing(0, 0), "");      // it has never cared for probes
}

// Returns the call's INVITE. The member rings, misses probes for two seconds, and then answers them again.
Sent ring_across_an_outage(Router& router) {
  router.wait(100ms);
  Sent invite = router.receive(Request{}).at(0);
  router.answer(invite, 180);
  router.probe_answers["10.60.0.11"] = 0;
  EXPECT_EQ(router.wait(2s).summary(), "");
  router.probe_answers["10.60.0.11"] = 200;
  return invite;
}

TEST(Failover, AMemberThatMayHaveRestartedWhileItRangGetsTheInviteAgainUntilItResponds) {
  Router router;
  const Sent invite = ring_across_an_outage(router);
  const Output reminders = router.wait(2500ms);
  ASSERT_EQ(reminders.summary(), "INVITE>11 INVITE>11");
  EXPECT_EQ(reminders[0].all("Via"), invite.all("Via"));
  router.answer(reminders[1], 180);
  EXPECT_EQ(router.wait(1min).summary(), "");
  EXPECT_EQ(router.answer(invite, 200).summary(), "200>phone");
}

TEST(Failover, TheInviteIsRepeatedForAMemberThatIsBackOnlyAFewTimes) {
  Router router;
  ring_across_an_outage(router);
  EXPECT_EQ(router.wait(1min).size(), 5U);
}

TEST(Failover, AfterOurOwnRestartTheInviteIsRepeatedUntilTheRingingMemberResponds) {
  Router router;
  const Sent invite = router.receive(Request{}).at(0);
  router.answer(invite, 180);
  EXPECT_EQ(router.crash(3s).summary(), "INVITE>11 180>phone");
  EXPECT_EQ(router.wait(1s).summary(), "INVITE>11");
  router.answer(invite, 180);
  EXPECT_EQ(router.wait(1min).summary(), "");
}

TEST(Failover, A482ForTheRepeatedInviteLeavesTheCallRinging) {
  Router router;
  const Sent invite = ring_across_an_outage(router);
  EXPECT_EQ(router.answer(router.wait(1500ms).at(0), 482).summary(), "ACK>11");
  EXPECT_EQ(router.wait(9s).summary(), "");
  EXPECT_EQ(router.answer(invite, 200).summary(), "200>phone");
}

TEST(Failover, ButOnlyForAsLongAsASearchSinceItMayHaveBeenFinal) {
  Router router;
  ring_across_an_outage(router);
  router.answer(router.wait(1500ms).at(0), 482);
  EXPECT_EQ(router.wait(11s).only("INVITE").at(0).flow, flow("10.60.0.12"));
}

TEST(Failover, TheInviteOfARingingCallIsRepeatedAfterItsConnectionHasClosed) {
  Router router(R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11;transport=tcp"}]}}})");
  const Sent invite = router.receive(Request{}).at(0);
  router.answer(invite, 180);
  router.unreachable(invite.flow);
  EXPECT_EQ(router.answer(router.wait(1s).at(0), 486).summary(), "ACK>11 380>phone");
}

TEST(Failover, AnAbandonedBranchCanStillWinAndTheOthersAreCancelledWhenAllowed) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  const Sent second = router.wait(500ms).back();
  EXPECT_EQ(router.answer(first, 180).summary(), "180>phone");
  const Output cancel = router.answer(second, 180);
  ASSERT_EQ(cancel.summary(), "CANCEL>12");
  EXPECT_EQ(cancel[0].all("Via"), Texts{second.header("Via")});
  EXPECT_EQ(cancel[0].header("Route"), second.header("Route"));
  EXPECT_EQ(router.wait(100ms).summary(), "CANCEL>12");
  EXPECT_EQ(router.answer(cancel[0], 200).summary(), "");
  EXPECT_EQ(router.answer(second, 487).summary(), "ACK>12");
  EXPECT_EQ(router.wait(60s).summary(), "");
  EXPECT_EQ(router.answer(first, 200).summary(), "200>phone");
}

TEST(Failover, Any2xxIsRelayedEvenFromALoserOrAfterThe380) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  router.answer(router.wait(500ms).back(), 180);
  EXPECT_EQ(router.answer(first, 200).summary(), "200>phone CANCEL>12");
  const Sent late = router.receive(router.new_call()).at(0);
  router.wait(3s);
  EXPECT_EQ(router.answer(late, 200).summary(), "200>phone");
  EXPECT_EQ(router.count(Counter::emergency_late_answers), 1);
}

TEST(Failover, AMemberThatRingsAndThenFailsIsFollowedByTheNext) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  router.wait(30s);
  const Output next = router.answer(first, 480);
  ASSERT_EQ(next.summary(), "ACK>11 INVITE>12");
  EXPECT_EQ(router.wait(400ms).only("380").summary(), "");
  EXPECT_EQ(router.answer(next[1], 200).summary(), "200>phone");
}

TEST(Failover, ACallMayRingForMinutesUntilTimerC) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  EXPECT_EQ(router.wait(4min).summary(), "");
  router.answer(first, 180);
  EXPECT_EQ(router.wait(5min).timeline(), "540000:CANCEL>11 540000:INVITE>12");
}

TEST(Failover, AMessageGetsNo100AndMovesOnAfter2s) {
  Router router(ecscf_pool(two_members));
  const Output first = router.receive(Request{.method = "MESSAGE", .uri = "urn:service:sos"});
  ASSERT_EQ(first.summary(), "MESSAGE>11");
  EXPECT_EQ(router.answer(first[0], 183).summary(), "");
  const Sent second = router.wait(2s).back();
  EXPECT_EQ(second.flow, flow("10.60.0.12"));
  EXPECT_EQ(second.at, 2s);
  EXPECT_EQ(router.answer(second, 200).summary(), "200>phone");
  EXPECT_EQ(router.answer(first[0], 200).summary(), "");
  EXPECT_EQ(router.receive(Request{.method = "MESSAGE", .uri = "urn:service:sos"}).summary(), "200>phone");
  router.receive(Request{.method = "MESSAGE", .uri = "urn:service:sos", .call_id = "unanswered"});
  EXPECT_EQ(router.wait(40s).only("380").timeline(), "6000:380>phone");
}

TEST(Failover, TheOrderIsEligibleFallbackOverRateDownDrained) {
  Router router(
      R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11", "drained": true}, {"uri": "sip:10.60.0.12", "priority": 2},
      {"uri": "sip:10.60.0.13", "priority": 3, "max_calls_per_s": 1}, {"uri": "sip:10.60.0.14", "priority": 4}, {"uri": "sip:10.60.0.20", "priority": 5}]},
      "spare": {"members": [{"uri": "sip:10.60.0.15"}, {"uri": "sip:10.60.0.20"}]}},
      "routes": [{"service": "urn:service:sos", "pool": "ecscf", "fallback_pool": "spare"}]})");
  router.probe_answers["10.60.0.12"] = 0;
  router.wait(3s);
  EXPECT_EQ(router.receive(router.new_call()).summary(), "INVITE>13 100>phone");
  EXPECT_EQ(order_tried(router), "INVITE>14 INVITE>20 INVITE>15 INVITE>13 INVITE>12 INVITE>11");
}

TEST(Failover, WhenAllAreDownTheMostRecentlyHealthyGoesFirst) {
  Router router;
  for (const std::string host : {"10.60.0.11", "10.60.0.13", "10.60.0.12"}) {
    router.wait(2s);
    router.probe_answers[host] = 0;
  }
  router.wait(3s);
  EXPECT_EQ(order_tried(router), "INVITE>12 INVITE>13 INVITE>11");
}

TEST(Failover, ASearchKeepsTheConfigThatItBeganUnder) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  const routing::Snapshot& old = router.snapshot();
  router.configure(ecscf_pool(R"({"uri": "sip:10.60.0.14"})"));
  EXPECT_EQ(router.receive(router.new_call()).summary(), "INVITE>14 100>phone");
  const Output next = router.answer(first, 503);
  EXPECT_EQ(next.summary(), "ACK>11 INVITE>12");
  router.receive(in_dialog({}, router.answer(next[1], 200).at(0), "ACK"));
  EXPECT_TRUE(old.is_pinned());
  router.wait(33s);
  EXPECT_FALSE(old.is_pinned());
}

TEST(Health, ASilentMemberIsDownWithinThreeIntervalsAndThenNoCallWaitsForIt) {
  Router router;
  router.wait(1001ms);
  router.probe_answers["10.60.0.11"] = 0;
  router.wait(2s);
  EXPECT_FALSE(router.is_down("10.60.0.11"));
  router.wait(1s);
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  for (int i = 0; i < 30; ++i) {
    const Output output = router.receive(router.new_call());
    EXPECT_EQ(output.summary(), "INVITE>12 100>phone");
    router.answer(output[0], 200);
    router.wait(700ms);
  }
}

TEST(Health, AnyAnswerBut503IsAliveAndTwoBringAMemberUp) {
  Router router;
  router.probe_answers = {{"10.60.0.11", 503}, {"10.60.0.12", 404}};
  router.wait(2s);
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  EXPECT_FALSE(router.is_down("10.60.0.12"));
  router.probe_answers.clear();
  router.wait(1s);
  router.receive(response_to(router.probes.at(router.probes.size() - 4), 200),
                 flow("10.60.0.11"));  // a repeat is no second answer
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  router.wait(1s);
  EXPECT_FALSE(router.is_down("10.60.0.11"));
}

TEST(Health, A480IsNoMissButA503Is) {
  Router router;
  for (int i = 0; i < 5; ++i) router.answer(router.answer(router.call_from_another_phone(), 480).at(1), 180);
  EXPECT_FALSE(router.is_down("10.60.0.11"));
  for (int i = 0; i < 3; ++i) router.answer(router.answer(router.call_from_another_phone(), 503).at(1), 180);
  EXPECT_TRUE(router.is_down("10.60.0.11"));
}

TEST(Health, AMemberThatAnswersProbesButStallsCallsEarnsItsWayBackWithTrials) {
  Router router(ecscf_pool(two_members));
  const auto call = [&] { return router.call_from_another_phone(); };
  for (int i = 0; i < 3; ++i) router.answer(call(), 100);
  for (const Sent& second : router.wait(6s)) router.answer(second, 200);
  router.wait(4s);
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  EXPECT_EQ(router.answer(call(), 200).at(0).all("Record-Route").size(), 2);
  for (int trial = 0; trial < 2; ++trial) {
    EXPECT_TRUE(router.is_down("10.60.0.11"));
    router.wait(5200ms);
    const Sent tried = call();
    const Sent other = call();
    EXPECT_EQ(tried.flow, flow("10.60.0.11"));
    EXPECT_EQ(other.flow, flow("10.60.0.12"));
    router.answer(tried, 200);
    router.answer(other, 200);
  }
  EXPECT_FALSE(router.is_down("10.60.0.11"));
}

TEST(Health, SurvivesAPushAndALateProbeAnswerUndoesNoChange) {
  Router router;
  router.probe_answers = {{"10.60.0.11", 0}, {"10.60.0.12", 0}, {"10.60.0.13", 0}};
  router.wait(3s);
  router.configure(ecscf_pool(
      R"({"uri": "sip:10.60.0.11", "weight": 5}, {"uri": "sip:10.60.0.12", "drained": true}, {"uri": "sip:10.60.0.14", "priority": 9})"));
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  for (const Sent& probe : Output(router.probes)) {
    if (probe.flow != flow("10.60.0.11")) router.answer(probe, 200);
  }
  EXPECT_EQ(order_tried(router), "INVITE>14 INVITE>11 INVITE>12");
}

TEST(Health, AMemberWhoseConnectFailsIsDownWithinThreeIntervals) {
  Router router(ecscf_pool(R"({"uri": "sip:10.60.0.11;transport=tcp"})"));
  router.probe_answers["10.60.0.11;transport=tcp"] = 0;
  for (const auto span : {0s, 1s, 1s}) {
    router.wait(span);
    router.unreachable(flow("10.60.0.11", Transport::tcp));
  }
  EXPECT_TRUE(router.is_down("10.60.0.11"));
}

TEST(Names, AMemberStandsForEachOfItsAddressesBySrvPriority) {
  Router router(ecscf_pool(one_member));
  const std::string named =
      ecscf_pool(R"({"uri": "sip:ecscf.example"}, {"uri": "sip:10.60.0.13", "priority": 2})");
  router.configure(named, {{"any/0/ecscf.example",
                            {{flow("10.60.0.12").remote, 10}, {flow("[fd60::11]:5070").remote, 20}}}});
  EXPECT_EQ(order_tried(router), "INVITE>12 INVITE>11 INVITE>13");
  EXPECT_EQ(router.receive(router.new_call()).at(0).header("Route"), "<sip:ecscf.example;lr>");
  router.configure(ecscf_pool(R"({"uri": "sip:ecscf.example"})"));
  EXPECT_EQ(router.receive(router.new_call()).summary(), "380>phone");
  EXPECT_TRUE(router.wanted_names.empty());
}

}  // namespace
}  // namespace sos::test
