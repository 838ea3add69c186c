#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

constexpr const char* alice_sip = "<sip:alice@ims.mnc001.mcc262.3gppnetwork.org>";
constexpr const char* alice_tel = "<tel:+4915550100123>";
constexpr const char* sos_contact = "<sip:alice@10.45.0.7:5060;sos>";

Texts asserted(Router& router, const std::string& uri, const std::string& headers = "",
               const Flow& from = flow("10.45.0.7")) {
  return router.receive(router.new_call(uri, headers), from).at(0).all("P-Asserted-Identity");
}
bool is_known(Router& router, const Flow& from = flow("10.45.0.7")) {
  return !asserted(router, "tel:112", "", from).empty();
}

TEST(Register, GetsPathRequirePathAndTheVisitedNetwork) {
  Router router;
  const Sent sent = router
                        .receive(Request{.method = "REGISTER",
                                         .uri = "sip:example.net",
                                         .headers = "Contact: <sip:a@10.45.0.7>\nPath: <sip:mine;lr>\n"})
                        .at(0);
  EXPECT_EQ(sent.flow, flow("10.60.0.20"));
  ASSERT_EQ(sent.all("Path").size(), 1);
  EXPECT_TRUE(sent.header("Path").ends_with("@10.60.0.1:5060;lr;ob>"));
  EXPECT_EQ(sent.all("Require"), Texts{"path"});
  EXPECT_EQ(sent.header("P-Visited-Network-ID"), "ims.mnc001.mcc262.3gppnetwork.org");
  EXPECT_FALSE(sent.emergency);
  EXPECT_TRUE(router.register_for_emergency().emergency);
}

TEST(Register, OnlyThe2xxFromTheCoreMakesARegistration) {
  Router router;
  const std::string contact = "Contact: <sip:a@10.45.0.7>\n";
  const Sent first = router.receive(Request{.method = "REGISTER", .headers = contact, .to = alice_sip}).at(0);
  router.answer(first, 401, contact);
  router.answer(first, 200, contact);
  const Sent second =
      router.receive(Request{.method = "REGISTER", .headers = contact, .to = alice_sip, .cseq = 2}).at(0);
  router.receive(response_to(second, 200, contact));
  EXPECT_FALSE(is_known(router));
  router.answer(second, 100);
  router.answer(second, 200, contact);
  EXPECT_EQ(asserted(router, "tel:112"),
            Texts{alice_sip});  // without P-Associated-URI, the address of record
}

TEST(Register, LastsAsLongAsTheRegistrarSaysAndIsRefreshed) {
  Router router;
  router.register_phone();
  router.wait(599s);
  router.register_phone({.granted = "Expires: 30\n",
                         .listed = "<sip:other@10.45.0.9>;expires=9000, <sip:alice@10.45.0.7;alias=x>"});
  EXPECT_EQ(router.engine().registrations().size(), 1);
  router.wait(29s);
  EXPECT_TRUE(is_known(router));
  router.wait(1s);
  EXPECT_FALSE(is_known(router));
}

TEST(Register, DeregistrationEndsOnlyWhatItNames) {
  Router router;
  router.register_phone();
  router.register_for_emergency();
  router.register_phone({.contact = "<sip:alice@10.45.0.7:5060>;expires=0",
                         .listed = std::string(sos_contact) + ";expires=500"});
  EXPECT_EQ(router.engine().registrations().size(), 1);
  EXPECT_EQ(router.engine().registrations().emergency_count(), 1);
  router.register_phone({.user = "sip:bob@example.net", .contact = "*"});
  EXPECT_TRUE(is_known(router));
  router.register_phone({.contact = "*"});
  EXPECT_FALSE(is_known(router));
}

