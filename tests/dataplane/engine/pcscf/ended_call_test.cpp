// What a phone can still do with the token of an emergency call that is over.
#include <gtest/gtest.h>

#include "tests/harness/call.h"

namespace sos::test {
namespace {

TEST(EndedCall, ItsTokenGets481ButForAckByeAndANewEmergencyCall) {
  for (const bool psap_hangs_up : {false, true}) {
    Router router;
    Call call(router);
    const Sent answer = call.respond(200, psap);
    router.receive(call.request(answer, "ACK"));
    const Output bye = psap_hangs_up ? router.receive(toward_phone(call.forwarded, "BYE"), flow("10.60.0.61"))
                                     : router.receive(call.request(answer, "BYE"));
    router.answer(bye.at(0), 200);
    router.answer(bye.at(0), 481);  // as to a retransmission
    router.answer(router.receive(call.request(answer, "BYE")).at(0), 500);
    router.wait(6min);
    router.restart();

    for (const Flow& from : {flow("10.45.0.7"), flow("10.45.9.9")}) {
      Request again = call.request(answer, "INVITE");
      EXPECT_EQ(router.receive(again, from).summary(), "481>phone");
      again.to = "<tel:112>;tag=another";
      EXPECT_EQ(router.receive(again, from).summary(), "481>phone");
      EXPECT_EQ(router.receive(call.request(answer, "BYE", "sip:10.60.0.66"), from).summary(), "BYE>61");
    }
    EXPECT_EQ(router.count(Counter::rejected_ended_dialog), 4U);
    EXPECT_EQ(router.receive(call.request(answer, "INVITE", "urn:service:sos")).summary(),
              "INVITE>11 100>phone");
  }
}

TEST(EndedCall, SoDoesThatOfACallWhichOnlyRang) {
  Router router;
  Call call(router, "urn:service:sos");
  const Sent ringing = call.respond(180, psap);
  router.receive(call.invite.ack_for(router.answer(call.forwarded, 486).back()));
  router.wait(6min);
  EXPECT_EQ(router.receive(call.request(ringing, "INVITE")).summary(), "481>phone");
}

TEST(EndedCall, StaysEndedWhenItsCallIdIsUsedAgain) {
  for (const Flow& from : {flow("10.45.0.7"), flow("10.45.0.7:4000")}) {
    Router router;
    Call call(router);
    const Sent answer = call.respond(200, psap);
    router.receive(call.request(answer, "BYE"));
    Request again = call.invite;
    again.uri = "urn:service:sos";
    again.branch += "-again";
    const Sent second = router.receive(again, from).at(0);
    EXPECT_EQ(router.receive(call.request(answer, "INVITE")).summary(), "481>phone");
    EXPECT_FALSE(router.answer(second, 486).back().contains("Record-Route"));
    router.wait(2min);
    router.restart();
    EXPECT_EQ(router.receive(call.request(answer, "INVITE")).summary(), "481>phone");
  }
}

TEST(EndedCall, APhoneMayCallAgainAtOnceWithTheHeadersOfOneThatFailed) {
  Router router;
  Call call(router, "urn:service:sos");
  const Sent ringing = call.respond(180, psap);
  router.answer(call.forwarded, 486);
  EXPECT_EQ(router.receive(call.request(ringing, "INVITE", "urn:service:sos")).summary(),
            "INVITE>11 100>phone");
}

TEST(EndedCall, IsNotOneThatAnEarlierInviteWithItsCallIdHasSetUp) {
  for (const bool rings_first : {false, true}) {
    Router router;
    Call call(router, "urn:service:sos");
    if (rings_first) call.respond(180, psap);
    Request again = call.invite;
    again.branch += "-again";
    const Sent second = router.receive(again).at(0);
    router.receive(replaced(response_to(second, 180, "Contact: <sip:10.60.0.62>\n"), "tag=far", "tag=b"),
                   second.flow);
    const Sent answer = call.respond(200, psap);
    EXPECT_EQ(router.receive(call.request(answer, "ACK")).summary(), "ACK>61");
    router.answer(second, 486);
    router.wait(2min);
    EXPECT_EQ(router.receive(call.request(answer, "INVITE")).summary(), "INVITE>61");
  }
}

TEST(EndedCall, APhoneThatHasMissedTheByeCanStillShowItTheWay) {
  Router router;
  Call call(router);
  const Sent answer = call.respond(200, psap);
  const Request bye = toward_phone(call.forwarded, "BYE");
  router.receive(bye, flow("10.60.0.61"));
  router.restart();
  const Flow moved = flow("10.45.0.7:30000");
  EXPECT_EQ(router.receive(call.request(answer, "UPDATE"), moved).summary(), "UPDATE>61");
  const Sent repeated = router.receive(bye, flow("10.60.0.61")).at(0);
  EXPECT_EQ(repeated.flow, moved);
  router.answer(repeated, 200);
  EXPECT_EQ(router.receive(call.request(answer, "UPDATE"), moved).summary(), "481>phone");
}

TEST(EndedCall, GoesOnIfItsByeIsRefused) {
  Router router("{}", {64, 4, 64}, 3);
  Call call(router);
  const Sent answer = call.respond(200, psap);
  router.answer(router.receive(call.request(answer, "BYE")).at(0), 500);
  EXPECT_EQ(router.receive(call.request(answer, "INVITE")).summary(), "INVITE>61");
}

TEST(EndedCall, DoesNotGoOnBecauseACopyOfItsByeIsRefused) {
  for (const auto& statuses : {std::array{200, 483}, std::array{483, 200}}) {
    Router router;
    Call call(router);
    const Sent answer = call.respond(200, psap);
    const Sent bye = router.receive(call.request(answer, "BYE")).at(0);
    for (const int status : statuses) router.answer(bye, status);
    EXPECT_EQ(router.receive(call.request(answer, "MESSAGE")).summary(), "481>phone");
  }
}

TEST(EndedCall, IsKnownHoweverManyInvitesHaveHadItsCallId) {
  Router router;
  Call call(router);
  const Sent answer = call.respond(200, psap);
  for (int count = 0; count < 20; ++count) {
    Request other = call.invite;
    other.branch += "other" + std::to_string(count);
    router.answer(router.receive(other).at(0), 486);
    if (count == 0) router.receive(call.request(answer, "BYE"));
  }
  EXPECT_EQ(router.receive(call.request(answer, "MESSAGE")).summary(), "481>phone");
}

// With several workers, the 200 is passed on by one that does not have the call.
TEST(EndedCall, ASecondByeThatIsRefusedDoesNotBringItBack) {
  enum class Second { repeated, altered, late, with_new_branch };
  for (const size_t workers : {1U, 3U}) {
    for (const Second kind : {Second::repeated, Second::altered, Second::late, Second::with_new_branch}) {
      Router router("{}", {64, 4, 64}, workers);
      Call call(router);
      const Sent answer = call.respond(200, psap);
      Request bye = call.request(answer, "BYE");
      const Sent first = router.receive(bye).at(0);
      if (kind != Second::with_new_branch) router.answer(first, 200);
      if (kind == Second::altered) bye.headers += "Require: nonsense\n";
      if (kind == Second::late) router.wait(33s);
      if (kind == Second::with_new_branch) bye.branch += "-second";
      const Sent second = router.receive(bye).at(0);
      router.answer(kind == Second::with_new_branch ? first : second, 420);
      if (kind == Second::with_new_branch) router.answer(second, 200);
      EXPECT_EQ(router.receive(call.request(answer, "MESSAGE")).summary(), "481>phone")
          << workers << static_cast<int>(kind);
    }
  }
}

TEST(EndedCall, GoesOnIfItsByeIsRefusedOnlyAfterARetransmission) {
  Router router("{}", {64, 4, 64}, 3);
  Call call(router);
  const Sent answer = call.respond(200, psap);
  const Request bye = call.request(answer, "BYE");
  router.receive(bye);
  router.wait(500ms);
  router.restart();
  router.answer(router.receive(bye).at(0), 500);
  EXPECT_EQ(router.receive(call.request(answer, "INVITE")).summary(), "INVITE>61");
}

TEST(EndedCall, AForkThatOnlyRangDoesNotKeepItAlive) {
  for (const bool hangs_up_first : {false, true}) {
    Router router;
    Call call(router);
    const Sent ringing = call.respond(180, psap, "", "b");
    const Sent answer = call.respond(200, psap);
    if (hangs_up_first) router.answer(router.receive(call.request(answer, "BYE")).at(0), 200);
    router.answer(router.receive(call.request(ringing, "BYE")).at(0), 420);
    if (!hangs_up_first) router.answer(router.receive(call.request(answer, "BYE")).at(0), 200);
    EXPECT_EQ(router.receive(call.request(ringing, "MESSAGE")).summary(), "481>phone");
  }
}

TEST(EndedCall, OfTwoByesThatCrossOneThatIsAcceptedIsEnough) {
  for (const std::string& role : {std::string("{}"), as_ecscf("{}")}) {
    for (const bool accepts_callers : {false, true}) {
      for (const bool callers_is_first : {false, true}) {
        Router router(role, {64, 4, 64}, 3);
        Call call(router);
        const Sent answer = call.respond(200, psap);
        router.receive(call.request(answer, "ACK"));
        const auto bye = [&](bool of_caller) {
          return (of_caller ? router.receive(call.request(answer, "BYE"))
                            : router.receive(toward_phone(call.forwarded, "BYE"), flow("10.60.0.61")))
              .at(0);
        };
        const std::array byes{bye(callers_is_first), bye(!callers_is_first)};
        const size_t accepted = accepts_callers == callers_is_first ? 0 : 1;
        router.answer(byes[accepted], 200);
        router.answer(byes[1 - accepted], 500);
        router.crash(40min);
        size_t live = 0;
        for (size_t worker = 0; worker < 3; ++worker)
          live += router.engine(worker).dialogs().size() + router.engine(worker).calls().size();
        EXPECT_EQ(live, 0U) << router.snapshot().is_ecscf() << accepts_callers << callers_is_first;
      }
    }
  }
}

}  // namespace
}  // namespace sos::test
