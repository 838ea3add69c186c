// What an emergency request and its dialog look like on their way through.
#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

TEST(Forwarding, TheFirstAttemptLeavesBeforeThe100WithAllElseUnchanged) {
  Router router;
  const SipText invite{contents_of("deploy/examples/invite-112.sip")};
  const Output output = router.receive(invite.text);
  ASSERT_EQ(output.summary(), "INVITE>11 100>phone");
  const Sent& sent = output[0];
  EXPECT_EQ(sent.start_line(), "INVITE urn:service:sos SIP/2.0");
  EXPECT_TRUE(sent.emergency);
  EXPECT_EQ(sent.all("Route"), Texts{"<sip:10.60.0.11;lr>"});
  EXPECT_EQ(sent.all("Max-Forwards"), Texts{"69"});
  EXPECT_TRUE(sent.header("Via").starts_with("SIP/2.0/UDP 10.60.0.1:5060;branch=z9hG4bK"));
  EXPECT_TRUE(sent.all("Record-Route").at(0).ends_with("@10.60.0.1:5060;lr>"));
  EXPECT_NE(sent.all("Record-Route").at(1).find("@10.45.0.1:5060;lr;rs="), std::string::npos);
  EXPECT_TRUE(sent.text.ends_with(invite.text.substr(invite.text.find("From:"))));
  EXPECT_EQ(output[1].header("To"), invite.header("To"));
}

TEST(Forwarding, EachRequestGetsAFreshChargingVectorWithoutIoi) {
  Router router;
  const Sent first = router.receive(router.new_call("tel:112", "P-Charging-Vector: icid-value=mine\n")).at(0);
  const Sent second = router.receive(router.new_call()).at(0);
  ASSERT_EQ(first.all("P-Charging-Vector").size(), 1);
  EXPECT_TRUE(first.header("P-Charging-Vector").starts_with("icid-value="));
  EXPECT_NE(first.header("P-Charging-Vector"), second.header("P-Charging-Vector"));
  EXPECT_FALSE(first.contains("mine") || first.contains("orig-ioi"));
}

TEST(Forwarding, SecAgreeIsRemovedAndNoExtensionStopsAnEmergencyCall) {
  Router router;
  const Sent sent =
      router
          .receive(Request{
              .headers =
                  "Require: precondition, sec-agree\nProxy-Require: sec-agree\nProxy-Require: other\n"})
          .at(0);
  EXPECT_EQ(sent.all("Require"), Texts{"precondition"});
  EXPECT_EQ(sent.all("Proxy-Require"), Texts{"other"});
  const Sent refused = router.receive(router.new_call("tel:555", "Proxy-Require: sec-agree, other\n")).at(0);
  EXPECT_EQ(refused.status(), 420);
  EXPECT_EQ(refused.header("Unsupported"), "other");
}

TEST(Forwarding, PriorityHeadersFollowThePolicy) {
  Router router;
  EXPECT_FALSE(router.receive(router.new_call()).at(0).contains("Priority"));
  for (const std::string value : {"esnet.0", "esnet.1", "esnet.2", "esnet.3", "esnet.4"}) {
    router.configure(policy(R"("resource_priority": ")" + value + '"'));
    const Request invite = router.new_call();
    const Sent sent = router.receive(invite).at(0);
    EXPECT_EQ(sent.all("Resource-Priority"), Texts{value});
    const Sent ok = router.answer(sent, 200).at(0);
    EXPECT_EQ(router.receive(in_dialog(invite, ok, "UPDATE")).at(0).all("Resource-Priority"), Texts{value});
    EXPECT_FALSE(router.receive(router.new_call("tel:555")).at(0).contains("Priority"));
  }
  router.configure(policy(R"("priority_header": true)"));
  EXPECT_EQ(router.receive(router.new_call("tel:112", "Priority: normal\n")).at(0).all("Priority"),
            Texts{"emergency"});
}

TEST(Forwarding, ABrokenBodyAndGeolocationPassUntouched) {
  Router router;
  const std::string body =
      std::string("--a b\r\nContent-Type: application/pidf+xml\r\n\r\n<presence><pos>NaN\n\r") + '\0' +
      "\xff\r\n--a b--";
  const std::string geolocation = "<https://lis.example/1>,  <cid:one@example>";
  const Sent sent = router
                        .receive(Request{.headers = "Geolocation: " + geolocation +
                                                    "\nContent-Type: multipart/mixed;boundary=\"a b\"\n",
                                         .body = body})
                        .at(0);
  EXPECT_EQ(sent.body(), body);
  EXPECT_EQ(sent.header("Geolocation"), geolocation);
}

TEST(Forwarding, Ipv6AddressesAreInBracketsAndFamiliesMix) {
  Router router;
  const Request invite{.via = "SIP/2.0/UDP [fd45::7];rport"};
  const Sent sent = router.receive(invite, flow("[fd45::7]")).at(0);
  EXPECT_NE(sent.all("Record-Route").at(1).find("@[fd45::1]:5060;lr;rs="), std::string::npos);
  EXPECT_TRUE(sent.contains(";received=fd45::7\r\n"));
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, flow("[fd45::7]"));
  router.configure(R"({"pools": {"ecscf": {"members": [{"uri": "sip:[fd60::11]"}]}}})");
  const Sent to_v6 = router.receive(router.new_call()).at(0);
  EXPECT_TRUE(to_v6.header("Via").starts_with("SIP/2.0/UDP [fd60::1]:5060;"));
  EXPECT_EQ(to_v6.header("Route"), "<sip:[fd60::11];lr>");
}