TEST(Register, ItIsAnEmergencyRegistrationOnlyIfThisFlowsOwnContactHasSos) {
  Router router;
  router.register_phone({.listed = "<sip:alice@10.45.0.9;sos>;expires=60, " + std::string(sos_contact) +
                                   ";expires=60, <sip:alice@10.45.0.7:5060>;sos;expires=60"});
  router.register_phone({.contact = "<sip:alice@10.45.0.8;sos>",
                         .listed = "<sip:alice@10.45.0.8>;expires=60",
                         .from = flow("10.45.0.8")});
  EXPECT_EQ(router.engine().registrations().size(), 2);
  EXPECT_EQ(router.engine().registrations().emergency_count(), 0);
}

TEST(Register, SeveralContactsAndFlowsAreKeptApart) {
  Router router;
  router.register_phone({.contact = "<sip:a@10.45.0.7>, <sip:b@10.45.0.7>",
                         .listed = "<sip:a@10.45.0.7>;expires=10,<sip:b@10.45.0.7>;expires=20"});
  for (const std::string id : {"1", "2"}) {
    router.register_phone(
        {.contact = "<sip:c@10.45.0.8>;reg-id=" + id,
         .listed = "<sip:c@10.45.0.8>;reg-id=1;expires=10, <sip:c@10.45.0.8>;reg-id=2;expires=30",
         .from = flow("10.45.0.8:500" + id)});
  }
  EXPECT_EQ(router.engine().registrations().size(), 4);
  router.wait(10s);
  EXPECT_TRUE(is_known(router));
  EXPECT_FALSE(is_known(router, flow("10.45.0.8:5001")));
  EXPECT_TRUE(is_known(router, flow("10.45.0.8:5002")));
}

TEST(Register, KeepsTheGruus) {
  Router router;
  router.register_phone(
      {.listed =
           R"(<sip:alice@10.45.0.7>;pub-gruu="sip:alice@a;gr=urn:uuid:1";temp-gruu="sip:t@a;gr";expires=60)"});
  EXPECT_EQ(router.engine().registrations().at(0)->texts().gruus, "sip:alice@a;gr=urn:uuid:1 sip:t@a;gr");
}

TEST(Register, IsBoundToItsFlowAndNeverToWhatARequestClaims) {
  Router router;
  router.register_phone();
  const std::string claim = "P-Preferred-Identity: " + std::string(alice_sip) + "\n";
  for (const Flow& other : {flow("10.45.0.8"), flow("10.45.0.7:5062"), flow("10.45.0.8", Transport::tcp)})
    EXPECT_TRUE(asserted(router, "tel:112", claim, other).empty());
  router.register_phone({.from = flow("10.45.0.7:5062")});  // its NAT gave it a new port
  EXPECT_TRUE(is_known(router, flow("10.45.0.7:5062")));
  EXPECT_FALSE(is_known(router));
}

TEST(Register, OnePhoneMayUseTcpAndUdpWithinOneRegistration) {
  const Flow connection = flow("10.45.0.7:41000", Transport::tcp);
  Router router;
  router.register_phone();
  EXPECT_TRUE(is_known(router, connection));
  EXPECT_TRUE(router.receive(Request{.via = "SIP/2.0/TCP 10.45.0.7:5070"}, connection)
                  .at(0)
                  .all("P-Asserted-Identity")
                  .empty());
  router.register_phone({.from = connection});
  EXPECT_TRUE(is_known(router));
  EXPECT_FALSE(is_known(router, flow("10.45.0.7:5062")));
}

TEST(Register, OneMadeOverTlsBelongsToThatConnectionAlone) {
  const Flow secure = flow("10.45.0.7:41000", Transport::tls);
  Router router;
  router.register_phone({.from = secure});
  EXPECT_TRUE(is_known(router, secure));
  for (const Flow& other :
       {flow("10.45.0.7"), flow("10.45.0.7:41000", Transport::tcp), flow("10.45.0.7:41001", Transport::tls)})
    EXPECT_FALSE(is_known(router, other));
  router.close(secure);
  EXPECT_FALSE(is_known(router, secure));
}

