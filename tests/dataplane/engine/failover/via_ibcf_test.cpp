// Failover between IBCFs, and between the members behind them.
#include <gtest/gtest.h>

#include <set>

#include "tests/dataplane/engine/failover/ibcfs.h"

namespace sos::test {
namespace {

TEST(ViaIbcf, AStatusBlamesTheMemberAndTheIbcfIsUsedAgain) {
  Router router(through_ibcf);
  for (int i = 0; i < 3; ++i) {
    const Sent first = router.call_from_another_phone();
    EXPECT_EQ(first.all("Route"), routes("41", "11"));
    const Sent second = router.answer(first, 503).at(1);
    EXPECT_EQ(second.flow, flow("10.60.0.41"));
    EXPECT_EQ(second.all("Route"), routes("41", "12"));
    router.answer(second, 180);
  }
  EXPECT_TRUE(router.is_down("10.60.0.11"));
  EXPECT_FALSE(router.is_down("10.60.0.41"));
}

TEST(ViaIbcf, AResponseThatCannotBeUsedStillShowsThatTheIbcfWorks) {
  Router router(through_ibcf);
  const Sent first = router.receive(router.new_call()).at(0);
  const std::string answer = response_to(first, 200);
  EXPECT_EQ(router.receive(answer.substr(0, answer.find("Call-ID")), first.flow).at(0).all("Route"),
            routes("41", "12"));
}

TEST(ViaIbcf, SilenceBlamesTheIbcfAndTheMemberIsAskedByAnother) {
  Router router(through_ibcf);
  for (int i = 0; i < 3; ++i) router.receive(router.new_call());
  router.wait(499ms);
  for (const Sent& second : router.wait(1ms)) {
    EXPECT_EQ(second.all("Route"), routes("42", "11"));
    router.answer(second, 180);
  }
  EXPECT_TRUE(router.is_down("10.60.0.41"));
  EXPECT_FALSE(router.is_down("10.60.0.11"));
}

TEST(ViaIbcf, ASilentMemberDoesNotSendTheCallBackToAnIbcfThatIsDead) {
  Router router(through_ibcf);
  EXPECT_EQ(router.unreachable(router.receive(router.new_call()).at(0).flow).at(0).all("Route"),
            routes("42", "11"));
  EXPECT_EQ(router.wait(500ms).back().all("Route"), routes("42", "12"));
}

// Three IBCFs in front of four members. Bit 0 of a mask stands for the first of them.
struct Border {
  unsigned working_ibcfs, working_members, ibcfs_that_answer_probes;
  bool is_second_drained = false;

  // Lets one call run until its end, and returns its final response.
  Sent outcome_of_a_call() const {
    Router router(replaced(
        R"({"pools": {"border": {"kind": "ibcf", "members": [{"uri": "sip:10.60.0.41"},
              {"uri": "sip:10.60.0.42", "priority": 2, "drained": false}, {"uri": "sip:10.60.0.43", "priority": 3}]},
            "ecscf": {"members": [{"uri": "sip:10.60.0.11"}, {"uri": "sip:10.60.0.12", "priority": 2},
              {"uri": "sip:10.60.0.13", "priority": 3}, {"uri": "sip:10.60.0.14", "priority": 4}]}},
            "routes": [{"service": "urn:service:sos", "pool": "ecscf", "via": "border"}]})",
        "false", is_second_drained ? "true" : "false"));
    for (unsigned ibcf = 0; ibcf < 3; ++ibcf)
      router.probe_answers["10.60.0.4" + std::to_string(ibcf + 1)] =
          (ibcfs_that_answer_probes >> ibcf & 1) != 0 ? 200 : 0;
    for (Output sent = router.receive(router.new_call());; sent = router.wait(100ms)) {
      for (const Sent& invite : sent.only("INVITE")) {
        if (gets_through(invite)) return router.answer(invite, 200).at(0);
      }
      if (!sent.only("380").empty()) return sent.only("380").at(0);
    }
  }

  bool gets_through(const Sent& invite) const {
    const auto works = [&](size_t hop, unsigned mask) {
      const std::string route = invite.all("Route").at(hop);
      return (mask >> (route.at(route.find(';') - 1) - '1') & 1) != 0;
    };
    return works(0, working_ibcfs) && works(1, working_members);
  }
};

