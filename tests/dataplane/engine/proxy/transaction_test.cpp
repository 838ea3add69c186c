// RFC 3261's rules for a proxy, and what happens when state is short or lost.
#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

constexpr config::Tables two_transactions{2, 4, 64};

TEST(Transaction, CancelGets200AtOnceWaitsForAProvisionalAndStopsFailover) {
  Router router;
  const Request invite;
  const Sent sent = router.receive(invite).at(0);
  EXPECT_EQ(router.receive(invite.as("CANCEL")).summary(), "200>phone");
  EXPECT_EQ(router.wait(1s).summary(), "INVITE>11 INVITE>11 INVITE>11");
  const Output cancel = router.answer(sent, 100);
  ASSERT_EQ(cancel.summary(), "CANCEL>11");
  EXPECT_EQ(cancel[0].start_line(), "CANCEL urn:service:sos SIP/2.0");
  EXPECT_EQ(cancel[0].header("CSeq"), "1 CANCEL");
  const Output ended = router.answer(sent, 487);
  EXPECT_EQ(ended.summary(), "ACK>11 487>phone");
  EXPECT_EQ(ended[1].header("To"), "<tel:112>;tag=far");
  EXPECT_EQ(router.count(Counter::emergency_cancelled), 1);
}

TEST(Transaction, ACancelledCallGets487EvenIfTheMemberIsSilentOrFails) {
  Router router;
  router.receive(Request{});
  router.receive(Request{}.as("CANCEL"));
  EXPECT_EQ(router.wait(3s).back().status(), 487);
  const Request other = router.new_call();
  const Sent sent = router.receive(other).at(0);
  router.receive(other.as("CANCEL"));
  EXPECT_EQ(router.answer(sent, 503).summary(), "ACK>11 487>phone");
}

TEST(Transaction, AnotherPhoneCannotCancelACall) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  router.answer(sent, 180);
  EXPECT_NE(router.receive(Request{}.as("CANCEL"), flow("10.45.0.8")).at(0).header("Via"),
            sent.header("Via"));
  EXPECT_EQ(router.answer(sent, 200).summary(), "200>phone");
}

TEST(Transaction, TheAckForAFailureIsHopByHopAndRepeated) {
  Router router;
  const Request invite{.uri = "urn:service:sos"};
  const Sent sent = router.receive(invite).at(0);
  const Output output = router.answer(sent, 486);
  const Sent& ack = output.at(0);
  EXPECT_EQ(ack.start_line(), "ACK urn:service:sos SIP/2.0");
  EXPECT_EQ(ack.all("Via"), Texts{sent.header("Via")});
  EXPECT_EQ(ack.header("Route"), sent.header("Route"));
  EXPECT_EQ(ack.header("To"), "<urn:service:sos>;tag=far");
  EXPECT_EQ(router.answer(sent, 486).summary(), "ACK>11");
  EXPECT_EQ(router.wait(12s).timeline(),
            "500:486>phone 1500:486>phone 3500:486>phone 7500:486>phone 11500:486>phone");
  EXPECT_EQ(router.receive(invite.ack_for(output.at(1))).summary(), "");
  EXPECT_EQ(router.wait(40s).summary(), "");
}

TEST(Transaction, ARepeatedInviteGetsTheLatestResponseUntilItIsAccepted) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  EXPECT_EQ(router.receive(Request{}).summary(), "100>phone");
  EXPECT_EQ(router.answer(sent, 100).summary(), "");
  router.answer(sent, 180);
  EXPECT_EQ(router.receive(Request{}).summary(), "180>phone");
  for (int copy = 0; copy < 3; ++copy) EXPECT_EQ(router.answer(sent, 200).summary(), "200>phone");
  EXPECT_EQ(router.receive(Request{}).summary(), "");
  EXPECT_EQ(router.count(Counter::emergency_requests), 1);
  EXPECT_EQ(router.count(Counter::emergency_answered), 1);
}

TEST(Transaction, MatchesByBranchSentByAndMethodWithTheRfc2543Fallback) {
  Router router;
  router.receive(Request{});
  EXPECT_EQ(router.receive(Request{.branch = "z9hG4bK-2"}).size(), 2);
  EXPECT_EQ(router.receive(Request{.via = "SIP/2.0/UDP 10.45.0.7:5070"}).size(), 2);
  EXPECT_EQ(router.receive(Request{.method = "MESSAGE"}).summary(), "MESSAGE>11");

  const Request old{.branch = "1"};
  const Sent sent = router.receive(old).at(0);
  EXPECT_EQ(router.receive(old).summary(), "100>phone");
  EXPECT_EQ(router.receive(Request{.branch = "1", .from = "<sip:a@b>;tag=other"}).size(), 2);
  Request ack = in_dialog(old, router.answer(sent, 200).at(0), "ACK");
  ack.branch = old.branch;
  ack.uri = old.uri;
  EXPECT_EQ(router.receive(ack).summary(), "ACK>11");
}

