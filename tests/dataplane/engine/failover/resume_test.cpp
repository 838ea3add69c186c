// Pending calls outlast the process.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::resume {
namespace {

TEST(Resume, ASilentMemberSeesARetransmissionAndThenTheNextGetsTheCall) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  const Output resumed = router.crash(1s);
  ASSERT_EQ(resumed.summary(), "INVITE>11");
  EXPECT_EQ(resumed[0].text, first.text);
  const Sent second = router.wait(500ms).back();
  ASSERT_EQ(second.flow, flow("10.60.0.12"));
  EXPECT_EQ(router.answer(second, 200).summary(), "200>phone");
  ASSERT_EQ(router.outcomes.size(), 1);
  EXPECT_EQ(router.outcomes[0]["elapsed_us"].integer(), 1500000);
  EXPECT_EQ(router.outcomes[0]["attempt_count"].integer(), 2);
}

TEST(Resume, AStalledMemberKeepsItsDeadline) {
  Router router;
  router.answer(router.receive(Request{}).at(0), 100);
  router.wait(2s);
  router.crash(1s);
  EXPECT_EQ(router.wait(3s).timeline(), "6000:INVITE>12");
}

TEST(Resume, AtAnEcscfTheRingingPsapIsCancelledWhateverTheNumberOfWorkers) {
  for (const size_t workers : {1U, 2U, 3U}) {
    Router router(as_ecscf(), {64, 4, 64}, 2);
    const Request invite = located(pidf(point(hamburg)));
    const Sent sent = router.receive(invite).at(0);
    router.answer(sent, 180);
    EXPECT_EQ(router.crash(1s, workers).summary(), "INVITE>11 180>phone");
    Request cancel = from_pcscf().as("CANCEL");
    EXPECT_EQ(router.receive(cancel).summary(), "200>phone CANCEL>11");
    EXPECT_EQ(router.answer(sent, 487).summary(), "ACK>11 487>phone");
    ASSERT_EQ(router.outcomes.size(), 1);
    EXPECT_EQ(router.outcomes[0]["outcome"].text(), "cancelled");
    EXPECT_EQ(router.outcomes[0]["area"].text(), "north");
  }
}

TEST(Resume, AnEcscfCanReleaseACallThatWasAnsweredAfterTheRestart) {
  Router router(as_ecscf());
  const Sent sent = router.receive(from_pcscf()).at(0);
  router.crash();
  EXPECT_NE(router.answer(sent, 200, "Contact: <sip:agent@10.60.0.99>\n").at(0).header("P-Charging-Vector"),
            "");
  router.crash();
  EXPECT_EQ(router.engine().dialogs().size(), 1);
  EXPECT_EQ(router.engine().release("call-1", router.now()), engine::Engine::Intervention::done);
}

TEST(Resume, ACancelledCallIsNotStartedAgain) {
  for (const bool was_heard : {false, true}) {
    Router router;
    const Sent sent = router.receive(Request{}).at(0);
    if (was_heard) router.answer(sent, 100);
    router.receive(Request{}.as("CANCEL"));
    EXPECT_EQ(router.crash().summary(), "CANCEL>11");
    const Output later = router.wait(3s);
    EXPECT_EQ(later.only("INVITE").summary(), "");
    EXPECT_EQ(later.only("487").size(), 1);
  }
}

TEST(Resume, AFinalResponseThatMayNotHaveLeftIsSentAgainWithoutASecondRecord) {
  for (const int status : {200, 486}) {
    Router router;
    const Request invite{.uri = "urn:service:sos"};
    const Sent final_response = router.answer(router.receive(invite).at(0), status).back();
    const Output resumed = router.crash();
    ASSERT_EQ(resumed.size(), 1);
    EXPECT_EQ(resumed[0].text, final_response.text);
    router.receive(status == 200 ? in_dialog(invite, final_response, "ACK") : invite.ack_for(final_response));
    EXPECT_EQ(router.engine().pending().size(), status == 200 ? 0 : 1);  // a failure may be repeated
    EXPECT_EQ(router.crash().summary(), "");
    EXPECT_EQ(router.outcomes.size(), 1);
    EXPECT_EQ(router.confirmations.size(), status == 200 ? 1 : 0);
  }
}

