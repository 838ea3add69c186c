#include "tests/harness/router.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

struct Guarded {
  std::string name, value;
};

// Written out here from TS 29.165 table 6.2, so that the router's own table is not its own witness.
const std::vector<Guarded> never_from_a_phone{
    {"P-Asserted-Identity", "<sip:secret@example.net;cpc=operator>"},
    {"P-Access-Network-Info", "3GPP-E-UTRAN;secret=1;network-provided"},
    {"Resource-Priority", "secret.0"},
    {"History-Info", "<sip:secret@example.net>;index=1"},
    {"P-Asserted-Service", "urn:urn-7:secret"},
    {"P-Charging-Vector", "icid-value=secret"},
    {"P-Charging-Function-Addresses", "ccf=secret"},
    {"P-Profile-Key", "<sip:secret@example.net>"},
    {"P-Private-Network-Indication", "secret.example.net"},
    {"P-Served-User", "<sip:secret@example.net>"},
    {"P-Early-Media", "secret"},
    {"Feature-Caps", "*;+g.3gpp.secret"},
    {"Priority", "psap-callback;secret"},
    {"Priority", "Emergency;secret"},
    {"Restoration-Info", "IMSI=secret"},
    {"Relayed-Charge", "secret"},
    {"Service-Interact-Info", "executed-service=secret"},
    {"Response-Source", "fe=<urn:3gpp:fe:secret>"},
    {"Attestation-Info", "secret"},
    {"Origination-Id", "secret"},
    {"Additional-Identity", "<sip:secret@example.net>"},
    {"Remote-Party-ID", "<sip:secret@example.net>;screen=yes"},
    {"P-Called-Party-ID", "<sip:secret@example.net>"},
    {"P-Visited-Network-ID", "secret"}};

const std::vector<Guarded> never_to_a_phone{
    {"P-Asserted-Identity", "<sip:secret@example.net>"},
    {"Remote-Party-ID", "<sip:secret@example.net>"},
    {"P-Access-Network-Info", "3GPP-E-UTRAN;secret=1"},
    {"Cellular-Network-Info", "3GPP-E-UTRAN;secret=1"},
    {"History-Info", "<sip:secret@example.net?Privacy=history>;index=1"},
    {"P-Asserted-Service", "urn:urn-7:secret"},
    {"P-Charging-Vector", "icid-value=secret"},
    {"P-Charging-Function-Addresses", "ccf=secret"},
    {"P-Profile-Key", "<sip:secret@example.net>"},
    {"P-Private-Network-Indication", "secret.example.net"},
    {"P-Served-User", "<sip:secret@example.net>"},
    {"Restoration-Info", "IMSI=secret"},
    {"Relayed-Charge", "secret"},
    {"Service-Interact-Info", "executed-service=secret"},
    {"Response-Source", "fe=<urn:3gpp:fe:secret>"},
    {"Attestation-Info", "secret"},
    {"Origination-Id", "secret"}};

std::string one_of(const Texts& choices) { return *rc::gen::elementOf(choices); }

// In any case, with space before the colon, folded, repeated, and with several values on a line. None of
// these headers has a compact form; the lines around them do.
std::string any_spelling_of(const std::vector<Guarded>& headers) {
  std::string lines;
  for (int count = *rc::gen::inRange(1, 6); count > 0; --count) {
    const Guarded header = *rc::gen::resize(100, rc::gen::elementOf(headers));
    for (const char c : header.name)
      lines += static_cast<char>(*rc::gen::arbitrary<bool>() ? toupper(c) : tolower(c));
    lines += one_of({":", ": ", " :", "\t : ", ":\n ", ":\n\t \n "}) + header.value;
    lines += one_of({"", "," + header.value, " ,\n " + header.value, " "}) + "\n" +
             one_of({"", "k: timer\n", "X: y\n"});
  }
  return lines;
}