TEST(Forwarding, ResponsesGoToTheSourcePortWithReceivedRportAndKeep) {
  Router router(policy(R"("keep_interval_s": 25)"));
  const Sent sent = router
                        .receive(Request{.via = "SIP/2.0/UDP 192.168.0.2:5060;received=6.6.6.6;rport;keep"},
                                 flow("10.45.0.9:40000"))
                        .at(0);
  EXPECT_EQ(sent.all("Via").at(1),
            "SIP/2.0/UDP 192.168.0.2:5060;rport=40000;keep;branch=z9hG4bK-1;received=10.45.0.9");
  const Sent ringing = router.answer(sent, 180).at(0);
  EXPECT_EQ(ringing.flow, flow("10.45.0.9:40000"));
  EXPECT_EQ(ringing.all("Via"),
            Texts{"SIP/2.0/UDP 192.168.0.2:5060;rport=40000;keep=25;branch=z9hG4bK-1;received=10.45.0.9"});
}

TEST(Forwarding, WithoutRportOnlyAPhoneBehindNatIsAnsweredAtItsSourcePort) {
  Router router;
  EXPECT_EQ(router.receive(Request{.via = "SIP/2.0/UDP 10.45.0.7:5070"}, flow("10.45.0.7:40000")).at(1).flow,
            flow("10.45.0.7:5070"));
  EXPECT_EQ(router.receive(Request{.via = "SIP/2.0/UDP 192.168.0.2"}, flow("10.45.0.7:40000")).at(1).flow,
            flow("10.45.0.7:40000"));
}

TEST(Forwarding, ViasThatTheFarEndJoinsOrLosesStillLeadBack) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  const std::string phone_via = sent.all("Via").at(1);
  EXPECT_EQ(
      router.receive(replaced(response_to(sent, 180), "\r\nVia: " + phone_via, " , " + phone_via), sent.flow)
          .at(0)
          .all("Via"),
      Texts{phone_via});
  EXPECT_EQ(router.receive(replaced(response_to(sent, 183), "\r\nVia: " + phone_via, ""), sent.flow)
                .at(0)
                .all("Via"),
            Texts{phone_via});
}

TEST(Dialog, RequestsPassBothWaysWithPriorityWhateverTheMethodAndAcrossARestart) {
  Router router;
  const Request invite;
  const Sent sent = router.receive(invite, flow("10.45.0.7:40000")).at(0);
  const Sent ok = router.answer(sent, 200).at(0);
  router.restart();
  for (const std::string method : {"ACK", "PRACK", "UPDATE", "INVITE", "INFO", "PUBLISH", "BYE"}) {
    Request request = in_dialog(invite, ok, method);
    request.body = "<presence/>";
    const Output up = router.receive(request, flow("10.45.0.7:40000"));
    ASSERT_EQ(up.summary(), method + ">11");
    EXPECT_TRUE(up[0].emergency && up[0].all("Route").empty() && up[0].body() == "<presence/>");
    const Output down = router.receive(toward_phone(sent, method), sent.flow);
    ASSERT_EQ(down.summary(), method + ">phone");
    EXPECT_TRUE(down[0].emergency && down[0].flow == flow("10.45.0.7:40000"));
    if (method == "ACK") continue;
    EXPECT_EQ(router.answer(up[0], 200).summary(), "200>phone");
    EXPECT_EQ(router.answer(down[0], 200).summary(), "200>11");
  }
}

