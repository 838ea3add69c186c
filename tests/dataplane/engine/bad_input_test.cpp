// Broken messages, and what an untrusted side may try.
#include "tests/harness/router.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

TEST(BadInput, ABrokenHeaderThatRoutingDoesNotNeedNeverStopsAnEmergencyCall) {
  const std::string sound = Request{.body = "body"}.text();
  const std::vector<std::pair<std::string, std::string>> damage{
      {"Max-Forwards: 70", "Max-Forwards: many"},
      {"Max-Forwards: 70", "Max-Forwards: 70\r\nno colon at all"},
      {"Max-Forwards: 70",
       "Contact: \"never closed <sip:\r\nRoute: <<>>,;\r\nP-Access-Network-Info: ;=\"\r\n: x"},
      {"From: <sip:anonymous@anonymous.invalid>;tag=phone", "From: \"broken"},
      {"From: <sip:anonymous@anonymous.invalid>;tag=phone\r\n", ""},
      {"To: <tel:112>", "To: <tel:112"},
      {"Content-Length: 4", "Content-Length: 400"},
      {"Content-Length: 4", "Content-Length: 99999"},
      {"Content-Length: 4", "Content-Length: four"},
      {"Content-Length: 4", "Content-Length: 4\r\nl: 2"},
      {"Content-Length: 4\r\n", ""},
      {"CSeq: 1 INVITE\r\n", "CSeq: 1 INVITE\n"},
      {"INVITE tel:112 SIP/2.0", "\r\nINVITE  tel:112  sip/2.0 "}};
  for (const auto& [part, by] : damage) {
    Router router;
    const Output output = router.receive(replaced(sound, part, by));
    ASSERT_EQ(output.summary(), "INVITE>11 100>phone") << by;
    EXPECT_EQ(output[0].body(), "body") << by;
    EXPECT_EQ(output[0].all("Content-Length"), Texts{"4"}) << by;
  }
  Router router;
  EXPECT_TRUE(
      router.receive(Request{.headers = "no colon at all\n"}).at(0).contains("\r\nno colon at all\r\n"));
  EXPECT_EQ(router.receive(replaced(router.new_call().text(), "\r\n\r\n", "\r\n")).summary(),
            "INVITE>11 100>phone");
}

TEST(BadInput, AMalformedRequestThatCanBeAnsweredGetsTheCause) {
  const std::string sound = Request{.uri = "tel:555", .body = "body"}.text();
  const std::vector<std::array<std::string, 3>> cases{
      {"Content-Length: 4", "Content-Length: 5", "400 Body Shorter Than Content-Length"},
      {"Content-Length: 4", "Content-Length: x", "400 Bad Content-Length"},
      {"\r\n\r\nbody", "\r\n", "400 No Empty Line After The Headers"},
      {"Call-ID: call-1\r\n", "", "400 Missing Call-ID"},
      {"CSeq: 1 INVITE", "CSeq: x INVITE", "400 Bad CSeq"},
      {"CSeq: 1 INVITE", "CSeq: 1 BYE", "400 CSeq Method Does Not Match"},
      {"From:", "X:", "400 Missing From"},
      {"INVITE tel:555", "INVITE <tel:555>", "400 Bad Request-URI"},
      {"INVITE tel:555", "INVITE tel:5 55", "400 Bad Request-URI"},
      {"555 SIP/2.0", "555 SIP/7.0", "505 Version Not Supported"}};
  Router router;
  for (const auto& [part, by, expected] : cases)
    EXPECT_EQ(router.receive(replaced(sound, part, by)).at(0).start_line(), "SIP/2.0 " + expected);
  EXPECT_EQ(router.count(Counter::rejected_malformed), cases.size());
}

TEST(BadInput, WhatCannotBeAnsweredIsDroppedUnderACounter) {
  Router router;
  for (const std::string& junk :
       {std::string("hello"), std::string("\xff\xfe\r\n\r\n"), std::string("SIP/2.0 200 OK\r\n\r\n"),
        replaced(Request{.uri = "tel:555"}.text(), "Via:", "X:")}) {
    EXPECT_EQ(router.receive(junk).summary(), "");
  }
  EXPECT_EQ(router.count(Counter::dropped_unparsable), 4);
}

TEST(BadInput, PastALimitAnEmergencyCallGets380AndAnyOther513) {
  std::string many;
  for (int i = 0; i < 1100; ++i) many += "X: y\n";
  Router router;
  const Flow tcp = flow("10.45.0.7", Transport::tcp);
  for (const auto& [uri, expected] : {std::pair{"tel:112", "380>phone"}, {"tel:555", "513>phone"}}) {
    EXPECT_EQ(router.receive(router.new_call(uri, many)).summary(), expected);
    EXPECT_EQ(
        router.receive(replaced(router.new_call(uri).text(), "Length: 0", "Length: 70000"), tcp).summary(),
        expected);
    Request nearly_full = router.new_call(uri);
    nearly_full.body = std::string(65500 - nearly_full.text().size(), 'x');
    EXPECT_EQ(router.receive(nearly_full).summary(), expected);
  }
  EXPECT_EQ(router.count(Counter::emergency_redirected), 3);
  EXPECT_EQ(
      router.receive(Request{.headers = many.substr(0, size_t{5} * 900), .body = std::string(59000, 'x')})
          .summary(),
      "INVITE>11 100>phone");
}

