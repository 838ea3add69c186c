// A failure on one branch never ends another that may still answer.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::race {
namespace {

// The first member has said 100 and then nothing, so the second has been asked too.
struct TwoBranches {
  explicit TwoBranches(const std::string& uri = "urn:service:sos") : request{.uri = uri} {
    first = router.receive(request).at(0);
    router.answer(first, 100);
    second = router.wait(6s).at(0);
  }
  Router router;
  Request request;
  Sent first, second;
};

TEST(Race, A482WaitsForTheFirstCopyAndBlamesNobody) {
  Router router;
  for (int call = 0; call < 4; ++call) {
    const Sent first = router.call_from_another_phone();
    ASSERT_EQ(first.flow, flow("10.60.0.11"));
    router.answer(first, 100);
    const Sent second = router.wait(6s).only("INVITE").at(0);
    EXPECT_EQ(router.answer(second, 482).summary(), "ACK>12");
    EXPECT_EQ(router.wait(3s).only("INVITE").summary(), "");
    EXPECT_EQ(router.answer(first, 200).summary(), "200>phone");
  }
  EXPECT_FALSE(router.is_down("10.60.0.11") || router.is_down("10.60.0.12"));
}

TEST(Race, After482TheNextMemberIsTriedIfTheFirstCopyFails) {
  TwoBranches call;
  call.router.answer(call.second, 482);
  EXPECT_EQ(call.router.answer(call.first, 480).summary(), "ACK>11 INVITE>13");
}

TEST(Race, A482IsNeverRelayed) {
  TwoBranches call;
  call.router.answer(call.second, 482);
  EXPECT_EQ(call.router.wait(4s).timeline(), "10000:380>phone 10000:CANCEL>11");

  Router router;
  EXPECT_EQ(router.answer(router.receive(call.request).at(0), 482).summary(), "ACK>11 INVITE>12");
}

TEST(Race, A482KeepsTheCallWaitingForAFirstCopyWhose100WasLost) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  const Sent third = router.answer(router.wait(500ms).back(), 482).at(1);
  router.answer(third, 482);
  EXPECT_EQ(router.wait(8s).only("380").summary(), "");
  EXPECT_EQ(router.answer(first, 200).summary(), "200>phone");
}

TEST(Race, NoFailureOfOneBranchEndsTheOther) {
  for (const std::string uri : {"urn:service:sos", "tel:112"}) {
    for (const int status : {400, 404, 486, 487, 500, 600, 603}) {
      for (const bool first_fails : {false, true}) {
        TwoBranches call(uri);
        const Output held = call.router.answer(first_fails ? call.first : call.second, status);
        EXPECT_EQ(held.summary(), first_fails ? "ACK>11" : "ACK>12") << status;
        EXPECT_EQ(call.router.answer(first_fails ? call.second : call.first, 200).summary(), "200>phone");
        EXPECT_EQ(call.router.outcomes.size(), 1);
      }
    }
  }
}

TEST(Race, TheBestFailureIsRelayedWhenNoBranchIsLeft) {
  for (const auto& [earlier, later, best] : std::vector<std::array<int, 3>>{{486, 500, 486},
                                                                            {500, 486, 486},
                                                                            {486, 603, 603},
                                                                            {603, 486, 603},
                                                                            {486, 404, 486},
                                                                            {486, 503, 486}}) {
    TwoBranches call;
    call.router.answer(call.second, earlier, "", std::to_string(earlier));
    const Sent relayed = call.router.answer(call.first, later, "", std::to_string(later)).at(1);
    EXPECT_EQ(relayed.status(), best);
    EXPECT_EQ(relayed.body(), std::to_string(best));
    EXPECT_EQ(call.router.outcomes.at(0)["status"].integer(), best);
  }
}

TEST(Race, AtTheDeadlineAHeldFailureIsRelayedForAUrnAndRedirectedForANumber) {
  for (const auto& [uri, status] : {std::pair{"urn:service:sos", "486"}, {"tel:112", "380"}}) {
    TwoBranches call(uri);
    call.router.answer(call.second, 486);
    EXPECT_EQ(call.router.wait(4s).summary(), std::string(status) + ">phone CANCEL>11");
  }
}

