// Which offer and answer a call's session at the PCRF is given.
#include "tests/dataplane/engine/pcscf/policy_fixture.h"

namespace sos::test {
namespace {

TEST_F(PolicySession, EachAnswerOfEachForkIsSentOnce) {
  dial();
  respond(183);
  respond(183);
  EXPECT_EQ(asked(), "open update");
  EXPECT_EQ(latest().answer, sdp_at("10.60.0.61"));
  EXPECT_TRUE(latest().phone_offered && !latest().is_forked);
  const auto other = [&](int status) {
    router.receive(
        replaced(response_to(forwarded, status, has_sdp, sdp_at("10.60.0.62")), "tag=far", "tag=b"),
        forwarded.flow);
  };
  other(183);
  EXPECT_EQ(asked(), "");  // until the one before is answered
  accept();
  EXPECT_TRUE(latest().is_forked);
  accept();
  other(200);
  EXPECT_EQ(asked(), "update update");
  EXPECT_TRUE(latest().answer == sdp_at("10.60.0.62") && !latest().is_forked);
}

TEST_F(PolicySession, AnOfferMayComeFromEitherEndAndInAResponse) {
  set_up();
  Request again = toward_phone(forwarded, "INVITE");
  const Sent sent = router.receive(again, flow("10.60.0.61")).at(0);
  router.answer(sent, 200, has_sdp, sdp_at("10.45.0.7", "m=text 4002 RTP/AVP 98\r\n"));
  EXPECT_EQ(asked(), "");
  again.method = "ACK";
  again.headers += has_sdp;
  again.body = sdp_at("10.60.0.63", "m=text 5002 RTP/AVP 98\r\n");
  router.receive(again, flow("10.60.0.61"));
  EXPECT_EQ(asked(), "update");
  EXPECT_TRUE(latest().phone_offered && latest().answer == again.body);
}

TEST_F(PolicySession, A200ThatRepeatsTheSdpOfAnUpdateChangesNothing) {
  dial();
  Request update = in_dialog(invite, respond(183).at(0), "UPDATE");
  accept();
  update.headers += has_sdp;
  update.body = sdp_at("10.45.0.7", "a=sendrecv\r\n");
  router.answer(router.receive(update).at(0), 200, has_sdp, sdp_at("10.60.0.62"));
  accept();
  respond(200, "10.60.0.62");
  EXPECT_EQ(asked(), "open update update");
  EXPECT_EQ(latest().offer, update.body);
}

TEST_F(PolicySession, NorDoesAnOfferThatIsRefused) {
  set_up();
  Request again = toward_phone(forwarded, "INVITE");
  again.headers += has_sdp;
  again.body = sdp_at("10.60.0.66");
  router.answer(router.receive(again, flow("10.60.0.61")).at(0), 488, has_sdp, invite.body);
  router.restart();
  EXPECT_EQ(asked(), "update");
  EXPECT_TRUE(latest().phone_offered && latest().offer == invite.body &&
              latest().answer == sdp_at("10.60.0.61"));
}

TEST_F(PolicySession, HasTheMediaOfTheForkThatThePhoneKeeps) {
  dial();
  answer = respond(183).at(0);
  accept();
  const auto other = [&](int status) {
    router.receive(
        replaced(response_to(forwarded, status, has_sdp, sdp_at("10.60.0.62")), "tag=far", "tag=b"),
        forwarded.flow);
  };
  other(183);
  accept();
  answer = router.answer(forwarded, 200).at(0);
  EXPECT_TRUE(latest().answer == sdp_at("10.60.0.61") && !latest().is_forked);
  accept();
  other(200);
  EXPECT_EQ(asked(), "open update update update");
  router.answer(router.receive(in_dialog(invite, answer, "BYE")).at(0), 200);
  EXPECT_EQ(asked(), "update");
  EXPECT_EQ(latest().answer, sdp_at("10.60.0.62"));
}

TEST_F(PolicySession, LongSdpLosesOnlyTheLinesThatThePcrfDoesNotNeed) {
  const std::string brief = invite.body;
  for (int line = 0; line < 100; ++line)
    invite.body += "a=candidate:1 1 UDP 2130706431 10.45.0.7 4000 typ host\r\n";
  dial();
  EXPECT_EQ(request(0).offer, brief);
}

TEST_F(PolicySession, SdpThatCannotBeReadMeansNoMedia) {
  invite.body = "v=0\r\nm=audio x\r\n";
  dial();
  EXPECT_EQ(request(0).offer, "");
  EXPECT_EQ(respond(200).summary(), "200>phone");
  EXPECT_EQ(router.count(Counter::policy_sdp_unreadable), 1U);
}

TEST_F(PolicySession, ThePreviewOfAnAnswerToAReInviteChangesNothing) {
  set_up();
  Request again = in_dialog(invite, answer, "INVITE");
  again.cseq = 5;
  again.headers += has_sdp;
  again.body = sdp_at("10.45.0.7", "a=sendonly\r\n");
  const Sent sent = router.receive(again).at(0);
  router.answer(sent, 183, has_sdp, sdp_at("10.60.0.66"));
  EXPECT_EQ(asked(), "");
  router.answer(sent, 200, has_sdp, sdp_at("10.60.0.66"));
  EXPECT_EQ(asked(), "update");
}

TEST_F(PolicySession, AnSdpAnswerDoesNotWaitForThePauseAfterAFailure) {
  router.receive(invite);
  forwarded = router.policy_answer({.step = PolicyStep::unreachable}).at(0);
  respond(200);
  EXPECT_EQ(asked(), "open open");
  EXPECT_EQ(latest().answer, sdp_at("10.60.0.61"));
}

TEST_F(PolicySession, AReInviteThatFailsAfterItsAnswerRestoresTheMediaAlsoAcrossARestart) {
  set_up();
  Request again = toward_phone(forwarded, "INVITE");
  again.headers += has_sdp;
  again.body = sdp_at("10.60.0.66", "m=video 4002 RTP/AVP 99\r\n");
  const Sent sent = router.receive(again, flow("10.60.0.61")).at(0);
  router.answer(sent, 183, std::string(has_sdp) + "Require: 100rel\n",
                sdp_at("10.45.0.7", "m=video 4002 RTP/AVP 99\r\n"));
  router.restart();
  EXPECT_EQ(asked(), "update update");
  EXPECT_EQ(latest().offer, again.body);
  accept();
  router.answer(sent, 580);
  EXPECT_EQ(asked(), "update");
  EXPECT_TRUE(latest().phone_offered && latest().offer == invite.body &&
              latest().answer == sdp_at("10.60.0.61"));
  EXPECT_EQ(latest().withdrawn_offer, again.body);
}

}  // namespace
}  // namespace sos::test