TEST(Trust, NoGuardedHeaderComesFromAPhoneInAnySpelling) {
  Router router("{}", {4096, 16, 64});
  const Sent registered = router.register_phone();
  EXPECT_PROPERTY([&] {
    const Request invite =
        router.new_call(one_of({"tel:112", "tel:555"}), any_spelling_of(never_from_a_phone));
    const Sent forwarded = router.receive(invite).at(0);
    RC_ASSERT(forwarded.text.starts_with("INVITE") && !forwarded.contains("secret"));

    Request bye = in_dialog(invite, router.answer(forwarded, 200).at(0), "BYE");
    bye.headers += any_spelling_of(never_from_a_phone);
    const Sent passed = router.receive(bye).at(0);
    RC_ASSERT(passed.text.starts_with("BYE") && !passed.contains("secret"));

    const Sent called = router.receive(along_path(registered), flow("10.60.0.30")).at(0);
    const int status = *rc::gen::element(180, 200, 486);
    const std::string more = "reason : Q.850;text=secret\nP-Preferred-Identity: <sip:secret@example.net>\n";
    const Sent answer = router.answer(called, status, any_spelling_of(never_from_a_phone) + more).at(0);
    RC_ASSERT(answer.status() == status && !answer.contains("secret"));
    router.wait(40s);
    router.register_phone();
  });
}

TEST(Trust, NoGuardedHeaderReachesAPhoneInAnySpelling) {
  Router router("{}", {4096, 16, 64});
  const Sent registered = router.register_phone();
  EXPECT_PROPERTY([&] {
    const auto headers = [] {
      return any_spelling_of(never_to_a_phone) +
             one_of({"Privacy: id\n", "privacy: user; ID\n", "PRIVACY :\n none, id\n"});
    };
    const Sent called = router.receive(along_path(registered, headers()), flow("10.60.0.30")).at(0);
    RC_ASSERT(called.text.starts_with("INVITE") && !called.contains("secret"));

    const Sent forwarded = router.receive(router.new_call(one_of({"urn:service:sos", "tel:555"}))).at(0);
    const int status = *rc::gen::element(180, 200, 486);
    const Sent answer = router.answer(forwarded, status, headers()).back();
    RC_ASSERT(answer.status() == status && !answer.contains("secret"));
  });
}

TEST(Trust, APhonesOwnHeadersPass) {
  Router router;
  const std::string own = cell("262010A100B2C301") +
                          "Cellular-Network-Info: 3GPP-E-UTRAN-FDD;cell-info-age=5\n"
                          "P-Early-Media: supported\nReason: SIP;cause=200\nPriority: urgent\nPrivacy: id\n";
  const Sent forwarded = router.receive(router.new_call("tel:112", own + "P-Early-Media: sendrecv\n")).at(0);
  EXPECT_TRUE(forwarded.contains(replaced(message(own), "Content-Length: 0\r\n\r\n", "")));
  EXPECT_EQ(forwarded.all("P-Early-Media"), Texts{"supported"});
}

TEST(Trust, APhoneSeesTheCallerUnlessThatAsksForPrivacy) {
  Router router;
  const Sent registered = router.register_phone();
  const auto shown = [&](const std::string& privacy) {
    const std::string headers = "P-Asserted-Identity: <tel:112>\nHistory-Info: <tel:1>;index=1\n" + privacy;
    const Sent called = router.receive(along_path(registered, headers), flow("10.60.0.30")).at(0);
    return called.header("P-Asserted-Identity") + called.header("History-Info");
  };
  EXPECT_EQ(shown("Privacy: none\n"), "<tel:112><tel:1>;index=1");
  EXPECT_EQ(shown("Privacy: id\n"), "<tel:1>;index=1");
  EXPECT_EQ(shown("Privacy: history\n"), "<tel:112>");
}

TEST(Trust, OnlyListedPriorityNamespacesPass) {
  Router router(policy(R"("phone_priority_namespaces": ["WPS"], "resource_priority": "esnet.1")"));
  const std::string asked =
      "Resource-Priority: ets.0, wps.2, esnet.0\nresource-priority: \"wps.1\", wpsx.1, Wps.3\n";
  EXPECT_EQ(router.receive(router.new_call("tel:555", asked)).at(0).all("Resource-Priority"),
            Texts{"wps.2, Wps.3"});
  EXPECT_EQ(router.receive(router.new_call("tel:112", asked)).at(0).all("Resource-Priority"),
            (Texts{"wps.2, Wps.3", "esnet.1"}));
  for (const std::string wrong : {"esnet", "wps.0", ""})
    EXPECT_ANY_THROW(router.configure(policy(R"("phone_priority_namespaces": [")" + wrong + "\"]")));
}