TEST(Transaction, AllStateIsFreedInTheEnd) {
  Router router;
  for (const int status : {0, 100, 180, 200, 404, 503}) {
    const Sent sent = router.receive(router.new_call()).at(0);
    if (status != 0) router.answer(sent, status);
  }
  router.wait(10min);
  EXPECT_EQ(router.outcomes.size(), 6);
  EXPECT_EQ(router.engine().transactions().size(), 0);
  EXPECT_EQ(router.engine().transactions().memory_used(), 0);
  EXPECT_FALSE(router.snapshot().is_pinned());
}

TEST(FullTable, FinishedTransactionsMakeRoom) {
  Router router("{}", two_transactions);
  for (int i = 0; i < 10; ++i) {
    const Output output = router.receive(router.new_call());
    ASSERT_EQ(output.summary(), "INVITE>11 100>phone");
    router.answer(output[0], 200);
  }
}

TEST(FullTable, AnEmergencyCallGoesOnWithoutStateOr100ToAMemberThatIsUp) {
  Router router("{}", two_transactions);
  router.probe_answers["10.60.0.11"] = 0;
  router.wait(3s);
  for (int i = 0; i < 2; ++i) router.answer(router.receive(router.new_call()).at(0), 180);
  const Request invite;
  const Output output = router.receive(invite);
  ASSERT_EQ(output.summary(), "INVITE>12");
  EXPECT_EQ(output[0].uri(), "urn:service:sos");
  EXPECT_EQ(router.count(Counter::emergency_stateless), 1);
  EXPECT_EQ(router.answer(output[0], 100).summary(), "100>phone");
  EXPECT_EQ(router.receive(invite.as("CANCEL")).at(0).header("Via"), output[0].header("Via"));
  EXPECT_EQ(router.answer(output[0], 503).summary(), "380>phone");
}

TEST(FullTable, OrdinaryTrafficCannotTakeTheLastRoom) {
  Router router("{}", two_transactions);
  for (int i = 0; i < 5; ++i)
    EXPECT_EQ(router.receive(router.new_call("tel:555"), flow("10.45.0.7", Transport::tcp)).at(0).flow,
              flow("10.60.0.20"));
  EXPECT_EQ(router.count(Counter::transactions_refused), 4);
  EXPECT_EQ(router.receive(Request{}).summary(), "INVITE>11 100>phone");
}

TEST(Restart, ResponsesPassByTheirTokenAndAFailoverStatusBecomesA380) {
  Router router;
  const Sent dialled = router.receive(router.new_call()).at(0);
  const Sent by_urn = router.receive(router.new_call("urn:service:sos.fire")).at(0);
  router.restart();
  EXPECT_EQ(router.answer(dialled, 200).summary(), "200>phone");
  EXPECT_EQ(router.answer(dialled, 404).summary(), "380>phone");
  EXPECT_EQ(router.answer(dialled, 487).summary(), "487>phone");
  EXPECT_EQ(router.answer(by_urn, 404).summary(), "404>phone");
  const Sent redirect = router.answer(by_urn, 480).at(0);
  EXPECT_EQ(redirect.status(), 380);
  EXPECT_EQ(redirect.all("Via"), Texts{by_urn.all("Via").at(1)});
  EXPECT_EQ(redirect.header("Contact"), "<urn:service:sos.fire>");
}

TEST(Stateless, RetransmissionsCancelAndAckFollowTheRequest) {
  Router router(
      R"({"pools": {"core": {"members": [{"uri": "sip:10.60.0.20"}, {"uri": "sip:10.60.0.21"}]}}})");
  std::set<std::string> members;
  for (int i = 0; i < 20; ++i) {
    const Request invite = router.new_call("tel:555");
    const Output output = router.receive(invite);
    ASSERT_EQ(output.size(), 1);
    EXPECT_EQ(router.receive(invite).at(0).text, output[0].text);
    EXPECT_EQ(router.answer(output[0], 100).summary(), "100>phone");
    for (const Request& follower :
         {invite.as("CANCEL"), invite.ack_for(router.answer(output[0], 486).at(0))}) {
      const Sent sent = router.receive(follower).at(0);
      EXPECT_EQ(std::tuple(sent.flow, sent.header("Via"), sent.header("Route")),
                std::tuple(output[0].flow, output[0].header("Via"), output[0].header("Route")));
    }
    members.insert(output.summary());
  }
  EXPECT_EQ(members.size(), 2);
  EXPECT_EQ(router.engine().transactions().size(), 0);
}