TEST(ViaIbcf, AnyWorkingIbcfAndMemberAreFoundWhateverTheProbesSay) {
  for (const bool is_second_drained : {false, true}) {
    for (const unsigned probed : {0b000U, 0b001U, 0b110U, 0b111U}) {
      for (const unsigned ibcfs : {0b001U, 0b010U, 0b100U}) {
        for (const unsigned members : {0b0001U, 0b0010U, 0b0100U, 0b1000U}) {
          const Sent outcome = Border{ibcfs, members, probed, is_second_drained}.outcome_of_a_call();
          EXPECT_TRUE(outcome.contains("SIP/2.0 200") && outcome.at < 4s)
              << ibcfs << " " << members << " " << probed << " " << is_second_drained;
        }
      }
    }
  }
}

TEST(ViaIbcf, WithTwelveSilentPairsThePhoneIsStillRedirectedBeforeItGivesUp) {
  const Sent outcome = Border{0, 0, 0}.outcome_of_a_call();
  EXPECT_TRUE(outcome.contains("SIP/2.0 380"));
  EXPECT_EQ(outcome.at, 4s);
}

// Each attempt's time and routes, as in "500:42>11".
std::string pairs_in(const Output& output) {
  std::string pairs;
  std::set<std::string> branches;
  for (const Sent& invite : output.only("INVITE")) {
    const auto host = [&](size_t hop) { return invite.all("Route").at(hop).substr(13, 2); };
    if (branches.insert(invite.all("Via").at(0)).second)
      pairs += std::to_string(invite.at.count()) + ":" + host(0) + ">" + host(1) + " ";
  }
  return pairs;
}

TEST(ViaIbcf, SilentMembersGetASecondRoundThroughTheOtherIbcf) {
  Router router(through_ibcf);
  router.receive(router.new_call());
  const Output output = router.wait(3s);
  EXPECT_EQ(pairs_in(output), "100:41>11 500:42>11 1000:41>12 1500:41>13 2000:42>12 2500:42>13 ");
  EXPECT_EQ(output.only("380").timeline(), "3000:380>phone");
}

TEST(ViaIbcf, AMemberThatHasRespondedIsLeftOutOfTheSecondRound) {
  Router router(through_ibcf);
  router.receive(router.new_call());
  router.wait(999ms);
  const Sent third = router.wait(1ms).back();
  ASSERT_EQ(third.all("Route"), routes("41", "12"));
  router.answer(third, 480);
  const std::string pairs = pairs_in(router.wait(2s));
  EXPECT_NE(pairs.find("1500:42>13"), std::string::npos) << pairs;
  EXPECT_EQ(pairs.find(">12"), std::string::npos) << pairs;
}

TEST(ViaIbcf, TheSecondRoundLeavesOutAMemberThatAPushHasRemoved) {
  Router router(through_ibcf);
  router.receive(router.new_call());
  const Output sent = router.wait(2s);
  const auto found =
      std::ranges::find_if(sent, [](const Sent& each) { return each.all("Route") == routes("42", "12"); });
  ASSERT_NE(found, sent.end());
  const Sent& ringing = *found;
  router.answer(ringing, 180);
  router.configure(replaced(through_ibcf, R"("border": {)",
                            R"("ecscf": {"members": [{"uri": "sip:10.60.0.12"}]}, "border": {)"));
  EXPECT_EQ(router.answer(ringing, 480).summary(), "ACK>42 380>phone");
}

TEST(ViaIbcf, A482FromAMemberThatWasAskedTwiceSaysNothingOfAnotherThatStalls) {
  Router router(through_ibcf);
  router.answer(router.receive(router.new_call()).at(0), 100);
  const Sent again = router.wait(6500ms).back();
  ASSERT_EQ(again.all("Route"), routes("42", "12"));
  EXPECT_EQ(router.answer(again, 482).only("INVITE").at(0).all("Route").at(1), "<sip:10.60.0.13;lr>");
}

