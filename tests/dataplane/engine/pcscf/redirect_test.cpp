#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

using Denial = failover::StatefulProxy::Denial;

constexpr const char* routed = "INVITE>11 100>phone";
constexpr const char* redirected = "380>phone";

std::string call(Router& router, const std::string& headers = "", const std::string& body = "") {
  Request invite = router.new_call("tel:112", headers);
  invite.body = body;
  return router.receive(invite).summary();
}

TEST(Redirect, HasTheXmlBodyTheServiceAndOurOwnUri) {
  Router router(policy(R"("unregistered": "redirect", "redirect_reason": "Dial <again> & wait")"));
  const Sent sent = router.receive(Request{.uri = "tel:110"}).at(0);
  EXPECT_EQ(sent.start_line(), "SIP/2.0 380 Alternative Service");
  EXPECT_EQ(sent.header("Content-Type"), "application/3gpp-ims+xml");
  EXPECT_EQ(sent.header("Contact"), "<urn:service:sos.police>");
  EXPECT_EQ(sent.header("P-Asserted-Identity"), "<sip:10.45.0.1:5060>");
  EXPECT_EQ(sent.body(),
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<ims-3gpp "
            "version=\"1\"><alternative-service><type>emergency</type>"
            "<reason>Dial &lt;again&gt; &amp; wait</reason></alternative-service></ims-3gpp>\r\n");
  EXPECT_EQ(router.receive(router.new_call("urn:service:sos.a>;x")).at(0).header("Contact"),
            "<urn:service:sos>");
}

TEST(Redirect, TheEarlyTypeAndTheRegistrationActionAreSwitches) {
  Router router(policy(
      R"("unregistered": "redirect", "redirect_type": "ims-emergency", "redirect_to_registration": true, "redirect_reason": "r")"));
  EXPECT_TRUE(router.receive(Request{}).at(0).contains(
      "<type>ims-emergency</type><reason>r</reason><action>emergency-registration</action></alt"));
}

TEST(Redirect, IsRepeatedUntilTheAckAndCountedOnce) {
  Router router(policy(R"("unregistered": "redirect")"));
  const Sent sent = router.receive(Request{}).at(0);
  EXPECT_EQ(router.receive(Request{}).at(0).text, sent.text);
  EXPECT_EQ(router.wait(2s).timeline(), "500:380>phone 1500:380>phone");
  router.receive(Request{}.ack_for(sent));
  EXPECT_EQ(router.wait(40s).summary(), "");
  EXPECT_EQ(router.count(Counter::emergency_redirected), 1);
}

TEST(Redirect, AssertsThePathUriThatTheFlowRegisteredWith) {
  Router router(policy(R"("registered": "redirect")"));
  const Sent normal = router.register_phone();
  EXPECT_EQ(router.receive(router.new_call()).at(0).header("P-Asserted-Identity"), normal.header("Path"));
  EXPECT_EQ(router.receive(router.new_call(), flow("10.45.0.7:41000", Transport::tcp))
                .at(0)
                .header("P-Asserted-Identity"),
            normal.header("Path"));
  const Sent emergency = router.register_for_emergency();
  EXPECT_EQ(router.answer(router.receive(router.new_call()).at(0), 404).at(1).header("P-Asserted-Identity"),
            emergency.header("Path"));
}

TEST(Redirect, WithoutConfigASosUrnOr112GetsOne) {
  Router router(Router::no_config);
  for (const std::string uri : {"urn:service:sos", "tel:112", "sip:911@a"})
    EXPECT_EQ(router.receive(router.new_call(uri)).summary(), redirected);
  EXPECT_EQ(router.receive(router.new_call("tel:555")).summary(), "503>phone");
  EXPECT_EQ(router.count(Counter::emergency_redirected), 3);
}

TEST(Redirect, AListEntryMayAskForOne) {
  Router router(R"({"lists": {"local": {"entries": [{"number": "112", "action": "redirect"}]}}})");
  EXPECT_EQ(call(router), redirected);
}

TEST(Policy, UnregisteredIsRoutedRedirectedOrIgnoredButCounted) {
  Router router(policy(R"("registered": "redirect")"));
  EXPECT_EQ(call(router), routed);
  router.configure(policy(R"("unregistered": "redirect")"));
  EXPECT_EQ(call(router), redirected);
  router.configure(policy(R"("unregistered": "ignore")"));
  EXPECT_EQ(call(router), "");
  EXPECT_EQ(router.count(Counter::emergency_ignored), 1);
  EXPECT_EQ(router.receive(Request{.method = "MESSAGE", .to = "<tel:112>;tag=made-up"}).summary(),
            "481>phone");
  router.register_phone();
  EXPECT_EQ(call(router), routed);
}

TEST(Policy, RegisteredRedirectsANormalRegistrationButNeverAnEmergencyOne) {
  Router router(policy(R"("registered": "redirect")"));
  router.register_phone();
  EXPECT_EQ(call(router), redirected);
  router.register_for_emergency();
  EXPECT_EQ(call(router, cell("208010A100B2C301")), routed);
}

TEST(Policy, OurOwnSubscriberAbroadIsAlwaysRedirected) {
  Router router;
  EXPECT_EQ(call(router, cell("208010A100B2C301")), routed);  // unregistered
  router.register_phone();
  EXPECT_EQ(call(router, cell("208010A100B2C301")), redirected);
  for (const std::string& not_abroad : {cell("262020A100B2C301"), cell("junk"), std::string()})
    EXPECT_EQ(call(router, not_abroad), routed);
  Router visited;
  visited.register_phone({.user = "sip:a@ims.mnc015.mcc234.3gppnetwork.org", .granted = ""});
  EXPECT_EQ(call(visited, cell("208010A100B2C301")), routed);
}

TEST(Policy, CircuitSwitchedMediaIsRedirectedAndUnreadableSdpCountsAsAbsent) {
  Router router;
  const std::string sdp = "Content-Type: application/sdp\n";
  const std::string circuit = "v=0\r\nm=audio 9 PSTN -\r\n";
  EXPECT_EQ(call(router, sdp, circuit), routed);  // unregistered
  router.register_phone();
  EXPECT_EQ(call(router, sdp, circuit), redirected);
  EXPECT_EQ(call(router, sdp, "c=PSTN E164 +1\n"), redirected);
  EXPECT_EQ(call(router, "c: multipart/mixed;boundary=\"b\"\n",
                 "--b\r\nContent-Type: application/sdp\r\n\r\n" + circuit + "--b--"),
            redirected);
  for (const std::string other : {"s=PSTN \r\nm=audio 9 RTP/AVP 0\r\n", "m=", "\xff\xff"})
    EXPECT_EQ(call(router, sdp, other), routed);
  EXPECT_EQ(call(router, "Content-Type: text/plain\n", circuit), routed);
}

TEST(DenyResources, CancelsAndRedirectsOnlyIfThePhoneDialledANumber) {
  Router router;
  router.answer(router.receive(Request{.call_id = "number"}).at(0), 183);
  router.answer(router.receive(Request{.uri = "urn:service:sos", .call_id = "urn"}).at(0), 183);
  EXPECT_EQ(router.engine().deny_resources("urn", router.now()), Denial::left_alone);
  EXPECT_EQ(router.engine().deny_resources("number", router.now()), Denial::redirected);
  EXPECT_EQ(router.engine().deny_resources("number", router.now()), Denial::no_such_call);
  EXPECT_EQ(router.wait(0s).summary(), "380>phone CANCEL>11");
}

}  // namespace
}  // namespace sos::test
