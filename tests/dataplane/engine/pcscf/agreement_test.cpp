#include "tests/harness/handset.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

std::string identity_of_call(Router& router, const Flow& from) {
  return router.receive(router.new_call(), from).at(0).header("P-Asserted-Identity");
}

Output callback_along(Router& router, const Sent& registered) {
  Request request = along_path(registered);
  request.branch = router.new_call().branch;
  return router.receive(request, flow("10.60.0.30"));
}

TEST(Agreement, TheChallengeLosesItsKeysAndGainsOurOffer) {
  Router router;
  Handset phone{router};
  const Sent first = router.receive(phone.registration()).at(0);
  EXPECT_EQ(first.header("Authorization"),
            R"(Digest username="alice@example.net", response="", integrity-protected="no")");
  EXPECT_FALSE(first.contains("Security-") || first.contains("sec-agree"));
  EXPECT_EQ(first.header("Supported"), "path");

  const Sent challenged = router.answer(first, 401, challenge() + "Security-Server: tls\n").at(0);
  EXPECT_FALSE(challenged.flow.is_protected());
  EXPECT_EQ(challenged.header("WWW-Authenticate"),
            R"(Digest realm="example.net", nonce="bm9uY2U=", qop=auth)");
  ASSERT_EQ(challenged.all("Security-Server").size(), 1U);
  EXPECT_TRUE(
      challenged.header("Security-Server").ends_with(";port-c=5065;port-s=5064;alg=hmac-md5-96;ealg=null"));
  EXPECT_EQ(router.answer(first, 401, challenge()).at(0).header("Security-Server"),
            challenged.header("Security-Server"));
  EXPECT_EQ(router.engine().associations().size(), 1U);
}

TEST(Agreement, TheAnswerIsVouchedForAndRegistersOnlyItsOwnFlow) {
  Router router;
  Handset phone{router};
  phone.get_challenged();
  const Sent second = phone.answer_challenge().at(0);
  EXPECT_TRUE(second.header("Authorization").ends_with(R"(integrity-protected="yes")"));
  EXPECT_FALSE(second.contains("Security-"));
  EXPECT_EQ(phone.accept(second).flow, phone.offered);

  const Output call = router.receive(router.new_call(), phone.offered);
  EXPECT_EQ(call.at(0).header("P-Asserted-Identity"), "<sip:alice@example.net>");
  EXPECT_NE(call.at(0).all("Record-Route").at(1).find("@10.45.0.1:5064;lr"), std::string::npos);
  EXPECT_EQ(call.at(1).flow, phone.offered);  // whatever the Via says

  for (const Flow& plain : {flow("10.45.0.7:6000"), flow("10.45.0.7:40000", Transport::tcp)}) {
    Request request = router.new_call();
    request.via = "SIP/2.0/UDP 10.45.0.7:6000";
    const Sent forwarded = router.receive(request, plain).at(0);
    EXPECT_EQ(forwarded.uri(), "urn:service:sos");
    EXPECT_EQ(forwarded.header("P-Asserted-Identity"), "");
  }
}

TEST(Agreement, OurPreferenceChoosesAmongThePhonesAlgorithms) {
  Router router;
  Handset phone{router};
  const std::string rest = ";spi-c=1;spi-s=2;port-c=3;port-s=6000, ipsec-3gpp;";
  phone.algorithms = "alg=hmac-md5-96" + rest + "alg=hmac-sha-1-96;ealg=des-ede3-cbc" + rest +
                     " ALG = HMAC-SHA-1-96 ;ealg=aes-cbc";
  EXPECT_TRUE(phone.get_challenged().header("Security-Server").ends_with("alg=hmac-sha-1-96;ealg=aes-cbc"));
}