TEST(ViaIbcf, TheRecordHasTheAttemptThatAnsweredHoweverManyCameAfterIt) {
  Router router(replaced(
      through_ibcf, R"("priority": 2})",
      R"("priority": 2}, {"uri": "sip:10.60.0.43"}, {"uri": "sip:10.60.0.44"}, {"uri": "sip:10.60.0.45"})"));
  const Sent slow = router.receive(router.new_call()).at(0);
  router.answer(slow, 100);
  for (Output sent = router.wait(6s).only("INVITE"); !sent.empty();)
    sent = router.answer(sent[0], 503).only("INVITE");
  router.answer(slow, 200);
  const json::Value& record = router.outcomes.at(0);
  EXPECT_EQ(record["attempt_count"].integer(), 11);
  ASSERT_EQ(record["attempts"].items().size(), 8);
  EXPECT_EQ(record["attempts"].items()[0]["member"].text(), "sip:10.60.0.11");
  EXPECT_EQ(record["attempts"].items()[0]["status"].integer(), 200);
}

TEST(ViaIbcf, OneThatSays503ItselfIsReplacedAndIsBlamedInPlaceOfTheMembers) {
  Router router(through_ibcf);
  for (int caller = 0; caller < 3; ++caller) {
    Sent sent = router.call_from_another_phone();
    for (int member = 0; member < 3; ++member) sent = router.answer(sent, 503).at(1);
    ASSERT_EQ(sent.all("Route"), routes("42", "11"));
    router.answer(sent, 200);
  }
  EXPECT_TRUE(router.is_down("10.60.0.41"));
  EXPECT_FALSE(router.is_down("10.60.0.12"));
}

TEST(ViaIbcf, AMemberThatHasSaid503MayRefuseTheRepeatInAnyWay) {
  for (const int status : {482, 500}) {
    Router router(through_ibcf);
    const Request invite = router.new_call("urn:service:sos");
    for (Output sent = router.receive(invite); router.outcomes.empty(); sent = router.wait(100ms)) {
      for (const Sent& each : sent.only("INVITE")) {
        if (each.all("Route").at(1) == routes("41", "12").at(1))
          router.answer(each, each.flow == flow("10.60.0.41") ? 503 : status);
      }
    }
    EXPECT_EQ(router.outcomes.at(0)["status"].integer(), 380) << status;
    EXPECT_LE(router.outcomes.at(0)["elapsed_us"].integer(), 3000000) << status;
  }
}

TEST(ViaIbcf, ARepeatThatRingsHasTheMembersOwnFailure) {
  Router router(through_ibcf);
  Sent sent = router.receive(router.new_call("urn:service:sos")).at(0);
  for (int member = 0; member < 3; ++member) sent = router.answer(sent, 503).at(1);
  router.answer(sent, 180);
  EXPECT_EQ(router.answer(sent, 486).summary(), "ACK>42 486>phone");
}

TEST(ViaIbcf, ACallerWhomAllRefuseWith503DoesNotWaitForAnIbcfThatHasDied) {
  Router router(through_ibcf);
  router.wait(1s);
  router.probe_answers["10.60.0.42"] = 0;
  router.wait(3s);
  Sent sent = router.receive(router.new_call()).at(0);
  for (int member = 0; member < 2; ++member) sent = router.answer(sent, 503).at(1);
  EXPECT_EQ(router.answer(sent, 503).summary(), "ACK>41 380>phone");
}

TEST(ViaIbcf, OneThatHasNeverAnsweredAProbeStillGetsTheRepeatAfterA503) {
  Router router(through_ibcf);
  router.probe_answers["10.60.0.42"] = 0;
  router.wait(3s);
  Sent sent = router.receive(router.new_call()).at(0);
  for (int member = 0; member < 3; ++member) sent = router.answer(sent, 503).at(1);
  EXPECT_EQ(sent.all("Route"), routes("42", "11"));
}

