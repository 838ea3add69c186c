// The 2xx to an emergency call is repeated until the caller shows that it has it.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::answer {
namespace {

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

TEST(Answer, IsNotTouchedByTheCallOfAnotherPhoneWithTheSameCallId) {
  for (const bool is_ecscf : {false, true}) {
    Router router(is_ecscf ? as_ecscf("{}") : "{}");
    const Request other{.branch = "z9hG4bK-other", .from = "<sip:anonymous@anonymous.invalid>;tag=other"};
    const Flow other_flow = flow(is_ecscf ? "10.60.0.2" : "10.45.0.8");
    const Sent others_invite = router.receive(other, other_flow).at(0);
    const Sent others_answer = router.answer(others_invite, 200).at(0);
    router.answer(router.receive(Request{}, is_ecscf ? other_flow : flow("10.45.0.7")).at(0), 200);

    router.receive(in_dialog(other, others_answer, "ACK"), other_flow);
    router.answer(router.receive(toward_phone(others_invite, "BYE"), others_invite.flow).at(0), 200);
    EXPECT_EQ(router.wait(40s).only("200").size(), 10) << is_ecscf;
    ASSERT_EQ(router.confirmations.size(), 2) << is_ecscf;
    EXPECT_TRUE(router.confirmations[0].confirmed);
    EXPECT_FALSE(router.confirmations[1].confirmed) << is_ecscf;
  }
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

}  // namespace
}  // namespace sos::test::answer