TEST(BadInput, NoDamageLosesAnEmergencyCallInSilence) {
  const std::string sound = contents_of("deploy/examples/invite-112.sip");
  const size_t past_via = sound.find("Max-Forwards");
  Router router;
  int serial = 0;
  EXPECT_PROPERTY([&] {
    std::string text = sound;
    for (int count = *rc::gen::inRange(1, 20); count > 0; --count) {
      const size_t at = *rc::gen::resize(100, rc::gen::inRange(past_via, text.size()));
      text.replace(
          at, *rc::gen::inRange<size_t>(0, 4),
          *rc::gen::element<std::string>("\r", "\n", "\"", "<", ">", ";", ",", ":", " ", "", "\r\n\r\n"));
    }
    const Output output = router.receive(replaced(text, "z9hG4bK", "z9hG4bK" + std::to_string(++serial)));
    RC_ASSERT(!output.empty());
    sip::Message parsed;
    RC_ASSERT(parsed.parse(output[0].text) == sip::Fault::none && parsed.is_regular());
    router.wait(70s);
    RC_ASSERT(router.outcomes.size() == static_cast<size_t>(serial));
  });
}

TEST(Trust, WhatOnlyTheNetworkMayAssertIsRemovedFromAPhonesRequestsAndResponses) {
  const std::string claims =
      "P-Asserted-Identity: <tel:+1>\nResource-Priority: wps.3, ESNET.4\nP-Charging-Vector: "
      "icid-value=mine\nP-Charging-Function-Addresses: ccf=a\n"
      "P-Private-Network-Indication: corp\nPriority: psap-callback\nAuthorization: Digest "
      "integrity-protected=\"yes\", username=\"a,b\",nonce=\"\"\n"
      "P-Access-Network-Info: a;network-provided, b;x=1\nP-Visited-Network-ID: "
      "elsewhere\nP-Preferred-Identity: <tel:+2>\n";
  Router router;
  const Sent callee =
      router.receive(along_path(router.register_phone({.from = flow("10.45.0.8")})), flow("10.60.0.30"))
          .at(0);
  for (const Sent& sent :
       {router.receive(router.new_call("tel:112", claims)).at(0),
        router.receive(router.new_call("tel:555", claims)).at(0), router.answer(callee, 200, claims).at(0)}) {
    for (const char* gone :
         {"tel:+1", "Resource-Priority", "mine", "ccf", "corp", "psap-callback", "elsewhere"})
      EXPECT_FALSE(sent.contains(gone)) << gone;

    EXPECT_EQ(sent.all("Authorization"), Texts{"Digest username=\"a,b\", nonce=\"\""});
    EXPECT_EQ(sent.all("P-Access-Network-Info"), Texts{"b;x=1"});
    EXPECT_EQ(sent.all("P-Preferred-Identity"), sent.status() == 0 ? Texts{"<tel:+2>"} : Texts{});
  }
  router.configure(policy(R"("privileged_senders": ["10.45.0.7"])"));
  const Sent kept = router.receive(router.new_call("tel:112", claims)).at(0);
  for (const char* there : {"P-Asserted-Identity: <tel:+1>", "ESNET.4", "corp", "network-provided"})
    EXPECT_TRUE(kept.contains(there)) << there;
}

TEST(Trust, NoSpellingSmugglesAnIdentity) {
  Router router;
  for (const std::string trick :
       {"p-asserted-identity\t : <tel:+1>\r\n", "X: y\nP-Asserted-Identity: <tel:+1>\r\n",
        "X: y\rP-Asserted-Identity: <tel:+1>\r\n", "P-Asserted-Identity\r\n : <tel:+1>\r\n",
        "X: y\r\n\rP-Asserted-Identity: <tel:+1>\r\n", " P-Asserted-Identity: <tel:+1>\r\n"}) {
    std::string sent = router.receive(replaced(router.new_call().text(), "Via:", trick + "Via:")).at(0).text;
    if (const size_t harmless = sent.find("X: y P-"); harmless != std::string::npos)
      sent.erase(harmless, sent.find('\n', harmless) - harmless);
    EXPECT_EQ(sent.find("tel:+1"), std::string::npos) << trick;
  }
}