TEST(Agreement, AnOfferWithNothingInCommonGets494) {
  for (const char* algorithms :
       {"alg=null;ealg=null", "alg=hmac-md5-96;ealg=des-ede3-cbc", "alg=hmac-md5-96;prot=ah",
        "alg=hmac-md5-96;mod=UDP-enc-tun", "alg=hmac-md5-96;ealg=aes-gcm", "q=1"}) {
    Router router;
    const Output output = router.receive(Handset{.router = router, .algorithms = algorithms}.registration());
    EXPECT_EQ(output.summary(), "494>phone") << algorithms;
    EXPECT_EQ(output.at(0).all("Security-Server").size(), 6U);
    EXPECT_EQ(router.count(Counter::rejected_agreement), 1U);
  }
}

TEST(Agreement, AChallengeWithoutKeysPassesWithoutAnOffer) {
  Router router;
  const Sent first = router.receive(Handset{router}.registration()).at(0);
  EXPECT_EQ(router.answer(first, 401, challenge("00")).at(0).header("Security-Server"), "");
  EXPECT_EQ(router.count(Counter::agreements_refused), 1U);
}

TEST(Agreement, AChangedAnswerIsRefusedUnlessItIsForAnEmergency) {
  struct Change {
    std::string part, by, outcome, vouched;
  };
  const std::vector<Change> changes{
      {"port-s=5064", "port-s=5063", "494>phone", "yes"},
      {"Security-Verify", "X", "494>phone", "yes"},
      {"Security-Client: ", "Security-Client: ipsec-3gpp;alg=aes-gmac;spi-c=1;spi-s=2;port-c=3;port-s=4,",
       "494>phone", "yes"},
      {"username=\"alice", "username=\"bob", "403>phone", "no"},
      {"response=", "x=\"\\\",username=bob,response=", "403>phone", "no"},
      {"Require:", "Authorization: Digest USERNAME = \"bob\"\r\nRequire:", "403>phone", "no"}};
  for (const Change& change : changes) {
    for (const bool sos : {false, true}) {
      Router router;
      Handset phone{.router = router, .sos = sos};
      phone.get_challenged();
      const Output output =
          router.receive(replaced(phone.registration("1234").text(), change.part, change.by), phone.offered);
      EXPECT_EQ(output.summary(), sos ? "REGISTER>20" : change.outcome) << change.by;
      EXPECT_TRUE(!sos || output.at(0).header("Authorization").ends_with("=\"" + change.vouched + "\""))
          << change.by;
    }
  }
}

TEST(Agreement, APhoneCannotVouchForItself) {
  Router router;
  Handset phone{router};
  phone.get_challenged();
  const std::string text =
      replaced(phone.registration().text(), "response=", "integrity-protected=\"yes\", response=");
  EXPECT_EQ(router.receive(text, phone.offered).at(0).header("Authorization"),
            R"(Digest username="alice@example.net", response="", integrity-protected="no")");
}

TEST(Agreement, ATemporaryAssociationCarriesOnlyRegisterAndEmergenciesFromNobody) {
  Router router;
  Handset owner{router};
  owner.authenticate();
  Handset other{.router = router, .user = "mallory", .client_port = 7000};
  other.get_challenged();
  EXPECT_EQ(router.receive(router.new_call("tel:555"), other.offered).summary(), "403>phone");
  EXPECT_EQ(identity_of_call(router, other.offered), "");
  EXPECT_EQ(identity_of_call(router, owner.current), "<sip:alice@example.net>");

  other.accept(other.answer_challenge().at(0));  // so the address has changed hands
  EXPECT_FALSE(owner.has(owner.current));
  EXPECT_EQ(router
                .receive(router.new_call("tel:112", "P-Preferred-Identity: <sip:alice@example.net>\n"),
                         other.offered)
                .at(0)
                .header("P-Asserted-Identity"),
            "<sip:mallory@example.net>");
}

TEST(Agreement, AWrongSecurityVerifyStopsOnlyAnOrdinaryRequest) {
  Router router;
  Handset phone{router};
  phone.authenticate();
  const std::string right = "Security-Verify: " + phone.verify + "\n";
  const std::string wrong = replaced(right, "md5", "sha-1");
  EXPECT_EQ(router.receive(router.new_call("tel:555", right), phone.current).summary(), "INVITE>30");
  EXPECT_EQ(router.receive(router.new_call("tel:555", wrong), phone.current).summary(), "494>phone");
  EXPECT_EQ(router.receive(router.new_call("tel:112", wrong), phone.current).summary(),
            "INVITE>11 100>phone");
}

