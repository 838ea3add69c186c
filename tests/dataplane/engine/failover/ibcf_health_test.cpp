// Probes through IBCFs, and what they and calls say of the health of each IBCF and member.
#include <gtest/gtest.h>

#include "tests/dataplane/engine/failover/ibcfs.h"

namespace sos::test {
namespace {

TEST(ViaIbcf, ProbesTakeTheSamePath) {
  Router router(through_ibcf);
  router.probe_answers["10.60.0.11"] = 0;
  router.wait(3s);
  EXPECT_EQ(router.probes.at(2).flow, flow("10.60.0.41"));
  EXPECT_EQ(router.probes.at(2).all("Route"), routes("41", "11"));
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  EXPECT_FALSE(router.is_down("10.60.0.41"));
  router.probe_answers = {{"10.60.0.41", 0}, {"10.60.0.42", 0}, {"10.60.0.12", 0}};
  router.wait(10s);
  EXPECT_TRUE(router.is_down("10.60.0.41"));
  EXPECT_FALSE(router.is_down("10.60.0.12"));
}

TEST(ViaIbcf, ACallRingsOnIfItsIbcfStopsPassingProbesButCarriesCalls) {
  Router router(through_ibcf);
  router.probe_answers = {{"10.60.0.41", 0}, {"10.60.0.42", 0}};
  router.wait(3s);
  const Sent ringing = router.receive(router.new_call()).at(0);
  router.answer(ringing, 180);
  router.answers_for_members = {{"10.60.0.41", 0}, {"10.60.0.42", 0}};
  EXPECT_EQ(router.wait(30s).summary(), "");
  EXPECT_EQ(router.answer(ringing, 200).summary(), "200>phone");
}

TEST(ViaIbcf, ACallRingsOnIfAnotherIbcfDiesThatCarriedTheProbes) {
  for (const int own_answer : {0, 200}) {
    Router router(through_ibcf);
    router.probe_answers = {{"10.60.0.41", own_answer}, {"10.60.0.42", 0}};
    router.receive(router.new_call());
    router.wait(499ms);
    const Sent ringing = router.wait(1ms).back();
    ASSERT_EQ(ringing.all("Route"), routes("42", "11"));
    router.answer(ringing, 180);
    // A later call keeps the probes on the first IBCF.
    router.answer(router.receive(router.new_call()).at(0), 200);
    router.probe_answers["10.60.0.41"] = 0;
    router.answers_for_members = {{"10.60.0.41", 0}};
    EXPECT_TRUE(router.wait(30s).only("CANCEL").empty());
    EXPECT_EQ(router.answer(ringing, 200).only("200").size(), 1);
    EXPECT_EQ(router.outcomes.back()["attempts"].items().size(), 2);
  }
}

// Returns the attempt through the second IBCF, after the first has been silent.
Sent ring_through_second_ibcf(Router& router) {
  router.receive(router.new_call());
  router.wait(499ms);
  Sent ringing = router.wait(1ms).back();
  EXPECT_EQ(ringing.all("Route"), routes("42", "11"));
  router.answer(ringing, 180);
  return ringing;
}

TEST(ViaIbcf, OneThatLosesItsFarSideDoesNotEndACallThatRingsThroughAnother) {
  for (const int answer_for_members : {0, 503}) {
    Router router(through_ibcf);
    router.wait(2s);
    router.answers_for_members["10.60.0.41"] = answer_for_members;
    const Sent ringing = ring_through_second_ibcf(router);
    EXPECT_TRUE(router.wait(30s).only("CANCEL").empty());
    EXPECT_EQ(router.answer(ringing, 200).only("200").size(), 1);
    EXPECT_EQ(router.outcomes.back()["attempts"].items().size(), 2);
    for (int call = 0; call < 2; ++call) {
      router.call_from_another_phone();
      router.wait(499ms);
      router.answer(router.wait(1ms).only("INVITE").back(), 200);
    }
    router.wait(3s);
    EXPECT_TRUE(router.is_down("10.60.0.41"));
    EXPECT_FALSE(router.is_down("10.60.0.11"));
  }
}

TEST(ViaIbcf, OneThatSays503ToEveryProbeTakesNoMemberDownWithIt) {
  Router router(through_ibcf);
  router.wait(2s);
  router.probe_answers["10.60.0.41"] = router.answers_for_members["10.60.0.41"] = 503;
  for (int step = 0; step < 100; ++step) {
    router.wait(100ms);
    ASSERT_FALSE(router.is_down("10.60.0.11"));
  }
  EXPECT_TRUE(router.is_down("10.60.0.41"));
}

TEST(ViaIbcf, AStandbysOwnAnswersDoNotHideTheDeathOfARingingMember) {
  for (const int answer : {0, 200, 503, 504}) {
    Router router(through_ibcf);
    router.answers_for_members["10.60.0.42"] = answer;
    router.wait(2s);
    router.answer(router.receive(router.new_call()).at(0), 180);
    router.probe_answers["10.60.0.11"] = 0;
    EXPECT_EQ(router.wait(8s).only("INVITE").at(0).all("Route"), routes("41", "12")) << answer;
    EXPECT_TRUE(router.is_down("10.60.0.11")) << answer;
  }
}

TEST(ViaIbcf, MembersGoDownBehindANewOneThatPassesNothingOn) {
  Router router(through_ibcf);
  router.wait(2s);
  router.answers_for_members["10.60.0.43"] = 0;
  router.configure(replaced(through_ibcf, "10.60.0.41", "10.60.0.43"));
  router.wait(4s);
  EXPECT_TRUE(router.is_down("10.60.0.11"));
}

TEST(ViaIbcf, ACallRingsOnThroughOneThatNeverPassesProbesWhenTheOtherFails) {
  for (const int own_answer : {0, 200}) {
    Router router(through_ibcf);
    router.answers_for_members["10.60.0.42"] = 0;
    router.wait(2s);
    router.probe_answers["10.60.0.41"] = own_answer;
    router.answers_for_members["10.60.0.41"] = 0;
    const Sent ringing = ring_through_second_ibcf(router);
    EXPECT_TRUE(router.wait(30s).only("CANCEL").empty()) << own_answer;
    EXPECT_EQ(router.answer(ringing, 200).only("200").size(), 1);
  }
}

TEST(ViaIbcf, AMemberThatDiesWhileItRingsIsLeftWhicheverIbcfTheCallTook) {
  for (const bool restarts : {false, true}) {
    Router router(through_ibcf);
    router.wait(2s);
    ring_through_second_ibcf(router);
    for (const char* member : {"10.60.0.11", "10.60.0.12", "10.60.0.13"}) router.probe_answers[member] = 0;
    if (restarts) router.crash();
    EXPECT_TRUE(std::ranges::any_of(router.wait(9s), [](const Sent& each) {
      return each.all("Route") == routes("42", "12");
    })) << restarts;
  }
}

TEST(ViaIbcf, ACallThatWentStraightToTheMemberIsWatchedOnItsOwnPath) {
  Router router(
      replaced(through_ibcf, R"([{"service": "urn:service:sos",)",
               R"([{"service": "urn:service:sos", "pool": "ecscf"}, {"service": "urn:service:sos.fire",)"));
  router.wait(2s);
  const Sent ringing = router.receive(router.new_call()).at(0);
  ASSERT_EQ(ringing.flow, flow("10.60.0.11"));
  router.answer(ringing, 180);
  router.answers_for_members = {{"10.60.0.41", 0}, {"10.60.0.42", 0}};
  EXPECT_EQ(router.wait(30s).summary(), "");
  router.probe_answers["10.60.0.11"] = 0;
  EXPECT_FALSE(router.wait(8s).only("INVITE").empty());
}

TEST(ViaIbcf, AMemberGetsOneProbeInEachIntervalWhileAllIsWell) {
  Router router(through_ibcf);
  router.wait(2s);
  router.probes.clear();
  router.wait(5s);
  EXPECT_EQ(std::ranges::count(router.probes, "sip:10.60.0.11", &Sent::uri), 5);
}

TEST(ViaIbcf, AMemberThatRefusesProbesThroughEachGoesDownButKeepsItsRingingCall) {
  Router router(through_ibcf);
  router.wait(2s);
  router.answer(router.receive(router.new_call()).at(0), 180);
  router.probe_answers["10.60.0.11"] = 503;
  EXPECT_EQ(router.wait(3s).summary(), "");
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  EXPECT_EQ(router.wait(30s).summary(), "");
}

// Three callers get the first IBCF's own 503 for each member, and are then answered through the second.
void put_first_ibcf_on_trial(Router& router) {
  for (int caller = 0; caller < 3; ++caller) {
    Sent sent = router.call_from_another_phone();
    for (int member = 0; member < 3; ++member) sent = router.answer(sent, 503).at(1);
    router.answer(sent, 200);
  }
}

TEST(ViaIbcf, OneThatFailsItsTrialStaysDownAndTheCallerStillReachesTheBestMember) {
  Router router(through_ibcf);
  put_first_ibcf_on_trial(router);
  for (const int status : {503, 503, 502, 500}) {
    router.wait(6s);
    const Sent first = router.call_from_another_phone();
    ASSERT_EQ(first.all("Route"), routes("41", "11"));
    const Sent second = router.answer(first, status).at(1);
    EXPECT_EQ(second.all("Route"), routes("42", "11"));
    router.answer(second, 200);
    EXPECT_TRUE(router.is_down("10.60.0.41"));
    EXPECT_FALSE(router.is_down("10.60.0.11"));
  }
}

TEST(ViaIbcf, AMemberThatRefusesATrialAndItsRepeatIsPassedOver) {
  for (const auto& [trial, repeat] : {std::pair{503, 500}, {504, 500}, {502, 403}, {500, 482}}) {
    Router router(through_ibcf);
    put_first_ibcf_on_trial(router);
    router.wait(6s);
    const Sent second = router.answer(router.call_from_another_phone(), trial).at(1);
    ASSERT_EQ(second.all("Route"), routes("42", "11"));
    EXPECT_EQ(router.answer(second, repeat).at(1).all("Route"), routes("42", "12")) << trial;
  }
}

TEST(ViaIbcf, OneOnTrialComesUpOnlyByCallsThatItHasCarried) {
  Router router(through_ibcf);
  put_first_ibcf_on_trial(router);
  for (int trial = 0; trial < 2; ++trial) {
    router.wait(6s);
    Sent sent = router.call_from_another_phone();
    for (int ibcf = 0; ibcf < 2; ++ibcf) sent = router.answer(sent, 503).at(1);
    router.answer(sent, 200);
  }
  for (int trial = 0; trial < 2; ++trial) {
    EXPECT_TRUE(router.is_down("10.60.0.41"));
    router.wait(6s);
    router.answer(router.call_from_another_phone(), 200);
  }
  EXPECT_FALSE(router.is_down("10.60.0.41"));
}

TEST(ViaIbcf, OneCallThatIsSilentThreeTimesAtAnIbcfDoesNotMarkItDown) {
  Router router(through_ibcf);
  router.receive(router.new_call());
  for (const Sent& sent : router.wait(2s)) {
    if (sent.all("Route") == routes("42", "12")) router.answer(sent, 200);
  }
  EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "answered");
  EXPECT_FALSE(router.is_down("10.60.0.41"));
}

TEST(ViaIbcf, ItsSilenceAndItsOwn503InOneCallCountOnce) {
  Router router(
      replaced(through_ibcf, R"("border": {)",
               R"("ecscf": {"members": [{"uri": "sip:10.60.0.11"}, {"uri": "sip:10.60.0.12", "priority": 2}]},
                            "border": {)"));
  for (int call = 0; call < 2; ++call) {
    router.answer(router.call_from_another_phone(), 503);
    router.wait(499ms);
    const Sent last = router.answer(router.wait(1ms).only("INVITE").back(), 503).at(1);
    ASSERT_EQ(last.all("Route"), routes("42", "11"));
    router.answer(last, 200);
  }
  EXPECT_FALSE(router.is_down("10.60.0.41"));
}

TEST(ViaIbcf, TheRefusalOfARepeatTellsNothingOfTheMembersHealth) {
  Router router(through_ibcf);
  for (int caller = 0; caller < 3; ++caller) {
    Sent sent = router.call_from_another_phone();
    for (const int status : {503, 503, 503, 500, 603}) sent = router.answer(sent, status).at(1);
    EXPECT_EQ(router.answer(sent, 500).summary(), "ACK>42 380>phone");
  }
  EXPECT_FALSE(router.is_down("10.60.0.11"));
}

TEST(ViaIbcf, ProbesGoThroughADrainedIbcfIfTheOtherIsDown) {
  Router router(replaced(through_ibcf, R"("priority": 2)", R"("drained": true)"));
  router.wait(1s);
  router.probe_answers["10.60.0.41"] = router.answers_for_members["10.60.0.41"] = 0;
  router.wait(3s);
  router.probe_answers["10.60.0.11"] = 0;
  router.probes.clear();
  router.wait(3s);
  for (const Sent& probe : router.probes)
    EXPECT_TRUE(probe.uri() != "sip:10.60.0.12" || probe.flow == flow("10.60.0.42"));
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  EXPECT_FALSE(router.is_down("10.60.0.12"));
}

}  // namespace
}  // namespace sos::test