TEST(Trust, APhoneCannotNameItsTrafficLeg) {
  Router router;
  EXPECT_EQ(
      router.receive(router.new_call("sip:bob@example.net;IOTL=homea-homeb;user=phone;%69otl=x")).at(0).uri(),
      "sip:bob@example.net;user=phone");
}

TEST(Trust, APhonesAnswerIsAssertedWithTheIdentityThatWasCalled) {
  Router router;
  const Sent registered = router.register_phone();
  const auto call = [&](const std::string& headers) {
    return router.receive(along_path(registered, headers), flow("10.60.0.30")).at(0);
  };
  const Sent called = call("P-Called-Party-ID: \"Alice\" <tel:+4915550100123;x=a%2Fb>\n");
  router.restart();
  for (const int status : {180, 200}) {
    const Sent answer = router.answer(called, status, "P-Preferred-Identity: <tel:+491111>\n").at(0);
    EXPECT_EQ(answer.all("P-Asserted-Identity"), Texts{"<tel:+4915550100123;x=a%2Fb>"});
    EXPECT_FALSE(answer.contains("491111"));
  }
  EXPECT_FALSE(router.answer(called, 486).at(0).contains("P-Asserted-Identity"));
  const std::string changed = replaced(response_to(called, 200), "4915550100123", "4915550100124");
  EXPECT_FALSE(router.receive(changed).at(0).contains("P-Asserted-Identity"));
  EXPECT_EQ(router.answer(call(""), 200).at(0).header("P-Asserted-Identity"),
            "<sip:alice@ims.mnc001.mcc262.3gppnetwork.org>");
}

TEST(Trust, OnlyARegisterWhoseEveryContactHasSosGetsAnEmergencyPath) {
  const std::string normal = "<sip:alice@10.45.0.7:5060>";
  const std::string sos = "<sip:alice@10.45.0.7:5060;sos>";
  const auto has_priority = [](const std::string& contacts, const std::string& listed) {
    Router router;
    const Sent registered = router.register_phone({.contact = contacts, .listed = listed});
    return router.receive(along_path(registered), flow("10.60.0.30")).at(0).emergency;
  };
  EXPECT_TRUE(has_priority(sos, sos));
  EXPECT_TRUE(has_priority(sos + ", " + normal + ";expires=0", sos));
  EXPECT_FALSE(has_priority(normal + ", " + sos + ";expires=0", normal));
  EXPECT_FALSE(has_priority(normal + ", " + sos, normal + ", " + sos));
  EXPECT_FALSE(has_priority(sos, normal));  // the registrar does not know `sos`
}

TEST(Policy, UnregisteredOrdinaryRequestsCanBeRejected) {
  Router router;
  const Request ordinary = router.new_call("tel:555");
  const Sent answer = router.answer(router.receive(ordinary).at(0), 200).at(0);
  router.configure(policy(R"("unregistered_ordinary": "reject", "privileged_senders": ["10.45.0.99"])"));
  EXPECT_EQ(router.receive(router.new_call("tel:555")).summary(), "403>phone");
  EXPECT_EQ(router.receive(in_dialog(ordinary, answer, "INFO")).summary(), "403>phone");
  EXPECT_EQ(router.receive(in_dialog(ordinary, answer, "ACK")).summary(), "ACK>20");
  EXPECT_EQ(router.receive(router.new_call("tel:555").as("CANCEL")).summary(), "CANCEL>20");
  EXPECT_EQ(router.receive(router.new_call("sip:10.45.0.1").as("OPTIONS")).summary(), "200>phone");
  EXPECT_EQ(router.receive(router.new_call("tel:555"), flow("10.45.0.99")).summary(), "INVITE>20");

  const Request emergency = router.new_call();
  const Sent answered = router.answer(router.receive(emergency).at(0), 200).at(0);
  EXPECT_EQ(router.receive(in_dialog(emergency, answered, "INFO")).summary(), "INFO>11");
  router.register_phone();
  EXPECT_EQ(router.receive(router.new_call("tel:555")).summary(), "INVITE>30");
  EXPECT_EQ(router.receive(in_dialog(ordinary, answer, "INFO")).summary(), "INFO>20");
}

}  // namespace
}  // namespace sos::test