TEST(Register, WhenTheTableIsFullEmergencyRegistrationsStillFit) {
  Router router("{}", {64, 4, 16});
  for (int n = 0; n < 20; ++n) router.register_phone({.from = flow("10.45.1." + std::to_string(n))});
  EXPECT_EQ(router.count(Counter::registrations_refused), 5);
  for (int n = 0; n < 10; ++n)
    router.register_phone({.contact = sos_contact, .from = flow("10.45.2." + std::to_string(n))});
  EXPECT_EQ(router.engine().registrations().emergency_count(), 10);
  EXPECT_EQ(router.count(Counter::registrations_evicted), 9);
  EXPECT_EQ(router.receive(Request{}, flow("10.45.1.19")).summary(), "INVITE>11 100>phone");
}

TEST(Register, AStormOfRegistersDoesNotPushOutAPendingEmergencyOne) {
  Router router;
  const std::string contact = "Contact: " + std::string(sos_contact) + "\n";
  const Sent pending = router.receive(Request{.method = "REGISTER", .headers = contact}).at(0);
  for (int n = 2; n < 200; ++n)
    router.receive(Request{.method = "REGISTER", .headers = "Contact: <sip:a@b>\n", .cseq = n},
                   flow("10.45.0.8"));
  router.answer(pending, 200, contact);
  EXPECT_GT(router.count(Counter::registers_forgotten), 100);
  EXPECT_EQ(router.engine().registrations().emergency_count(), 1);
}

TEST(Identity, ARegisteredCallerGetsThePreferredOnesThatAreInItsSet) {
  Router router;
  router.register_phone({.granted = "P-Associated-URI: <sip:first@a>, \"Name\" "
                                    "<sip:second@a>\nP-Associated-URI: <tel:+1>, <tel:+2>\n"});
  EXPECT_EQ(asserted(router, "tel:555"), Texts{"<sip:first@a>"});
  EXPECT_EQ(
      asserted(router, "tel:555", "P-Preferred-Identity: <sip:boss@a>\nP-Asserted-Identity: <sip:boss@a>\n"),
      Texts{"<sip:first@a>"});
  EXPECT_EQ(asserted(router, "tel:555", "P-Preferred-Identity: \"Police\" <sip:second@A;x=y>\n"),
            Texts{"<sip:second@a>"});
  EXPECT_EQ(asserted(router, "tel:555", "P-Preferred-Identity: <tel:+-2>, <sip:second@a>\n"),
            (Texts{"<tel:+2>", "<sip:second@a>"}));
  EXPECT_FALSE(router.receive(router.new_call("tel:555", "P-Preferred-Identity: <tel:+2>\n"))
                   .at(0)
                   .contains("P-Preferred"));
}

TEST(Identity, AnEmergencyRequestGetsASecondOneOfTheOtherKind) {
  for (const bool emergency : {false, true}) {
    Router router;
    emergency ? router.register_for_emergency() : router.register_phone();
    EXPECT_EQ(asserted(router, "tel:112"), (Texts{alice_sip, alice_tel}));
    EXPECT_EQ(asserted(router, "tel:112", "P-Preferred-Identity: " + std::string(alice_tel) + "\n"),
              (Texts{alice_tel, alice_sip}));
  }
}

TEST(Identity, APrivilegedSenderKeepsItsOwn) {
  Router router(policy(R"("privileged_senders": ["10.45.0.7"])"));
  router.register_phone();
  EXPECT_EQ(asserted(router, "tel:112", "P-Asserted-Identity: <sip:desk@pbx>\n"), Texts{"<sip:desk@pbx>"});
  EXPECT_EQ(asserted(router, "tel:555"), Texts{alice_sip});
}