TEST(ViaIbcf, AnAttemptThatBeganBeforeThe503IsNoRepeat) {
  Router router(through_ibcf);
  const Sent first = router.receive(router.new_call("urn:service:sos")).at(0);
  router.wait(499ms);
  const Sent second = router.wait(1ms).back();
  router.wait(100ms);
  router.answer(first, 503);
  EXPECT_EQ(router.answer(second, 488).summary(), "ACK>42 488>phone");
}

TEST(ViaIbcf, ASlowMemberThatWasCancelledForARepeatIsAskedAgainIfThatFails) {
  Router router(through_ibcf);
  const Sent slow = router.receive(router.new_call()).at(0);
  router.answer(slow, 100);
  Sent sent = router.wait(6s).back();
  for (int member = 0; member < 2; ++member) sent = router.answer(sent, 503).at(1);
  ASSERT_EQ(sent.all("Route"), routes("42", "12"));
  ASSERT_EQ(router.answer(sent, 183).only("CANCEL").size(), 1);
  router.answer(slow, 487);
  EXPECT_EQ(router.answer(sent, 503).only("INVITE").at(0).all("Route"), routes("41", "11"));
}

TEST(ViaIbcf, ASlowMemberIsAskedAgainAlthoughItHasRefusedASecondCopy) {
  Router router(through_ibcf);
  const Sent slow = router.receive(router.new_call()).at(0);
  router.wait(499ms);
  Sent sent = router.answer(router.wait(1ms).back(), 482).at(1);
  router.answer(slow, 100);
  for (int member = 0; member < 2; ++member) sent = router.answer(sent, 503).at(1);
  ASSERT_EQ(sent.all("Route"), routes("41", "12"));
  ASSERT_EQ(router.answer(sent, 183).only("CANCEL").size(), 1);
  router.answer(slow, 487);
  EXPECT_EQ(router.answer(sent, 503).only("INVITE").at(0).all("Route").at(1), "<sip:10.60.0.11;lr>");
}

TEST(ViaIbcf, AMemberThatHasSent100IsNotRepeated) {
  Router router(replaced(through_ibcf, R"("border": {)",
                         R"("ecscf": {"members": [{"uri": "sip:10.60.0.11"}]}, "border": {)"));
  const Sent slow = router.receive(router.new_call()).at(0);
  router.answer(slow, 100);
  EXPECT_EQ(router.wait(9s).summary(), "");
  EXPECT_EQ(router.answer(slow, 200).summary(), "200>phone");
}

TEST(ViaIbcf, AMessageGetsItsWholeSecondRoundWithinTheSetupTimeout) {
  Router router(through_ibcf);
  Request message = router.new_call();
  message.method = "MESSAGE";
  router.receive(message);
  EXPECT_TRUE(std::ranges::any_of(router.wait(9s),
                                  [](const Sent& each) { return each.all("Route") == routes("42", "13"); }));
}

TEST(ViaIbcf, The3gppXmlBodyDoesNotLeaveTheNetwork) {
  const std::string xml = "--b\r\nContent-Type: application/3gpp-ims+xml\r\n\r\n<ims-3gpp/>\r\n";
  const std::string sdp = "--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n--b--\r\n";
  const Request invite{.headers = "Content-Type: multipart/mixed;boundary=b\n", .body = xml + sdp};
  EXPECT_EQ(Router().receive(invite).at(0).body(), xml + sdp);
  EXPECT_EQ(Router(R"({"pools": {"ecscf": {"kind": "psap", "members": [{"uri": "sip:10.60.0.11"}]}}})")
                .receive(invite)
                .at(0)
                .body(),
            sdp);
  Router router(through_ibcf);
  const Sent sent = router.receive(invite).at(0);
  EXPECT_EQ(sent.body(), sdp);
  EXPECT_EQ(sent.all("Content-Length"), Texts{std::to_string(sdp.size())});
  Request info = in_dialog(invite, router.answer(sent, 200).at(0), "INFO");
  info.headers += "Content-Type: application/3gpp-ims+xml\n";
  info.body = "<ims-3gpp/>";
  const Sent bare = router.receive(info).at(0);
  EXPECT_EQ(bare.flow, flow("10.60.0.41"));
  EXPECT_FALSE(bare.contains("3gpp"));
}

}  // namespace
}  // namespace sos::test