TEST(Race, OnlyA6xxStopsNewAttempts) {
  for (const int status : {486, 603}) {
    TwoBranches call;
    call.router.answer(call.first, status);
    EXPECT_EQ(call.router.wait(500ms).summary(),
              status == 603 ? "INVITE>12 INVITE>12 603>phone" : "INVITE>12 INVITE>12 INVITE>13");
  }
}

TEST(Race, AMemberThatWasCancelledForOneThatRangGetsItsTurnIfThatFails) {
  TwoBranches call;
  call.router.answer(call.second, 100);
  const Sent cancel = call.router.answer(call.first, 180).at(1);
  call.router.answer(cancel, 200);
  call.router.answer(call.second, 487);
  const Sent third = call.router.answer(call.first, 480).at(1);
  const Output again = call.router.answer(third, 480);
  ASSERT_EQ(again.summary(), "ACK>13 INVITE>12");
  EXPECT_EQ(call.router.answer(again[1], 480).summary(), "ACK>12 380>phone");
}

TEST(Race, A200AfterOur380IsShownInTheSameRecord) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  router.receive(Request{}.ack_for(router.wait(3s).only("380").at(0)));
  EXPECT_EQ(router.answer(first, 200).summary(), "200>phone");
  router.answer(first, 200);
  ASSERT_EQ(router.outcomes.size(), 2);
  const json::Value& update = router.outcomes[1];
  EXPECT_EQ(update["id"].text(), router.outcomes[0]["id"].text());
  EXPECT_EQ(update["outcome"].text(), "redirected");
  EXPECT_EQ(update["late_answer"].pretty(), json::Value(true).pretty());
  EXPECT_EQ(update["attempts"].items().at(0)["result"].text(), "answered");
  EXPECT_EQ(router.count(Counter::emergency_redirected), 1);
}

TEST(Race, AMemberThatRingsAndIgnoresProbesCanStillAnswer) {
  Router router;
  router.wait(100ms);
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 180);
  router.probe_answers["10.60.0.11"] = 0;
  EXPECT_EQ(router.wait(10s).only("CANCEL").summary(), "");
  EXPECT_EQ(router.answer(sent, 200).summary(), "200>phone");
}

TEST(Race, AMessageWaitsForAMemberThatSaid100AndItsLateAnswerIsRecorded) {
  for (const bool says_100 : {true, false}) {
    Router router;
    const Sent sent = router.receive(Request{.method = "MESSAGE"}).at(0);
    if (says_100) router.answer(sent, 100);
    EXPECT_EQ(router.wait(8s).only("380").size(), says_100 ? 0 : 1);
    EXPECT_EQ(router.answer(sent, 200).summary(), says_100 ? "200>phone" : "");
    EXPECT_EQ(router.outcomes.back()["late_answer"].is_true(), !says_100);
  }
}

TEST(Race, AnEcscfThatGetsTwoCopiesKeepsTheCallOfTheAnsweredOne) {
  for (const size_t answered : {0U, 1U}) {
    Router router(as_ecscf());
    Request copy = from_pcscf();
    std::vector<Sent> sent{router.receive(copy).at(0)};
    copy.branch += "-second";
    sent.push_back(router.receive(copy).at(0));
    EXPECT_EQ(router.answer(sent[1 - answered], 482).at(1).status(), 482);
    EXPECT_NE(router.answer(sent[answered], 200, "Contact: <sip:agent@10.60.0.99>\n")
                  .at(0)
                  .header("P-Charging-Vector"),
              "");
    EXPECT_EQ(router.engine().dialogs().size(), 1);
    EXPECT_EQ(router.engine().release("call-1", router.now()), engine::Engine::Intervention::done);
    EXPECT_EQ(router.wait(0s).only("BYE").size(), 2);
  }
}