TEST(Agreement, AProtectedDialogTakesCleartextOnlyInAnEmergency) {
  Router router;
  Handset phone{router};
  phone.authenticate();
  for (const auto& [uri, outcome] : {std::pair{"tel:555", "403>phone"}, {"tel:112", "BYE>11"}}) {
    const Request invite = router.new_call(uri);
    const Sent answer = router.answer(router.receive(invite, phone.current).at(0), 200).at(0);
    EXPECT_EQ(router.receive(in_dialog(invite, answer, "BYE"), flow("10.45.0.7:6000")).summary(), outcome);
  }
}

TEST(Agreement, AConnectionBelongsToTheAssociationOfItsPorts) {
  Router router;
  Handset phone{router};
  phone.authenticate();
  router.engine().associations().find(phone.current)->has_carried_tcp = true;
  const Flow connection = flow("10.45.0.7:6002", Transport::tcp);
  const Output call = router.receive(router.new_call(), connection.in_slot(Flow::accepted));
  EXPECT_EQ(call.at(0).header("P-Asserted-Identity"), "<sip:alice@example.net>");
  EXPECT_EQ(call.at(1).flow, connection.in_slot(1));
  const Sent bye =
      router.receive(toward_phone(call.at(0), "BYE", "sip:10.45.0.7:9"), flow("10.60.0.11")).at(0);
  EXPECT_EQ(bye.flow, flow("10.45.0.7:6000", Transport::tcp).in_slot(1));
  EXPECT_EQ(bye.reconnect_port, 6000);
  EXPECT_EQ(router.receive(router.new_call(), flow("10.45.0.7:6003", Transport::tcp).in_slot(Flow::accepted))
                .summary(),
            "");
}

TEST(Associations, TheOldOnesServeUntilThePhoneUsesTheNew) {
  Router router;
  Handset phone{router};
  const Sent registered = phone.authenticate();
  const Flow old = phone.current;
  EXPECT_EQ(phone.get_challenged().flow, old);
  EXPECT_EQ(phone.accept(phone.answer_challenge().at(0)).flow, phone.offered);
  ASSERT_NE(phone.offered, old);
  Request message = along_path(registered);
  message.method = "MESSAGE";
  EXPECT_EQ(router.receive(message, flow("10.60.0.30")).at(0).flow, old);
  phone.use(phone.offered);
  EXPECT_EQ(router.receive(message, flow("10.60.0.30")).at(0).flow, phone.offered);
  router.wait(31s);
  EXPECT_TRUE(phone.has(old));
  router.wait(2s);
  EXPECT_FALSE(phone.has(old));
  EXPECT_EQ(identity_of_call(router, phone.offered), "<sip:alice@example.net>");
}

TEST(Associations, TheNewOnesTakeOverWhenTheOldAreAboutToExpire) {
  Router router;
  Handset phone{router};
  const Sent registered = phone.authenticate();
  router.wait(500s);
  phone.authenticate();
  router.wait(101s);
  EXPECT_EQ(callback_along(router, registered).at(0).flow, phone.current);
}

TEST(Associations, TheyEndWithTheirRegistrationOrUnanswered) {
  Router router;
  Handset expiring{router};
  Handset leaving{router, "10.45.0.8"};
  Handset silent{router, "10.45.0.9"};
  const Sent registered = expiring.authenticate();
  leaving.authenticate();
  silent.get_challenged();
  EXPECT_EQ(leaving.accept(router.receive(leaving.registration("1234", 0), leaving.current).at(0), 0).flow,
            leaving.current);
  for (const auto& [span, left] :
       {std::pair{31s, 3U}, {2s, 2U}, {206s, 2U}, {2s, 1U}, {390s, 1U}, {2s, 0U}}) {
    router.wait(span);
    EXPECT_EQ(router.engine().associations().size(), left);
  }
  EXPECT_EQ(callback_along(router, registered).summary(), "430>30");
  EXPECT_TRUE(router.kept.empty());
}