TEST(Trust, ChargingHeadersAndKeysNeverReachAPhone) {
  const std::string charging = "P-Charging-Vector: icid-value=1\nP-Charging-Function-Addresses: ccf=a\n";
  Router router;
  EXPECT_FALSE(router.answer(router.receive(Request{}).at(0), 200, charging).at(0).contains("P-Charging"));
  const Sent registered = router.register_phone();
  EXPECT_FALSE(
      router.receive(along_path(registered, charging), flow("10.60.0.30")).at(0).contains("P-Charging"));
  const Sent challenge =
      router
          .answer(registered, 401,
                  "WWW-Authenticate: Digest ck=\"00\", realm=\"ck=x\",\n IK = \"11\",algorithm=AKAv1-MD5\n")
          .at(0);
  EXPECT_EQ(challenge.all("WWW-Authenticate"), Texts{"Digest realm=\"ck=x\", algorithm=AKAv1-MD5"});
}

TEST(Trust, APhoneCannotChooseWhereItsRequestGoes) {
  Router router;
  const std::string routes = "Route: <sip:10.45.0.1;lr>, <sip:10.60.0.66;lr>\n";
  EXPECT_EQ(router.receive(router.new_call("sip:a@10.60.0.66", routes)).at(0).all("Route"),
            Texts{"<sip:10.60.0.20;lr>"});
  EXPECT_EQ(router
                .receive(Request{
                    .method = "BYE", .uri = "sip:a@10.60.0.66", .headers = routes, .to = "<sip:a@b>;tag=x"})
                .at(0)
                .all("Route"),
            Texts{"<sip:10.60.0.20;lr>"});
  const Request invite = router.new_call("tel:112", routes);
  const Sent sent = router.receive(invite).at(0);
  EXPECT_EQ(sent.all("Route"), Texts{"<sip:10.60.0.11;lr>"});
  Request bye = in_dialog(invite, router.answer(sent, 200).at(0), "BYE");
  bye.headers += "Route: <sip:10.60.0.66;lr>\n";
  EXPECT_EQ(router.receive(bye).summary(), "BYE>11");
  bye.to = "";  // the token opens no way for a new request
  EXPECT_EQ(router.receive(bye.as("MESSAGE")).summary(), "MESSAGE>20");
  EXPECT_EQ(router.receive(along_path(router.register_phone({.from = flow("10.45.0.8")}))).summary(),
            "INVITE>20");
}

TEST(Trust, AForgedTokenGets403ButAnEmergencyInviteIsRoutedAsANewCall) {
  Router router;
  const Request invite;
  const Sent sent = router.receive(invite).at(0);
  const Request bye = in_dialog(invite, router.answer(sent, 200).at(0), "BYE");
  const size_t token = bye.headers.find("sr1.") + 4;
  for (size_t i = token; i + 1 < bye.headers.find('@'); ++i) {
    Request forged = bye;
    forged.headers[i] = forged.headers[i] == 'A' ? 'B' : 'A';
    EXPECT_EQ(router.receive(forged).summary(), "403>phone") << i;
  }
  Request other_call = bye;
  other_call.call_id = "other";
  EXPECT_EQ(router.receive(other_call).summary(), "403>phone");
  other_call.uri = "tel:112";
  EXPECT_EQ(router.receive(other_call).summary(), "403>phone");
  other_call.method = "INVITE";
  EXPECT_EQ(router.receive(other_call).summary(), "INVITE>11 100>phone");
}

TEST(Trust, AResponsePassesOnlyWithOurMacAndFromTheRightSide) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  EXPECT_EQ(router.receive(replaced(response_to(sent, 200), "sr1.B", "sr1.A"), sent.flow).summary(), "");
  EXPECT_EQ(router.receive(response_to(sent, 200), flow("10.45.0.8")).summary(), "");
  EXPECT_EQ(router.count(Counter::dropped_stray_response), 2);
}

TEST(Trust, TheCoreReachesAPhoneOnlyByAToken) {
  Router router;
  EXPECT_EQ(router.receive(Request{.uri = "sip:alice@10.45.0.7"}, flow("10.60.0.20")).summary(), "404>20");
  EXPECT_EQ(router.receive(router.new_call("urn:service:sos"), flow("10.60.0.20")).summary(), "380>20");
}

TEST(RealHandsets, EveryRequestOfTheirsIsForwarded) {
  const Texts paths = third_party_files("volte-handsets");
  if (paths.empty()) GTEST_SKIP() << "needs SOSROUTER_TEST_DATA";
  Router router;
  for (const std::string& path : paths) {
    const SipText original{contents_of(path)};
    if (original.status() != 0) continue;
    const Sent sent = router.receive(original.text).at(0);
    EXPECT_EQ(sent.flow, flow("10.60.0.20")) << path;
    EXPECT_EQ(sent.body(), original.body()) << path;
  }
}

}  // namespace
}  // namespace sos::test