TEST(Answer, IsRepeatedOverUdpUntilItsAck) {
  Router router;
  const Sent ok = router.answer(router.receive(Request{}).at(0), 200).at(0);
  const Output repeats = router.wait(12s);
  EXPECT_EQ(repeats.timeline(), "500:200>phone 1500:200>phone 3500:200>phone 7500:200>phone 11500:200>phone");
  EXPECT_EQ(repeats.back().text, ok.text);
  EXPECT_TRUE(router.confirmations.empty());
  EXPECT_EQ(router.receive(in_dialog({}, ok, "ACK")).summary(), "ACK>11");
  EXPECT_EQ(router.wait(60s).summary(), "");
  ASSERT_EQ(router.confirmations.size(), 1);
  EXPECT_TRUE(router.confirmations[0].confirmed);
}

TEST(Answer, AnyLaterRequestOfTheCallerConfirmsItButAPrackDoesNot) {
  for (const std::string method : {"BYE", "INFO", "INVITE", "PRACK"}) {
    Router router;
    router.receive(in_dialog({}, router.answer(router.receive(Request{}).at(0), 200).at(0), method));
    router.wait(40s);
    EXPECT_EQ(router.confirmations.at(0).confirmed, method != "PRACK") << method;
  }
}

TEST(Answer, NeitherAStrangersAckNorARepeatedEarlyUpdateConfirmsIt) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  const Request update = in_dialog({}, router.answer(sent, 183).at(0), "UPDATE");
  router.receive(update);
  Request ack = in_dialog({}, router.answer(sent, 200).at(0), "ACK");
  router.receive(update);
  ack.headers = "";
  router.receive(ack, flow("10.45.0.8"));
  router.wait(40s);
  EXPECT_FALSE(router.confirmations.at(0).confirmed);
}

TEST(Answer, WithoutAnAckIsReportedOnEveryTransport) {
  for (const Transport transport : {Transport::udp, Transport::tcp}) {
    Router router;
    router.answer(router.receive(Request{}, flow("10.45.0.7", transport)).at(0), 200);
    EXPECT_EQ(router.wait(32s).size(), transport == Transport::udp ? 10 : 0);
    EXPECT_FALSE(router.confirmations.at(0).confirmed);
    EXPECT_EQ(router.count(Counter::emergency_unconfirmed), 1);
  }
}

TEST(Answer, ThePsapsByeEndsTheRepeatsAndThePhonesResponseTellsWhetherItKnewTheCall) {
  for (const int status : {200, 481}) {
    Router router;
    const Sent sent = router.receive(Request{}).at(0);
    router.answer(sent, 200);
    router.answer(router.receive(toward_phone(sent, "BYE"), sent.flow).at(0), status);
    EXPECT_EQ(router.wait(40s).summary(), "");
    EXPECT_EQ(router.confirmations.at(0).confirmed, status == 200);
  }
}

// The member rings, restarts, and passes our repeated INVITE on to the PSAP as a new one.
struct RefusedRepeat {
  explicit RefusedRepeat(bool we_restart) {
    sent = router.receive(request).at(0);
    router.answer(sent, 180);
    router.wait(1s);
    if (!we_restart) router.probe_answers["10.60.0.11"] = 0;
    router.wait(2s);
    router.probe_answers.clear();
    EXPECT_FALSE((we_restart ? router.crash() : router.wait(2s)).only("INVITE").empty());
    router.answer(sent, 100);
    EXPECT_EQ(router.answer(sent, 482).summary(), "ACK>11");
    EXPECT_EQ(router.answer(sent, 482).summary(), "ACK>11");
  }
  Router router;
  Request request{.uri = "urn:service:sos"};
  Sent sent;
};

TEST(Race, A482ToOurRepeatLeavesTheRingingAttemptAsItIs) {
  for (const bool we_restart : {false, true}) {
    for (const int status : {200, 486}) {
      RefusedRepeat call(we_restart);
      EXPECT_EQ(call.router.answer(call.sent, status).back().status(), status);
      EXPECT_EQ(call.router.outcomes.at(0)["attempts"].items().at(0)["status"].integer(), status);
    }
    RefusedRepeat call(we_restart);
    EXPECT_EQ(call.router.receive(call.request.as("CANCEL")).summary(), "200>phone CANCEL>11");
  }
}