TEST(Identity, UsersWhoShareAFlowAreToldApart) {
  Router router;
  router.register_for_emergency();
  router.register_phone({.user = "sip:bob@a", .contact = "<sip:bob@10.45.0.7>", .granted = ""});
  router.register_phone({.user = "sip:carol@a", .contact = "<sip:carol@10.45.0.7>", .granted = ""});
  EXPECT_EQ(asserted(router, "tel:112", "P-Preferred-Identity: <sip:bob@a>\n"), Texts{"<sip:bob@a>"});
  EXPECT_EQ(asserted(router, "tel:112"), (Texts{alice_sip, alice_tel}));
}

TEST(EmergencyRegistration, ServesOnlyEmergencyRequestsUnlessThereIsANormalOneToo) {
  Router router;
  router.register_for_emergency();
  EXPECT_EQ(router.receive(router.new_call("tel:555")).summary(), "403>phone");
  EXPECT_EQ(
      router.receive(Request{.method = "MESSAGE", .uri = "tel:555", .to = "<tel:555>;tag=made-up"}).summary(),
      "403>phone");
  const Request invite = router.new_call();
  const Sent ok = router.answer(router.receive(invite).at(0), 200).at(0);
  EXPECT_EQ(router.receive(in_dialog(invite, ok, "BYE")).summary(), "BYE>11");
  router.register_phone();
  EXPECT_EQ(router.receive(router.new_call("tel:555")).summary(), "INVITE>30");
}

TEST(OrdinaryTraffic, GoesAlongTheServiceRouteWhateverThePhoneAsks) {
  Router router;
  router.register_phone({.granted = "Service-Route: <sip:orig@10.60.0.30;lr>\nService-Route: <sip:as;lr>\n"});
  const Request invite = router.new_call("tel:555", "Route: <sip:10.45.0.1;lr>, <sip:10.60.0.66;lr>\n");
  const Sent sent = router.receive(invite).at(0);
  EXPECT_EQ(sent.flow, flow("10.60.0.30"));
  EXPECT_EQ(sent.all("Route"), Texts{"<sip:orig@10.60.0.30;lr>, <sip:as;lr>"});
  EXPECT_TRUE(
      sent.header("P-Charging-Vector").ends_with(R"(;orig-ioi="Type 1 ims.mnc001.mcc262.3gppnetwork.org")"));
  const Sent bye = router.receive(in_dialog(invite, router.answer(sent, 200).at(0), "BYE")).at(0);
  EXPECT_TRUE(bye.flow == sent.flow && !bye.emergency);
}

TEST(OrdinaryTraffic, AServiceRouteByNameIsAskedForEarlyAndMeanwhileGoesThroughThePool) {
  Router router;
  router.register_phone({.granted = "Service-Route: <sip:orig@SCSCF.example:6060;lr>\n"});
  EXPECT_EQ(router.wanted_names, Texts{"udp/6060/scscf.example"});
  EXPECT_EQ(router.receive(router.new_call("tel:555")).at(0).all("Route"),
            Texts{"<sip:10.60.0.20;lr>, <sip:orig@SCSCF.example:6060;lr>"});
  router.configure("{}", {{"udp/6060/scscf.example", {{flow("10.60.0.30:6060").remote}}}});
  EXPECT_EQ(router.receive(router.new_call("tel:555")).at(0).flow, flow("10.60.0.30:6060"));
}

TEST(OrdinaryTraffic, ACallFromTheCoreReachesAPhoneBehindNatAndItsDialogLeadsBack) {
  Router router;
  const Flow nat = flow("10.45.0.9:40000");
  const Sent registered = router.register_phone(
      {.contact = "<sip:alice@192.168.0.2>", .from = nat, .via = "SIP/2.0/UDP 192.168.0.2"});
  for (const auto& [record_route, expected] :
       {std::pair{"", "BYE>30"}, {"Record-Route: <sip:10.60.0.31;lr>\n", "BYE>31"}}) {
    const Sent invite = router.receive(along_path(registered, record_route), flow("10.60.0.30")).at(0);
    EXPECT_EQ(invite.flow, nat);
    EXPECT_FALSE(invite.emergency);
    EXPECT_EQ(router.answer(invite, 200).summary(), "200>30");
    EXPECT_EQ(router.receive(toward_phone(invite, "BYE", "sip:bob@10.60.0.66"), nat).summary(), expected);
  }
}