TEST(Resume, AHeldFailureAndACancelledBranchAreRemembered) {
  Router router;
  const Request invite{.uri = "urn:service:sos"};
  const Sent first = router.receive(invite).at(0);
  router.answer(first, 100);
  router.answer(router.wait(6s).at(0), 486, "", "why");
  router.crash();
  EXPECT_EQ(router.wait(4500ms).at(0).body(), "why");
  router.crash();
  EXPECT_EQ(router.answer(first, 487).summary(), "ACK>11");
}

TEST(Resume, AStopLeavesARecordThatTheNextProcessReplaces) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 180);
  router.engine().stop(router.now(), router.now());
  router.crash(1s);
  router.answer(sent, 200);
  ASSERT_EQ(router.outcomes.size(), 2);
  EXPECT_EQ(router.outcomes[0]["outcome"].text(), "interrupted");
  EXPECT_EQ(router.outcomes[1]["outcome"].text(), "answered");
  EXPECT_EQ(router.outcomes[0]["id"].text(), router.outcomes[1]["id"].text());
}

TEST(Resume, AnAnswerFromDuringTheOutageIsWaitedForUntilItsRepeat) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.crash(3600ms);
  EXPECT_EQ(router.wait(3900ms).only("380").summary(), "");
  EXPECT_EQ(router.answer(sent, 200).at(0).status(), 200);
}

TEST(Resume, A180ThatMayNotHaveLeftIsSentAgain) {
  Router router;
  const Sent ringing = router.answer(router.receive(Request{}).at(0), 180).at(0);
  const Output resumed = router.crash();
  ASSERT_EQ(resumed.summary(), "INVITE>11 180>phone");
  EXPECT_EQ(resumed[1].text, ringing.text);
}

TEST(Resume, ACallThatComesDuringAStopIsRedirectedUnlessAMemberTakesItInTime) {
  Router router;
  const TimePoint signalled = router.now();
  router.wait(1s);
  router.answer(router.call_from_another_phone(), 100);
  router.answer(router.call_from_another_phone(), 180);
  router.engine().take_no_new_calls();
  router.engine().stop(signalled, router.now());
  EXPECT_EQ(router.wait(0s).summary(), "380>phone CANCEL>11");
  EXPECT_EQ(router.receive(router.new_call()).summary(), "");
  EXPECT_EQ(router.count(Counter::dropped_stopping), 1);
  EXPECT_EQ(router.receive(router.new_call(), flow("10.45.0.7:40000", Transport::tcp)).summary(),
            "380>phone");
  EXPECT_EQ(router.count(Counter::emergency_redirected), 2);
  EXPECT_EQ(router.count(Counter::emergency_interrupted), 1);
}

TEST(Resume, AfterALongOutageTheCallIsRedirectedAndNotPutThrough) {
  Router router;
  router.answer(router.receive(Request{}).at(0), 180);
  router.wait(100s);
  EXPECT_EQ(router.crash(30s).summary(), "INVITE>11 180>phone");
  EXPECT_EQ(router.crash(33s).summary(), "380>phone CANCEL>11");
}

TEST(Resume, ARequestThatKillsTheProcessIsAnsweredAndCostsNoOtherCall) {
  Router router;
  router.receive(router.new_call("urn:service:sos.fire"));
  const Sent innocent = router.call_from_another_phone();
  router.poison = "INVITE urn:service:sos.fire";
  for (int crash = 0; crash < 2; ++crash) EXPECT_THROW(router.crash(), std::runtime_error);
  EXPECT_EQ(router.crash().summary(), "380>phone INVITE>11");
  EXPECT_EQ(router.answer(innocent, 200).at(0).status(), 200);
}

TEST(Resume, SoIsOneThatKillsItOnlyWhenItsTimerFires) {
  Router router;
  router.receive(Request{});
  for (int crash = 0; crash < 2; ++crash) {
    EXPECT_EQ(router.crash().summary(), "INVITE>11");
    router.poison = "INVITE";
    EXPECT_THROW(router.wait(200ms), std::runtime_error);
    router.poison = "";
  }
  EXPECT_EQ(router.crash().summary(), "380>phone");
}