TEST(Race, AMemberThatIgnoresProbesIsNotLeftRightAfterItRingsAgain) {
  Router router;
  router.wait(2s);
  const Sent sent = router.receive(Request{}).at(0);
  router.probe_answers["10.60.0.11"] = 0;
  for (int repeat = 0; repeat < 5; ++repeat) {
    EXPECT_EQ(router.answer(sent, 180).summary(), "180>phone");
    EXPECT_EQ(router.wait(4s).summary(), "");
  }
  EXPECT_EQ(router.wait(2s).at(0).flow, flow("10.60.0.12"));
}

TEST(Race, ACallThatRingsForLongWithoutAnAnswerIsCounted) {
  for (const auto& [patience, count] : {std::pair{19s, 0}, {21s, 1}, {301s, 1}}) {
    Router router;
    router.answer(router.receive(Request{}).at(0), 180);
    router.wait(patience);
    router.receive(Request{}.as("CANCEL"));
    EXPECT_EQ(router.count(Counter::emergency_rang_in_vain), count);
  }
}

TEST(Race, AnEcscfCanReleaseACallWhose200CrossedItsCancel) {
  Router router(as_ecscf());
  const Sent sent = router.receive(from_pcscf()).at(0);
  router.answer(sent, 100);
  ASSERT_FALSE(router.wait(10s).only("480").empty());
  EXPECT_EQ(router.answer(sent, 200, "Contact: <sip:agent@10.60.0.99>\n").at(0).status(), 200);
  EXPECT_EQ(router.engine().release("call-1", router.now()), engine::Engine::Intervention::done);
}

TEST(Answer, OfACallThatRangIsConfirmedOnlyByAnAckAReInviteOrABye) {
  for (const bool is_ecscf : {false, true}) {
    for (const bool restarts : {false, true}) {
      for (const std::string method : {"UPDATE", "INFO", "BYE", "INVITE", "ACK"}) {
        Router router(is_ecscf ? as_ecscf() : "{}");
        const Request invite{.uri = "urn:service:sos"};
        const Sent sent = router.receive(invite).at(0);
        const Sent ringing = router.answer(sent, 180).at(0);
        router.answer(sent, 200);
        if (restarts) router.crash();
        router.receive(in_dialog(invite, ringing, method));
        const bool is_proof = method != "UPDATE" && method != "INFO";
        EXPECT_EQ(router.wait(40s).only("200").empty(), is_proof) << method;
        if (is_ecscf) continue;
        EXPECT_EQ(router.confirmations.at(0).confirmed, is_proof) << method;
      }
    }
  }
}

TEST(Race, AMemberThatIgnoresProbesKeepsACallInWhoseEarlyDialogItTakesPart) {
  const std::string probed_psap =
      R"({"areas": null, "routes": [{"service": "urn:service:sos", "pool": "probed"}],
      "pools": {"probed": {"kind": "psap", "probe_interval_ms": 1000, "members": [{"uri": "sip:10.60.0.11"}]}}})";
  for (const bool is_ecscf : {false, true}) {
    for (const bool member_asks : {false, true}) {
      for (const Duration interval : {3s, 7s}) {
        Router router(is_ecscf ? as_ecscf(probed_psap) : "{}", {64, 4, 64}, 2);
        router.wait(2s);
        const Request invite{.uri = "urn:service:sos"};
        const Sent sent = router.receive(invite).at(0);
        Request update = in_dialog(invite, router.answer(sent, 183).at(0), "UPDATE");
        if (member_asks) update = toward_phone(sent, "UPDATE");
        router.probe_answers["10.60.0.11"] = 0;
        for (int round = 0; round < 8; ++round, ++update.cseq) {
          router.answer(router.receive(update, member_asks ? sent.flow : flow("10.45.0.7")).at(0), 200);
          router.wait(interval);
        }
        EXPECT_TRUE(router.is_down("10.60.0.11"));
        EXPECT_TRUE(router.outcomes.empty());
        EXPECT_EQ(router.answer(sent, 200).only("200").size(), 1);
      }
    }
  }
}