TEST(Callback, HasEmergencyPriorityForItsWholeDialogAndCanBeCancelled) {
  Router router;
  const Sent registered = router.register_phone();
  const Request callback = along_path(registered, "Priority: psap-callback\n");
  const Sent invite = router.receive(callback, flow("10.60.0.30")).at(0);
  EXPECT_TRUE(invite.emergency);
  EXPECT_EQ(invite.header("Priority"), "psap-callback");
  EXPECT_TRUE(router.answer(invite, 180).at(0).emergency);
  EXPECT_TRUE(router.receive(toward_phone(invite, "UPDATE")).at(0).emergency);
  const Output cancelled = router.receive(along_path(registered).as("CANCEL"), flow("10.60.0.30"));
  EXPECT_EQ(cancelled.only("CANCEL").at(0).header("Via"), invite.header("Via"));
  EXPECT_EQ(router.count(Counter::emergency_callbacks), 1);
}

struct EmergencyRegister : testing::Test {
  static std::string config(const std::string& rules = "") {
    return R"({"pools": {"core": {"kind": "core", "members": [{"uri": "sip:10.60.0.20", "priority": 1},
        {"uri": "sip:10.60.0.21", "priority": 2}]}}, "policy": {)" +
           rules + "}}";
  }
  Router router{config()};
  const std::string contact = "Contact: <sip:alice@10.45.0.7:5060;sos>";
  const Request request{.method = "REGISTER",
                        .uri = "sip:example.net",
                        .headers = contact + "\n",
                        .to = "<sip:alice@example.net>"};
};

TEST_F(EmergencyRegister, FailsOverWithinTheOrdinaryPool) {
  const Output second = router.answer(router.receive(request).at(0), 500);
  ASSERT_EQ(second.summary(), "REGISTER>21");
  EXPECT_EQ(router.answer(second[0], 200, contact + ";expires=600\n").summary(), "200>phone");
  EXPECT_EQ(router.engine().registrations().emergency_count(), 1U);
  EXPECT_EQ(router.count(Counter::emergency_failovers), 0U);
}

TEST_F(EmergencyRegister, AChallengeDoesNotWaitForASilentMember) {
  router.receive(request);
  const Sent second = router.wait(2s).back();
  ASSERT_EQ(second.flow, flow("10.60.0.21"));
  EXPECT_EQ(router.answer(second, 401).summary(), "401>phone");
  Request with_credentials = request;
  with_credentials.branch += "next";
  EXPECT_EQ(router.receive(with_credentials).summary(), "REGISTER>21");
}

TEST_F(EmergencyRegister, AfterFourSecondsThePhoneIsToldToCallAnonymously) {
  const Sent first = router.receive(request).at(0);
  const Output refusal = router.wait(10s).only("403");
  ASSERT_EQ(refusal.timeline(), "4000:403>phone");
  EXPECT_TRUE(refusal[0].contains("<action>anonymous-emergencycall</action>"));
  EXPECT_EQ(router.receive(request).at(0).text, refusal[0].text);
  EXPECT_EQ(router.count(Counter::emergency_registers_failed), 1U);
  router.answer(first, 200, contact + ";expires=600\n");
  EXPECT_EQ(router.engine().registrations().size(), 0U);
}

TEST_F(EmergencyRegister, ButNotIfSuchACallWouldBeRedirected) {
  router.configure(config(R"("unregistered": "redirect")"));
  EXPECT_EQ(router.answer(router.answer(router.receive(request).at(0), 503).at(0), 503).summary(),
            "504>phone");
}

}  // namespace
}  // namespace sos::test