TEST(Dialog, ARequestInsideItNeverFailsOverOrBecomesA380) {
  Router router;
  const Request invite;
  const Sent ok = router.answer(router.receive(invite).at(0), 200).at(0);
  const Sent again = router.receive(in_dialog(invite, ok, "INVITE")).at(0);
  EXPECT_EQ(router.wait(5s).summary(), "");
  EXPECT_EQ(router.answer(again, 503).summary(), "503>phone");
}

TEST(Dialog, AGruuIsReplacedByThePhonesAddressAndPort) {
  Router router;
  const Sent sent = router.receive(Request{}, flow("[fd45::7]:40000")).at(0);
  EXPECT_EQ(router.receive(toward_phone(sent, "UPDATE", "sip:alice@example.net;gr=urn:uuid:1"), sent.flow)
                .at(0)
                .uri(),
            "sip:[fd45::7]:40000");
  EXPECT_EQ(router.receive(toward_phone(sent, "BYE", "sip:alice@192.168.0.2"), sent.flow).at(0).uri(),
            "sip:alice@192.168.0.2");
}

TEST(Dialog, StrictRoutersWorkInBothDirections) {
  Router router;
  const Request invite;
  const Sent sent = router.receive(invite).at(0);
  const Texts ours = sent.all("Record-Route");
  Request from_strict = toward_phone(sent, "BYE", ours[0].substr(1, ours[0].size() - 2));
  from_strict.headers = "Route: " + ours[1] + ", <sip:alice@10.45.0.7>\n";
  const Sent down = router.receive(from_strict, sent.flow).at(0);
  EXPECT_EQ(down.start_line(), "BYE sip:alice@10.45.0.7 SIP/2.0");
  EXPECT_TRUE(down.all("Route").empty());

  const std::string answer = replaced(
      response_to(sent, 200),
      "Record-Route:", "Record-Route: <sip:beyond;lr>\r\nRecord-Route: <sip:10.60.0.11>\r\nRecord-Route:");
  const Sent up = router.receive(in_dialog(invite, router.receive(answer, sent.flow).at(0), "BYE")).at(0);
  EXPECT_EQ(up.uri(), "sip:10.60.0.11");
  EXPECT_EQ(up.all("Route"), Texts{"<sip:beyond;lr>, <sip:far@10.60.0.99>"});
}

TEST(Dialog, IfTheFarEndDropsRecordRouteTheByeStillFindsTheMember) {
  Router router(
      R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11"}, {"uri": "sip:10.60.0.12"}, {"uri": "sip:10.60.0.13"}]}}})");
  for (int i = 0; i < 10; ++i) {
    const Request invite = router.new_call();
    const Sent sent = router.receive(invite).at(0);
    Request bye = invite.ack_for(router.answer(sent, 200).at(0));
    bye.method = "BYE";
    EXPECT_EQ(router.receive(bye).at(0).flow, sent.flow);
  }
  EXPECT_EQ(router.count(Counter::emergency_requests), 10);
}

TEST(Dialog, WorksWhenItsMessagesLandOnOtherWorkers) {
  Router router("{}", {64, 4, 64}, 4);
  for (int n = 2; n < 20; ++n) {
    const Flow phone = flow("10.45.0." + std::to_string(n));
    const Request invite = router.new_call();
    const Sent sent = router.receive(invite, phone).at(0);
    EXPECT_EQ(router.answer(sent, 100).summary(), "");
    EXPECT_EQ(router.answer(sent, 200).at(0).flow, phone);
    EXPECT_EQ(router.receive(toward_phone(sent, "BYE"), sent.flow).at(0).flow, phone);
  }
  EXPECT_EQ(router.wait(2s).summary(), "");
  EXPECT_EQ(router.handed_over, std::vector<bool>(router.handed_over.size(), true));
  for (size_t worker = 0; worker < 4; ++worker) EXPECT_GT(router.engine(worker).transactions().size(), 0);
}

}  // namespace
}  // namespace sos::test
