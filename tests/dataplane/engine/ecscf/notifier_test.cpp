#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

// With three workers, since the subscription has another Call-ID than its call.
struct DialogEvent : testing::Test {
  static Request subscription(const std::string& event = R"(dialog;call-id="a\"&<@b";from-tag=phone;id=7)",
                              const std::string& call_id = "sub") {
    return {.method = "SUBSCRIBE",
            .uri = "sip:10.60.0.1",
            .headers = "Event: " + event +
                       "\nContact: <sip:lrf@10.60.0.31>\nExpires: 600\nP-Charging-Vector: icid-value=x\n",
            .call_id = call_id,
            .via = "SIP/2.0/UDP 10.60.0.31",
            .from = "<sip:lrf@example.net>;tag=lrf"};
  }

  static Request refresh(const Sent& accepted, int cseq, const std::string& expires) {
    Request request = subscription("dialog;id=7");
    request.uri = accepted.header("Contact").substr(1, accepted.header("Contact").size() - 2);
    request.headers = replaced(request.headers, "600", expires);
    request.to = accepted.header("To");
    request.cseq = cseq;
    return request;
  }

  // Answers each NOTIFY that leaves within `span`, and returns the states of the call and of the
  // subscription.
  std::string told(Duration span = 0s) {
    std::string states;
    for (const Sent& sent : router.wait(span).only("NOTIFY")) {
      last = sent;
      router.answer(sent, 200);
      const size_t state = sent.text.find("<state>") + 7;
      states += sent.text.substr(state, sent.text.find('<', state) - state) + " " +
                sent.header("Subscription-State");
    }
    return states;
  }

  Output from_lrf(const Request& request) { return router.receive(request, flow("10.60.0.31")); }

  Router router{as_ecscf(R"({"pools": {"lrf": {"kind": "lrf", "members": [{"uri": "sip:10.60.0.31"}]}},
      "routes": [{"service": "urn:service:sos", "pool": "lrf", "fallback_pool": "psap-default"}]})"),
                {64, 4, 64, 64},
                3};
  Request call = [] {
    Request request = from_pcscf();
    request.call_id = "a\"&<@b";
    return request;
  }();
  Sent invite = router.answer(router.receive(call).at(0), 302, "Contact: <sip:10.60.0.61>\n").at(1);
  Sent last;
};

TEST_F(DialogEvent, TheLrfHearsOfTheAnswerAndOfTheEndAlsoAcrossARestart) {
  router.answer(invite, 180);
  const Sent accepted = from_lrf(subscription()).at(0);
  EXPECT_EQ(accepted.header("Expires"), "600");
  EXPECT_TRUE(accepted.header("P-Charging-Vector").starts_with("icid-value=x;term-ioi=\"Type 3 "));
  EXPECT_EQ(told(), "proceeding active;expires=600");
  EXPECT_EQ(last.uri() + " " + last.header("Event"), "sip:lrf@10.60.0.31 dialog;id=7");
  EXPECT_EQ(last.header("From"), accepted.header("To"));
  EXPECT_TRUE(last.contains(R"(version="0")") &&
              last.contains(R"(call-id="a&#34;&#38;&#60;@b" local-tag="phone")"));
  EXPECT_EQ(from_lrf(subscription()).at(0).text, accepted.text);
  EXPECT_EQ(told(5s), "");  // neither for the repeated SUBSCRIBE, nor a retransmission

  router.answer(invite, 200);
  EXPECT_EQ(told(), "confirmed active;expires=595");
  EXPECT_TRUE(last.contains(R"(version="1")") && last.contains(R"(remote-tag="far")"));
  router.restart();
  EXPECT_EQ(told(5s), "");
  const Request bye = toward_phone(invite, "BYE");
  router.answer(router.receive(bye, invite.flow).at(0), 401);
  EXPECT_EQ(told(40s), "");
  router.answer(router.receive(bye, invite.flow).at(0), 200);
  EXPECT_EQ(told(), "terminated terminated;reason=noresource");
  EXPECT_EQ(last.header("CSeq"), "4 NOTIFY");
  EXPECT_EQ(from_lrf(refresh(accepted, 2, "600")).summary(), "481>31");
  EXPECT_TRUE(router.kept.empty());
}

TEST_F(DialogEvent, ACallThatTwoPsapsAnswerEndsWithTheLastBye) {
  router.answer(invite, 200);
  router.receive(replaced(response_to(invite, 200), "tag=far", "tag=other"), invite.flow);
  from_lrf(subscription());
  told();
  const std::string bye = toward_phone(invite, "BYE").text();
  router.receive(bye, invite.flow);
  EXPECT_EQ(told(60s), "");
  router.receive(replaced(bye, "tag=far", "tag=other"), invite.flow);
  EXPECT_EQ(told(32s), "terminated terminated;reason=noresource");  // no BYE has had a response
}

TEST_F(DialogEvent, ACallThatFailsEndsIt) {
  from_lrf(subscription());
  told();
  router.answer(invite, 486);
  EXPECT_EQ(told(), "terminated terminated;reason=noresource");
}

TEST_F(DialogEvent, ItIsRefreshedAndExpires) {
  router.answer(invite, 200);
  const Sent accepted = from_lrf(subscription()).at(0);
  told();
  EXPECT_EQ(from_lrf(refresh(accepted, 2, "99999")).at(0).header("Expires"), "3600");
  EXPECT_EQ(told(), "confirmed active;expires=3600");
  EXPECT_EQ(told(3599s), "");
  EXPECT_EQ(told(1s), "confirmed terminated;reason=timeout");

  const Sent again = from_lrf(subscription()).at(0);
  told();
  from_lrf(refresh(again, 2, "0"));
  EXPECT_EQ(told(), "confirmed terminated;reason=timeout");
}

TEST_F(DialogEvent, OnlyAnLrfMaySubscribeAndOnlyToOneKnownCall) {
  EXPECT_EQ(router.receive(subscription(), flow("10.60.0.12")).summary(), "403>12");
  EXPECT_EQ(from_lrf(subscription("dialog")).summary(), "403>31");
  EXPECT_EQ(from_lrf(subscription("dialog;call-id=other")).summary(), "481>31");
  const std::string event = R"(dialog;call-id="a\"&<@b")";
  EXPECT_EQ(from_lrf(subscription(event + ";from-tag=other")).summary(), "481>31");
  for (const char* call_id : {"1", "2", "3", "4"})
    EXPECT_EQ(from_lrf(subscription(event, call_id)).summary(), "200>31");
  EXPECT_EQ(from_lrf(subscription(event, "5")).summary(), "503>31");
}

}  // namespace
}  // namespace sos::test
