#include <gtest/gtest.h>

#include "tests/harness/handset.h"

namespace sos::test {
namespace {

constexpr const char* alice = "sip:alice@ims.mnc001.mcc262.3gppnetwork.org";
constexpr const char* her_number = "tel:+4915550100123";

std::string binding(const std::string& identity, const std::string& state,
                    const std::string& contact = "sip:alice@10.45.0.7") {
  return "<registration aor='" + identity + "' id='r' state='active'><contact id='c' state='" + state +
         "' event='deactivated'><uri>" + contact + "</uri></contact></registration>";
}

struct RegEvent : testing::Test {
  Sent subscribe(const std::string& event = "o: reg\n", const Flow& from = flow("10.45.0.7")) {
    Request request = router.new_call(alice, event);
    request.method = "SUBSCRIBE";
    return router.receive(request, from).at(0);
  }

  // It has passed one more proxy on its way.
  Request notification(const Sent& subscribed, const std::string& bindings,
                       const std::string& state = "full") {
    Request notify = toward_phone(subscribed, "NOTIFY", "sip:alice@10.45.0.7:5060");
    notify.branch = router.new_call().branch;
    notify.headers +=
        "Via: SIP/2.0/UDP 10.60.0.31;branch=z9hG4bK-s\nEvent: reg\nContent-Type: application/reginfo+xml\n";
    notify.body = "<reginfo xmlns='urn:ietf:params:xml:ns:reginfo' version='1' state='" + state + "'>" +
                  bindings + "</reginfo>";
    return notify;
  }

  // The identities that the phone's next emergency call gets.
  std::string after(const Request& notify) {
    EXPECT_EQ(router.receive(notify, flow("10.60.0.30")).summary(), "NOTIFY>phone");
    std::string identities;
    for (const std::string& each : router.receive(router.new_call()).at(0).all("P-Asserted-Identity"))
      identities += each.substr(1, 3);
    return identities;
  }

  Router router;
  Sent registered = router.register_phone();
};

TEST_F(RegEvent, ARegistrationThatTheNetworkEndsIsGoneAlsoAfterARestart) {
  const Request notify =
      notification(subscribe(), binding(alice, "terminated") + binding(her_number, "terminated"));
  EXPECT_EQ(after(notify), "");
  EXPECT_EQ(router.count(Counter::registrations_ended), 1U);
  EXPECT_TRUE(router.kept.empty());

  router.register_phone();
  EXPECT_EQ(after(notify), "siptel");  // a retransmission
  EXPECT_EQ(
      after(notification(subscribe(), std::string("<registration state='terminated' aor='") + alice + "'/>",
                         "partial")),
      "");
}

TEST_F(RegEvent, OneIdentityCanEndAlone) {
  EXPECT_EQ(after(notification(subscribe(), binding(her_number, "terminated"), "partial")), "sip");
  router.register_phone();
  EXPECT_EQ(after(notification(subscribe(), binding(alice, "terminated") + binding(her_number, "active"))),
            "tel");
}

TEST_F(RegEvent, WhatConcernsAnotherContactOrCannotBeReadChangesNothing) {
  const Sent subscribed = subscribe();
  for (const std::string& bindings :
       {binding(alice, "terminated", "sip:alice@10.45.0.8"), binding("sip:bob@example.net", "terminated"),
        binding(alice, "terminated", "sip:alice@10.45.0.7;sos"),
        binding(alice, "terminated") + binding(alice, "active"), binding(alice, "terminated") + "<"})
    EXPECT_EQ(after(notification(subscribed, bindings)), "siptel") << bindings;
  EXPECT_EQ(router.count(Counter::reg_events_unreadable), 1U);
}

TEST_F(RegEvent, ANotifyInAnotherKindOfDialogIsNotBelieved) {
  Request notify = notification(subscribe("Event: presence\n"), binding(alice, "terminated"));
  EXPECT_EQ(after(notify), "siptel");
  notify.headers = notify.headers.substr(0, notify.headers.find("Via:")) +
                   notify.headers.substr(notify.headers.find("Event:"));
  EXPECT_EQ(after(notify), "siptel");
}

TEST_F(RegEvent, TheSecurityAssociationsEndWithIt) {
  Handset phone{.router = router, .address = "10.45.0.8"};
  phone.authenticate();
  const Request notify =
      notification(subscribe("Event: reg\n", phone.current),
                   binding("sip:alice@example.net", "terminated", "sip:alice@10.45.0.8:6000"));
  EXPECT_EQ(router.receive(notify, flow("10.60.0.30")).at(0).flow, phone.current);
  router.wait(33s);
  EXPECT_FALSE(phone.has(phone.current));
}

}  // namespace
}  // namespace sos::test