TEST(Race, APsapThatBypassesADeadMemberDoesNotKeepTheCallThere) {
  Router router;
  router.wait(2s);
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 183);
  router.probe_answers["10.60.0.11"] = 0;
  router.wait(5s);
  router.receive(toward_phone(sent, "UPDATE"), flow("10.60.0.99"));
  EXPECT_EQ(router.wait(4s).only("INVITE").at(0).flow, flow("10.60.0.12"));
}

TEST(Race, ACallerWhoHangsUpWithByeWhileItRingsHasCancelled) {
  for (const auto& [is_ecscf, uri] :
       {std::pair{false, "tel:112"}, {false, "urn:service:sos"}, {true, "urn:service:sos"}}) {
    const Request invite{.uri = uri};
    for (const bool restarts : {false, true}) {
      for (const int status : {487, 480}) {
        Router router(is_ecscf ? as_ecscf() : "{}", {64, 4, 64}, 2);
        const Sent sent = router.receive(invite).at(0);
        const Sent ringing = router.answer(sent, 180).at(0);
        router.answer(router.receive(in_dialog(invite, ringing, "BYE")).at(0), 200);
        if (restarts) router.crash();
        router.answer(sent, 180);
        const Output output = router.answer(sent, status);
        ASSERT_EQ(output.size(), 2);
        EXPECT_EQ(output[1].status(), 487);
        EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "cancelled");
      }
    }
  }
}

TEST(Race, AByeForOneForkLeavesTheOthersTheirAnswerAndTheirFailover) {
  for (const bool bye_comes_first : {false, true}) {
    for (const int status : {200, 480}) {
      Router router;
      const Sent sent = router.receive(Request{}).at(0);
      const auto other_fork = [&](int code) {
        return router.receive(replaced(response_to(sent, code), "tag=far", "tag=other"), sent.flow);
      };
      const Request bye = in_dialog({}, router.answer(sent, 180).at(0), "BYE");
      if (!bye_comes_first) other_fork(180);
      router.receive(bye);
      if (bye_comes_first) other_fork(180);
      EXPECT_EQ(other_fork(status).summary(), status == 200 ? "200>phone" : "ACK>11 INVITE>12");
    }
  }
}

TEST(Race, NoOtherMemberRingsForACallerWhoHasHungUpWithBye) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(router.receive(in_dialog({}, router.answer(sent, 180).at(0), "BYE")).at(0), 200);
  const Output later = router.wait(1h);
  EXPECT_EQ(later.only("487").at(0).flow, flow("10.45.0.7"));
  EXPECT_EQ(router.outcomes.at(0)["attempts"].items().size(), 1);
  EXPECT_EQ(router.outcomes.at(0)["outcome"].text(), "cancelled");
}

TEST(Race, ACallerWhoEndsTheLaterOfTwoForksStillWaits) {
  for (const bool restarts : {false, true}) {
    Router router;
    const Sent sent = router.receive(Request{}).at(0);
    router.answer(sent, 180);
    const Sent second =
        router.receive(replaced(response_to(sent, 180), "tag=far", "tag=other"), sent.flow).at(0);
    if (restarts) router.crash();
    router.answer(router.receive(in_dialog({}, second, "BYE")).at(0), 200);
    EXPECT_EQ(router.answer(sent, 487).summary(), "ACK>11 380>phone");
  }
}

TEST(Answer, IsNotConfirmedWhenThePsapAcceptsAByeThatCrossedIt) {
  Router router(as_ecscf());
  const Request invite{.uri = "urn:service:sos"};
  const Sent sent = router.receive(invite).at(0);
  const Sent ringing = router.answer(sent, 180).at(0);
  const Request bye = in_dialog(invite, ringing, "BYE");
  router.receive(bye);
  router.answer(sent, 200);
  router.answer(router.receive(bye).at(0), 200);
  EXPECT_FALSE(router.wait(2s).only("200").empty());
  EXPECT_TRUE(router.confirmations.empty());
}