TEST(Associations, AnEmergencyRegistrationLivesBesideANormalOne) {
  for (const int port : {6000, 7000}) {
    Router router(policy(R"("registered": "redirect")"));
    Handset normal{router};
    Handset emergency{
        .router = router, .sos = true, .server_port = static_cast<uint16_t>(port), .client_port = 7001};
    const Sent normally = normal.authenticate();
    const Sent urgently = emergency.authenticate();
    router.wait(100s);
    EXPECT_EQ(router.receive(router.new_call(), emergency.current).summary(), "INVITE>11 100>phone");
    EXPECT_EQ(router.receive(router.new_call("tel:555"), normal.current).summary(), "INVITE>30");
    EXPECT_EQ(callback_along(router, normally).at(0).flow, normal.current);
    EXPECT_EQ(callback_along(router, urgently).at(0).flow, emergency.current);
  }
}

TEST(Associations, ACallKeepsThemThroughReauthenticationsExpiryAndARestart) {
  Router router;
  Handset phone{router};
  phone.authenticate();
  const Sent invite = router.receive(router.new_call(), phone.current).at(0);
  router.answer(invite, 200);
  for (int round = 0; round < 6; ++round) {
    router.wait(50s);
    phone.authenticate(60);
    phone.use(phone.current);
  }
  router.wait(15min);
  router.restart();
  EXPECT_EQ(router.receive(toward_phone(invite, "BYE"), flow("10.60.0.11")).at(0).flow, phone.current);
  router.wait(33s);
  EXPECT_EQ(router.engine().associations().size(), 0U);
}

TEST(Associations, UnansweredChallengesCrowdOutOnlyTheirLike) {
  Router router;
  Handset established{router};
  established.authenticate();
  Handset urgent{.router = router, .address = "10.45.0.8", .sos = true};
  urgent.get_challenged();
  for (int number = 0; number < 200; ++number) {
    Handset{router, "10.45.1." + std::to_string(number)}.get_challenged();
    Handset{router, "10.45.0.7", "user" + std::to_string(number)}.get_challenged();
  }
  EXPECT_GT(router.count(Counter::agreements_forgotten), 150U);
  EXPECT_LT(router.engine().associations().size(), 20U);
  EXPECT_EQ(identity_of_call(router, established.current), "<sip:alice@example.net>");
  EXPECT_EQ(urgent.accept(urgent.answer_challenge().at(0)).status(), 200);
}

TEST(Associations, AFullTableStillTakesEmergencyRegistrations) {
  Router router("{}", {64, 4, 16});
  for (int number = 0; number < 30; ++number)
    Handset{router, "10.45.1." + std::to_string(number)}.authenticate();
  EXPECT_GT(router.count(Counter::agreements_refused), 0U);
  for (int number = 0; number < 8; ++number) {
    Handset phone{.router = router, .address = "10.45.2." + std::to_string(number), .sos = true};
    phone.authenticate();
    EXPECT_EQ(identity_of_call(router, phone.current), "<sip:alice@example.net>");
  }
  EXPECT_GT(router.count(Counter::associations_evicted), 0U);
}

TEST(Associations, OldKeysAreNoLongerVouchedFor) {
  Router router;
  Handset phone{router};
  phone.authenticate();
  router.engine().associations().find(phone.current)->created -= 31 * 24h;
  EXPECT_TRUE(router.receive(phone.registration("1234"), phone.current)
                  .at(0)
                  .header("Authorization")
                  .ends_with("\"no\""));
}