TEST(Resume, ARequestWhoseAnswerKillsTheProcessTooIsDropped) {
  Router router;
  router.receive(Request{});
  for (const char* poison : {"INVITE", "INVITE", "SIP/2.0 380"}) {
    router.poison = poison;
    EXPECT_THROW(router.crash(), std::runtime_error);
  }
  EXPECT_EQ(router.crash().summary(), "");
  EXPECT_EQ(router.count(Counter::pending_not_resumed), 1);
}

TEST(Resume, CrashesWithNoKnownCauseEndACallOnlyAfterEight) {
  Router router;
  router.receive(Request{});
  for (int crash = 0; crash < 8; ++crash) EXPECT_EQ(router.crash().summary(), "INVITE>11");
  for (int crash = 0; crash < 4; ++crash) EXPECT_EQ(router.crash().back().status(), 380);
  EXPECT_EQ(router.crash().summary(), "");
  EXPECT_EQ(router.outcomes.size(), 1);
  EXPECT_EQ(router.count(Counter::pending_not_resumed), 1);
}

TEST(Resume, AMemberThatSpeaksAgainAfterItsFailureIsStillHeard) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.receive(Request{}.ack_for(router.answer(sent, 500).back()));
  EXPECT_EQ(router.crash(1s).summary(), "");
  EXPECT_EQ(router.count(Counter::emergency_resumed), 0);
  EXPECT_EQ(router.answer(sent, 500).summary(), "ACK>11");
  EXPECT_EQ(router.answer(sent, 200).summary(), "200>phone");
  EXPECT_TRUE(router.outcomes.back()["late_answer"].is_true());
}

TEST(Resume, ACallWhoseRingingMemberFailsDuringAStopIsRedirected) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 180);
  const TimePoint signalled = router.now();
  router.wait(4s);
  router.answer(router.answer(sent, 503).back(), 100);
  router.engine().stop(signalled, router.now());
  EXPECT_EQ(router.wait(0s).summary(), "380>phone CANCEL>12");
}

TEST(Resume, ACallGoesOnWhenTheConfigHasLostItsMember) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.configure(R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.14"}]}}})");
  router.crash();
  EXPECT_EQ(router.wait(500ms).back().flow, flow("10.60.0.14"));
  EXPECT_EQ(router.answer(sent, 200).summary(), "200>phone");
  EXPECT_EQ(router.outcomes.at(0)["attempts"].items().at(0)["member"].text(), "sip:10.60.0.11:5060");
}

TEST(Resume, AnyDamagedByteIsCountedOrHarmless) {
  Router router("{}", {4, 1, 4, 4});
  router.answer(router.receive(Request{}).at(0), 180);
  const std::span<const char> file = router.pending_memory[0].bytes();
  const std::string whole(file.begin(), file.end());
  const std::string resent = router.crash().at(0).text;
  size_t noticed = 0;
  for (size_t at = 0; at < 8192; at += at < 128 ? 1 : 37) {
    const std::span<char> memory = router.pending_memory[0].bytes();
    whole.copy(memory.data(), memory.size());
    memory[at] ^= 0x10;
    const uint64_t before = router.count(Counter::pending_not_resumed);
    const Output output = router.crash();
    if (output.empty()) noticed += router.count(Counter::pending_not_resumed) > before ? 1U : 0U;
    EXPECT_TRUE(output.empty() ? router.count(Counter::pending_not_resumed) > before
                               : output[0].text == resent)
        << at;
  }
  EXPECT_GT(noticed, 40);
  EXPECT_EQ(router.receive(router.new_call()).summary(), "INVITE>11 100>phone");
}

TEST(Resume, AFullFileCostsOnlyTheProtection) {
  Router router("{}", {64, 1, 4, 4});
  for (int i = 0; i < 6; ++i) {
    Request invite = router.new_call();
    invite.body = std::string(40000, 'x');
    EXPECT_EQ(router.receive(invite).summary(), "INVITE>11 100>phone");
  }
  const uint64_t unprotected = router.count(Counter::pending_not_saved);
  EXPECT_GT(unprotected, 0);
  EXPECT_EQ(router.crash().size(), 6 - unprotected);
}

TEST(Resume, AnAnswerThatCameDuringALongOutageIsWaitedFor) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 100);
  router.crash(12s);
  EXPECT_EQ(router.wait(4s).only("380").summary(), "");
  EXPECT_EQ(router.answer(sent, 200).only("200").summary(), "200>phone");
}

}  // namespace
}  // namespace sos::test::resume