TEST(Race, AfterAPushACallKeepsToItsOwnServiceAndStartsNoLookup) {
  const auto with = [](const std::string& routes) {
    return as_ecscf(R"({"pools": {
        "local": {"kind": "psap", "members": [{"uri": "sip:10.60.0.31"}, {"uri": "sip:10.60.0.32", "priority": 2}]},
        "other": {"kind": "psap", "members": [{"uri": "sip:10.60.0.33"}]},
        "asked": {"kind": "lrf", "members": [{"uri": "sip:10.60.0.34"}]}}, "routes": [)" +
                    routes + "]}");
  };
  for (
      const char* pushed :
      {R"({"service": "urn:service:sos", "pool": "other"}, {"service": "urn:service:sos.fire", "pool": "local"})",
       R"({"service": "urn:service:sos", "pool": "asked", "fallback_pool": "other"})"}) {
    Router router(with(R"({"service": "urn:service:sos", "pool": "local"})"));
    const Sent sent = router.receive(Request{.uri = "urn:service:sos.fire"}).at(0);
    router.answer(sent, 180);
    router.configure(with(pushed));
    EXPECT_EQ(router.answer(sent, 503).summary(), "ACK>31 INVITE>32") << pushed;
  }
}

TEST(Race, ACallThatFailsAfterAPushGoesToTheNewConfigsMembers) {
  const auto with_backup = [](const std::string& host) {
    return R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11"}, {"uri": "sip:)" + host +
           R"(", "priority": 2}]}}})";
  };
  Router router(with_backup("10.60.0.12"), {64, 4, 64}, 2);
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  router.configure(with_backup("10.60.0.13"));
  const Output second = router.answer(first, 480);
  ASSERT_EQ(second.summary(), "ACK>11 INVITE>13");
  router.answer(second[1], 180);
  router.configure(with_backup("10.60.0.14"));
  const Output third = router.answer(second[1], 480);
  ASSERT_EQ(third.summary(), "ACK>13 INVITE>14");

  router.configure("{}");
  EXPECT_EQ(router.answer(second[1], 480).at(0).all("Route"), second[1].all("Route"));
  router.answer(third[1], 200);
  EXPECT_EQ(router.outcomes.at(0)["attempts"].items().at(1)["member"].text(), "sip:10.60.0.13");
}

TEST(Race, AMemberThatPushesHaveRemovedAndAddedAgainStillCountsAsTried) {
  Router router;
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  router.configure(R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.14"}]}}})");
  router.configure("{}");
  EXPECT_EQ(router.answer(first, 480).summary(), "ACK>11 INVITE>12");
}

TEST(Race, ASnapshotThatACallHasMovedFromOrToIsLetGoWhenTheCallEnds) {
  Router router;
  const routing::Snapshot& before = router.snapshot();
  const Sent first = router.receive(Request{}).at(0);
  router.answer(first, 180);
  router.configure("{}");
  router.answer(router.answer(first, 480).at(1), 200);
  EXPECT_TRUE(before.is_pinned());
  router.wait(70s);
  EXPECT_FALSE(before.is_pinned() || router.snapshot().is_pinned());
}

TEST(Race, A482DoesNotStopTheSearchIfTheFirstCopysMemberHasDied) {
  for (const bool first_answers : {false, true}) {
    Router router;
    router.wait(2s);
    const Sent first = router.receive(Request{}).at(0);
    router.answer(first, 180);
    router.probe_answers["10.60.0.11"] = 0;
    Output invites;
    for (int step = 0; step < 100 && invites.empty(); ++step) invites = router.wait(100ms).only("INVITE");
    const Output output = router.answer(invites.at(0), 482);
    ASSERT_EQ(output.summary(), "ACK>12 INVITE>13");
    if (first_answers) router.answer(output[1], 482);
    EXPECT_EQ(router.answer(first_answers ? first : output[1], 200).at(0).status(), 200);
  }
}

}  // namespace
}  // namespace sos::test::race