TEST(Agreement, ARealHandsetRegistersAndCalls) {
  if (third_party_files("volte-handsets").empty()) GTEST_SKIP() << "needs SOSROUTER_TEST_DATA";
  const auto file = [](const std::string& name) {
    return SipText{contents_of(third_party_folder("volte-handsets") + "/" + name + ".sip")};
  };
  Router router;
  const Sent first = router.receive(file("027-register").text).at(0);
  const std::string offered =
      router.answer(first, 401, "WWW-Authenticate: " + file("033-401").header("WWW-Authenticate") + "\n")
          .at(0)
          .header("Security-Server");
  const SipText second{replaced(file("035-register-esp").text, "TCP 192.168.101.5", "TCP 10.45.0.7")};
  const Sent forwarded = router
                             .receive(replaced(second.text, second.header("Security-Verify"), offered),
                                      flow("10.45.0.7:6300").in_slot(1))
                             .at(0);
  EXPECT_TRUE(forwarded.header("Authorization").ends_with(R"(integrity-protected="yes")")) << forwarded.text;
  router.answer(forwarded, 200, "Contact: " + second.header("Contact") + "\n");
  const SipText invite = file("055-invite-esp");
  const Sent call =
      router.receive(replaced(invite.text, invite.uri(), "tel:112"), flow("10.45.0.7:6300").in_slot(1)).at(0);
  EXPECT_EQ(call.uri(), "urn:service:sos");
  EXPECT_NE(call.header("P-Asserted-Identity"), "");
}

TEST(Agreement, PairsThatEncryptGoFirstAndMd5Last) {
  Texts offered{"alg=hmac-md5-96;ealg=null",    "alg=aes-gmac;ealg=null", "alg=hmac-sha-1-96;ealg=null",
                "alg=hmac-md5-96;ealg=aes-cbc", "alg=null;ealg=aes-gcm",  "alg=hmac-sha-1-96;ealg=aes-cbc"};
  for (; !offered.empty(); offered.pop_back()) {
    Router router;
    Handset phone{.router = router, .algorithms = offered[0]};
    for (size_t i = 1; i < offered.size(); ++i)
      phone.algorithms += ";spi-c=1;spi-s=2;port-c=3;port-s=6000, ipsec-3gpp;" + offered[i];
    EXPECT_TRUE(phone.get_challenged().header("Security-Server").ends_with(offered.back())) << offered.back();
  }
}

TEST(Agreement, AProtectedRegisterWhoseViaNamesAnotherAddressIsNotVouchedFor) {
  for (const bool sos : {false, true}) {
    Router router;
    Handset phone{.router = router, .sos = sos};
    phone.get_challenged();
    Request answer = phone.registration("1234");
    answer.via = "SIP/2.0/UDP 10.45.0.8:6000";
    const Output sent = router.receive(answer, phone.offered);
    EXPECT_EQ(sent.summary(), sos ? "REGISTER>20" : "403>phone");
    EXPECT_FALSE(sent.at(0).contains("\"yes\""));
  }
}

TEST(Agreement, ARefusedAuthenticationEndsTheNewAssociationAndKeepsTheOld) {
  for (const int status : {403, 500, 423}) {
    Router router;
    Handset phone{router};
    phone.authenticate();
    phone.get_challenged();
    EXPECT_EQ(router.answer(phone.answer_challenge().at(0), status).at(0).flow, phone.offered);
    router.wait(0s);
    EXPECT_EQ(phone.has(phone.offered), status == 423);
    EXPECT_TRUE(phone.has(phone.current));
  }
}

TEST(Agreement, RegisteringAnewWithoutProtectionEndsTheOldAssociationButForItsCall) {
  for (const bool in_call : {false, true}) {
    Router router;
    Handset phone{router};
    phone.authenticate();
    const Flow old = phone.current;
    const Request invite = router.new_call();
    const Sent answer = in_call ? router.answer(router.receive(invite, old).at(0), 200).at(0) : Sent{};
    phone.current = flow(phone.address);
    phone.authenticate();
    router.wait(0s);
    ASSERT_EQ(phone.has(old), in_call);
    if (!in_call) continue;
    EXPECT_EQ(router.receive(in_dialog(invite, answer, "INFO"), old).summary(), "INFO>11");
    EXPECT_EQ(router.receive(router.new_call("tel:555"), old).summary(), "403>phone");
    EXPECT_FALSE(router.receive(phone.registration("1234"), old).at(0).contains("\"yes\""));
  }
}

}  // namespace
}  // namespace sos::test