TEST(Stateless, TheCancelOfAnOrdinaryCallToANumberListedAbroadStillFollowsIt) {
  Router router;
  const Request invite{.uri = "tel:15", .headers = cell("262010A100B2C301")};
  const Sent sent = router.receive(invite).at(0);
  router.answer(sent, 180);
  EXPECT_EQ(router.receive(invite.as("CANCEL")).summary(), "200>phone CANCEL>20");
}

TEST(Stateless, ARequestOtherThanInviteGetsNo408AndNoProvisional) {
  Router router;
  const Sent sent = router.receive(Request{.method = "MESSAGE", .uri = "tel:555"}).at(0);
  EXPECT_EQ(router.answer(sent, 180).summary(), "");
  EXPECT_EQ(router.answer(sent, 408).summary(), "");
  EXPECT_EQ(router.count(Counter::dropped_forbidden_response), 2);
}

TEST(Stateless, WithoutAnOrdinaryPoolOtherRequestsGet403WhoseAckIsAbsorbed) {
  Router router(R"({"ordinary_pool": null})");
  const Request invite{.uri = "tel:555"};
  const Output output = router.receive(invite);
  ASSERT_EQ(output.summary(), "403>phone");
  EXPECT_EQ(router.receive(invite.ack_for(output[0])).summary(), "");
  EXPECT_EQ(router.count(Counter::dropped_stray_ack), 0);
}

TEST(Proxy, MaxForwardsZeroGets483AndAMissingOneIsAdded) {
  Router router;
  EXPECT_EQ(router.receive(router.new_call("tel:112", "Max-Forwards: 0\n")).summary(), "483>phone");
  EXPECT_EQ(router.count(Counter::emergency_failed), 1);
  EXPECT_EQ(router.receive(replaced(Request{}.text(), "Max-Forwards: 70\r\n", "")).at(0).all("Max-Forwards"),
            Texts{"70"});
}

TEST(Proxy, OptionsToAListenerSaysWhetherEmergencyCallsCanBeRouted) {
  Router router(Router::no_config);
  const Request ping{.method = "OPTIONS", .uri = "sip:10.45.0.1"};
  EXPECT_EQ(router.receive(ping).summary(), "503>phone");
  router.configure("{}");
  EXPECT_EQ(router.receive(ping).summary(), "200>phone");
  EXPECT_EQ(router.receive(Request{.method = "OPTIONS", .uri = "sip:ping@10.60.0.1:5060"}, flow("10.60.0.20"))
                .summary(),
            "200>20");
  EXPECT_EQ(router.receive(Request{.method = "OPTIONS", .uri = "sip:10.45.0.1:5099"}).summary(),
            "OPTIONS>20");
  router.engine().set_draining(true);
  EXPECT_EQ(router.receive(ping).summary(), "503>phone");
  EXPECT_EQ(router.receive(Request{}).summary(), "INVITE>11 100>phone");
}

TEST(Proxy, AnswersStunBindingRequests) {
  using namespace std::string_literals;
  Router router;
  const std::string id = "\x21\x12\xa4\x42\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xae";
  EXPECT_EQ(router.receive("\0\1\0\0"s + id, flow("10.45.0.7:32853")).at(0).text,
            "\1\1\0\x0c"s + id + "\0\x20\0\x08\0\1\xa1\x47\x2b\x3f\xa4\x45"s);
  EXPECT_EQ(router.receive("\0\1\0\0"s + id, flow("[fd45::7]:32853")).at(0).text.substr(24),
            "\0\2\xa1\x47\xdc\x57\xa4\x42\xb7\xe7\xa7\x01\xbc\x34\xd6\x86\xfa\x87\xdf\xa9"s);
  EXPECT_EQ(router.receive("\r\n\r\n").summary(), "");
  EXPECT_EQ(router.count(Counter::keep_alives), 3);
}

}  // namespace
}  // namespace sos::test
