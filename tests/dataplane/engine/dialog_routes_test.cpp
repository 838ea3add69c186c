// Where the requests of a dialog go, in both roles.
#include <gtest/gtest.h>

#include "tests/harness/call.h"
#include "tests/harness/handset.h"

namespace sos::test {
namespace {

std::string way_of(const Output& sent) {
  return sent.summary() + " " + sent.at(0).uri() + " " + sent.at(0).header("Route");
}

struct DialogRoute : testing::TestWithParam<bool> {
  static std::string config() { return GetParam() ? as_ecscf() : "{}"; }
  void forget_calls() {
    router.kept.clear();
    router.restart();
  }
  Router router{config()};
};

INSTANTIATE_TEST_SUITE_P(BothRoles, DialogRoute, testing::Bool(),
                         [](const auto& role) { return role.param ? "Ecscf" : "Pcscf"; });

TEST_P(DialogRoute, LeadsToTheContactOnceTheMemberHasLeft) {
  Call call(router);
  const Sent ringing = call.respond(183, psap);
  EXPECT_EQ(way_of(router.receive(call.request(ringing, "PRACK"))), "PRACK>61 sip:psap@10.60.0.61 ");
  const Sent answer = call.respond(200, psap);
  EXPECT_EQ(router.receive(call.request(answer, "ACK")).summary(), "ACK>61");
  router.restart();
  EXPECT_EQ(router.receive(call.request(answer, "INFO")).summary(), "INFO>61");
  forget_calls();
  EXPECT_EQ(router.receive(call.request(answer, "BYE")).summary(), "BYE>61");
}

TEST_P(DialogRoute, LeadsToTheFirstRouteByItsMaddr) {
  Call call(router);
  const std::string route = "<sip:cluster.example.net;maddr=10.60.0.62;lr>";
  const Sent answer =
      call.respond(200, psap, "Record-Route: <sip:10.60.0.63;lr>\r\nRecord-Route: " + route + "\r\n");
  const std::string way = ">62 sip:psap@10.60.0.61 " + route + ", <sip:10.60.0.63;lr>";
  EXPECT_EQ(way_of(router.receive(call.request(answer, "ACK"))), "ACK" + way);
  forget_calls();
  EXPECT_EQ(way_of(router.receive(call.request(answer, "BYE"))), "BYE" + way);
  EXPECT_EQ(router.wanted_names, Texts{});
}

TEST_P(DialogRoute, ANameIsLookedUpBeforeTheAckAndTheMemberServesUntilThen) {
  Call call(router);
  const Sent answer = call.respond(200, "Contact: <sip:psap.example.net>\n");
  ASSERT_FALSE(router.wanted_names.empty());
  EXPECT_EQ(router.receive(call.request(answer, "ACK", "sip:psap.example.net")).summary(), "ACK>11");
  router.configure(config(), {{router.wanted_names[0], {{flow("10.60.0.64").remote}}}});
  EXPECT_EQ(router.receive(call.request(answer, "BYE", "sip:psap.example.net")).summary(), "BYE>64");
}

TEST_P(DialogRoute, AnyNameIsLookedUpButNoAddress) {
  for (const auto& [host, is_name] : {std::pair("112.example.net", true),
                                      {"psap.site1", true},
                                      {"psap.example.net.", true},
                                      {"10.60.0.61", false},
                                      {"[fd60::61]", false}}) {
    Router fresh(config());
    Call(fresh).respond(180, std::string("Contact: <sip:") + host + ">\n");
    EXPECT_EQ(fresh.wanted_names.size(), is_name ? 1U : 0U) << host;
  }
}

TEST_P(DialogRoute, AContactWithAControlCharacterBecomesNoRequestUri) {
  for (const char control : {'\x01', '\x16', '\x1F', '\t', ' '}) {
    Router fresh(config());
    Call call(fresh);
    const Sent answer = call.respond(200, std::string("Contact: <sip:psap@10.") + control + "60.0.11>\n");
    for (const char* method : {"ACK", "BYE"})
      EXPECT_EQ(fresh.receive(call.request(answer, method)).at(0).uri(), "sip:psap@10.60.0.61")
          << int{control};
  }
}

TEST_P(DialogRoute, EachForkHasItsOwn) {
  Call call(router);
  const Sent first = call.respond(183, psap);
  const Sent second =
      call.respond(183, "Contact: <sip:b@10.60.0.62>\n", "Record-Route: <sip:10.60.0.63;lr>\r\n", "b");
  EXPECT_EQ(router.receive(call.request(first, "PRACK")).summary(), "PRACK>61");
  EXPECT_EQ(router.receive(call.request(second, "PRACK", "sip:b@10.60.0.62")).summary(), "PRACK>63");

  // Both answer. The caller keeps the second, and hangs up on the first.
  const Sent one = call.respond(200, psap);
  const Sent other = call.respond(200, "Contact: <sip:b@10.60.0.62>\n", "", "b");
  EXPECT_EQ(router.receive(call.request(one, "BYE")).summary(), "BYE>61");
  for (const std::string method : {"ACK", "INFO", "BYE"})
    EXPECT_EQ(router.receive(call.request(other, method, "sip:b@10.60.0.62")).summary(), method + ">62");
}

TEST_P(DialogRoute, FollowsANewRemoteTarget) {
  Call call(router);
  const Sent answer = call.respond(200, psap);
  const Sent update = router.receive(call.request(answer, "UPDATE")).at(0);
  router.answer(update, 200, "Contact: <sip:psap@10.60.0.62>\n");
  EXPECT_EQ(router.receive(call.request(answer, "INFO", "sip:psap@10.60.0.62")).summary(), "INFO>62");

  Request transfer = toward_phone(call.forwarded, "INVITE");
  transfer.headers += "Contact: <sip:psap@10.60.0.63>\n";
  EXPECT_EQ(router.receive(transfer, flow("10.60.0.62")).summary(), "INVITE>phone");
  router.restart();
  EXPECT_EQ(router.receive(call.request(answer, "BYE", "sip:psap@10.60.0.63")).summary(), "BYE>63");
}

TEST_P(DialogRoute, ANewRemoteTargetMayComeEarlyOrBeRefused) {
  Call call(router);
  const Sent ringing = call.respond(183, psap);
  const auto refresh = [&](const std::string& method, const std::string& host) {
    Request request = toward_phone(call.forwarded, method);
    request.headers += "Contact: <sip:" + host + ">\n";
    return router.receive(request, flow("10.60.0.61")).at(0);
  };
  router.answer(refresh("UPDATE", "10.60.0.62"), 200);
  EXPECT_EQ(router.receive(call.request(ringing, "PRACK", "sip:10.60.0.62")).summary(), "PRACK>62");

  const Sent answer = call.respond(200, psap);
  router.answer(refresh("INVITE", "10.60.0.63"), 488);
  const Output again = router.receive(call.request(answer, "INVITE"));
  ASSERT_EQ(again.summary(), "INVITE>61");
  router.answer(again[0], 183, "Contact: <sip:10.60.0.64>\nRequire: 100rel\n");
  call.respond(200, psap);  // a late retransmission
  EXPECT_EQ(router.receive(call.request(answer, "PRACK", "sip:10.60.0.64")).summary(), "PRACK>64");
}

TEST_P(DialogRoute, GoesThroughTheMemberIfTheAckDoesNotArrive) {
  Call call(router);
  const Sent answer = call.respond(200, psap);
  for (int repeat = 0; repeat < 3; ++repeat)
    call.respond(200, psap);  // these say nothing, since no ACK has passed
  for (const std::string hop : {"61", "61", "11", "11", "61", "61"}) {
    EXPECT_EQ(router.receive(call.request(answer, "ACK")).summary(), "ACK>" + hop);
    call.respond(200, psap);
  }
  router.restart();
  EXPECT_EQ(way_of(router.receive(call.request(answer, "BYE"))), "BYE>11 sip:psap@10.60.0.61 ");
  EXPECT_EQ(router.count(Counter::dialogs_rerouted), 3U);
}

TEST_P(DialogRoute, GoesThroughTheMemberIfThePrackDoesNotArrive) {
  Call call(router);
  const auto ring = [&](int rseq) {
    return call.respond(183, psap + ("Require: 100rel\nRSeq: " + std::to_string(rseq) + "\n"));
  };
  for (const int rseq : {1, 2, 3})  // a new response shows that the PRACK has arrived
    EXPECT_EQ(router.receive(call.request(ring(rseq), "PRACK")).summary(), "PRACK>61");
  for (const std::string hop : {"61", "61", "11"})
    EXPECT_EQ(router.receive(call.request(ring(4), "PRACK")).summary(), "PRACK>" + hop);
  EXPECT_EQ(router.receive(call.request(ring(5), "UPDATE")).summary(), "UPDATE>11");
  EXPECT_EQ(router.receive(call.request(call.respond(200, psap), "ACK")).summary(), "ACK>11");
  EXPECT_EQ(router.count(Counter::dialogs_rerouted), 1U);
}

TEST_P(DialogRoute, ARefusedRequestChangesNoRemoteTarget) {
  Call call(router);
  const Sent answer = call.respond(200, psap);
  Request update = toward_phone(call.forwarded, "UPDATE");
  update.headers += "Contact: <sip:b@10.60.0.62>\n";
  const Sent sent = router.receive(update, flow("10.60.0.61")).at(0);
  for (int repeat = 0; repeat < 2; ++repeat) router.answer(sent, 488);
  EXPECT_EQ(way_of(router.receive(call.request(answer, "BYE", "sip:x"))), "BYE>61 sip:psap@10.60.0.61 ");
}

TEST_P(DialogRoute, ACallersResponseCannotPassForThePsaps) {
  Call call(router);
  const Sent answer = call.respond(200, psap);
  const Sent sent = router.receive(toward_phone(call.forwarded, "INVITE"), flow("10.60.0.61")).at(0);
  for (const std::string user : {"a", "b"}) {
    std::string swapped = response_to(sent, 180, "Contact: <sip:" + user + "@10.60.0.66>\n");
    swapped = replaced(replaced(replaced(swapped, "\nFrom:", "\nX:"), "\nTo:", "\nFrom:"), "\nX:", "\nTo:");
    router.receive(swapped, sent.flow);
  }
  EXPECT_EQ(router.receive(call.request(answer, "MESSAGE")).summary(), "MESSAGE>61");
}

TEST_P(DialogRoute, OutlastsASecondCopyOfItsInvite) {
  Call call(router);
  router.answer(call.forwarded, 100);
  Request copy = call.invite;
  copy.branch += "copy";
  router.answer(router.receive(copy).at(0), 486);
  const Sent ringing = call.respond(183, psap);
  EXPECT_EQ(router.receive(call.request(ringing, "PRACK")).summary(), "PRACK>61");
  EXPECT_EQ(router.receive(call.request(call.respond(200, psap), "UPDATE")).summary(), "UPDATE>61");
}

TEST_P(DialogRoute, ALongRestoreBringsNoCallBackThatHasEndedMeanwhile) {
  Call call(router);
  const Sent answer = call.respond(200, psap);
  auto saved = router.kept.begin()->second;
  forget_calls();
  router.receive(call.request(answer, "BYE"));
  saved.head.bytes = saved.bytes;
  router.engine().restore(saved.head, router.now());
  size_t position = 0;
  while (router.engine().save_again(position)) continue;
  EXPECT_TRUE(router.kept.empty());
}

TEST_P(DialogRoute, OutlastsARefusedBye) {
  Call call(router);
  const Sent answer = call.respond(200, "Contact: <sip:112@10.60.0.61>\n");
  router.answer(router.receive(call.request(answer, "BYE")).at(0), 401);
  router.answer(router.receive(toward_phone(call.forwarded, "BYE"), flow("10.60.0.61")).at(0), 500);
  router.restart();
  EXPECT_EQ(router.receive(call.request(answer, "INVITE", "sip:112@10.60.0.61")).summary(), "INVITE>61");
  EXPECT_EQ(router.count(Counter::emergency_requests), 1U);
}

TEST_P(DialogRoute, AnEmergencyInviteWithTheHeadersOfAnEndedCallIsANewCall) {
  Call call(router);
  const Sent answer = call.respond(200, psap);
  router.receive(call.request(answer, "BYE"));
  const Sent again = router.receive(call.request(answer, "INVITE", "urn:service:sos")).at(0);
  EXPECT_EQ(again.uri(), "urn:service:sos");
  EXPECT_EQ(router.count(Counter::emergency_requests), 2U);
  call.forwarded = again;
  EXPECT_EQ(router.receive(call.request(call.respond(200, "Contact: <sip:10.60.0.62>\n"), "INFO")).summary(),
            "INFO>62");
}

TEST_P(DialogRoute, IsNotTheCallersToChoose) {
  for (const std::string routes : {"", "Record-Route: <sip:10.60.0.11;lr>\r\n"}) {
    forget_calls();
    Call call(router);
    const Sent answer = call.respond(200, psap, routes);
    const auto stray = [&] {
      Request request = call.request(answer, "INVITE", "sip:victim@10.60.0.66");
      request.headers += "Route: <sip:10.60.0.66;lr>\n";
      return way_of(router.receive(request));
    };
    EXPECT_EQ(stray(), routes.empty() ? "INVITE>61 sip:psap@10.60.0.61 "
                                      : "INVITE>11 sip:psap@10.60.0.61 <sip:10.60.0.11;lr>");
    // With nothing saved, the token's hop gets it, and none of its Routes.
    forget_calls();
    EXPECT_EQ(stray(), "INVITE>11 sip:victim@10.60.0.66 ");
    if (routes.empty()) {
      EXPECT_EQ(router.receive(call.request(answer, "INFO", "sip:10.60.0.66")).summary(), "INFO>11");
    }
  }
  EXPECT_GT(router.count(Counter::routes_removed), 0U);
}

TEST(DialogRoutes, AnOrdinaryDialogKeepsOnlyItsOwnRoutes) {
  Router router;
  Call call(router, "tel:555");
  const Sent answer =
      call.respond(200, psap, "Record-Route: <sip:as.example.net;lr>, <sip:10.60.0.30;lr>\r\n");
  Request bye = call.request(answer, "BYE");
  bye.headers = bye.headers.substr(0, bye.headers.find("Route: <sip:as")) +
                "Route: <sip:10.60.0.30:5060;LR>, <sip:AS.example.net;lr>\n";
  EXPECT_EQ(way_of(router.receive(bye)),
            "BYE>30 sip:psap@10.60.0.61 <sip:10.60.0.30:5060;LR>, <sip:AS.example.net;lr>");
  for (const char* host : {"AS.example.net;maddr=10.60.0.66", "10.60.0.66;maddr=as.example.net"})
    EXPECT_EQ(way_of(router.receive(replaced(bye.text(), "AS.example.net", host))),
              "BYE>20 sip:psap@10.60.0.61 ");
}

TEST(DialogRoutes, ARecordRouteOfThePhonesOwnIsNotSealed) {
  Router router;
  const Request invite = router.new_call("tel:555", "Record-Route: <sip:10.60.0.66;lr>\n");
  const Sent answer = router.answer(router.receive(invite).at(0), 200, psap).at(0);
  Request bye = in_dialog(invite, answer, "BYE");
  bye.headers = replaced(bye.headers, "Route: <sip:10.60.0.66;lr>\n", "") + "Route: <sip:10.60.0.66;lr>\n";
  EXPECT_EQ(way_of(router.receive(bye)), "BYE>20 sip:far@10.60.0.99 ");
}

TEST(DialogRoutes, ACalledPhoneKeepsToTheCallersRouteSet) {
  Router router;
  const Sent registered = router.register_phone();
  const auto call = [&](const std::string& headers) {
    return router.receive(along_path(registered, headers), flow("10.60.0.30")).at(0);
  };
  const auto bye_in = [&](const Sent& called, const std::string& more) {
    Request bye = toward_phone(called, "BYE", "sip:psap@10.60.0.61");
    bye.headers += more;
    return way_of(router.receive(bye));
  };
  EXPECT_EQ(bye_in(call(psap), ""), "BYE>61 sip:psap@10.60.0.61 ");
  const Sent called = call(std::string(psap) + "Record-Route: <sip:10.60.0.31;lr>\n");
  EXPECT_EQ(bye_in(called, ""), "BYE>31 sip:psap@10.60.0.61 <sip:10.60.0.31;lr>");
  EXPECT_EQ(bye_in(called, "Route: <sip:10.60.0.66;lr>\n"), "BYE>31 sip:psap@10.60.0.61 ");

  EXPECT_EQ(router.answer(called, 200).at(0).all("Record-Route"), called.all("Record-Route"));
  const std::string changed = replaced(response_to(called, 200), "10.60.0.31", "10.60.0.66");
  EXPECT_EQ(router.receive(changed).at(0).all("Record-Route"), Texts{});
}

TEST(DialogRoutes, ThePsapReachesTheCallersContactOnceTheFrontProxyHasLeft) {
  for (const auto& [via, hop] :
       {std::pair{"10.60.0.40", "BYE>45"}, {"10.60.0.45", "BYE>40"}}) {  // the second is behind a NAT
    Router router(as_ecscf());
    const Request invite{.uri = "urn:service:sos",
                         .headers = "Contact: <sip:caller@10.60.0.45>\n",
                         .via = std::string("SIP/2.0/UDP ") + via};
    const Sent forwarded = router.receive(invite, flow("10.60.0.40")).at(0);
    Request update = in_dialog(invite, router.answer(forwarded, 200, psap).at(0), "UPDATE");
    update.headers += "Contact: <sip:caller@10.60.0.45;ob>\n";
    router.receive(update, flow("10.60.0.40"));
    EXPECT_EQ(
        router.receive(toward_phone(forwarded, "BYE", "sip:caller@10.60.0.45"), flow("10.60.0.61")).summary(),
        hop);
  }
}

TEST(DialogRoutes, ACallbackIsKeptLikeAnEmergencyCall) {
  for (const int status : {200, 486}) {
    Router router;
    const Request callback =
        along_path(router.register_phone(), std::string(psap) + "Priority: psap-callback\n");
    const Sent called = router.receive(callback, flow("10.60.0.30")).at(0);
    const Sent answer = router.answer(called, status).at(0);
    const auto from_phone = [&](const std::string& method) {
      return router.receive(toward_phone(called, method, "sip:10.60.0.66")).summary();
    };
    if (status == 200) {
      Request update = toward_phone(called, "UPDATE");
      std::swap(update.from, update.to);
      update.headers = "Route: " + called.all("Record-Route").at(1) + "\nContact: <sip:10.60.0.62>\n";
      EXPECT_EQ(router.receive(update, flow("10.60.0.61")).summary(), "UPDATE>phone");
      router.wait(2h);
      EXPECT_EQ(from_phone("BYE"), "BYE>62");
    }
    EXPECT_EQ(from_phone("INFO"), "481>phone");
  }
}

TEST_P(DialogRoute, AnEmergencyMessageGivesItsSenderNoToken) {
  const Request invite = GetParam() ? from_pcscf() : router.new_call();
  EXPECT_FALSE(router.receive(invite.as("MESSAGE")).at(0).contains("Record-Route: <sip:sr1."));
}

TEST(DialogRoutes, ResponsesFindTheCallAfterItsPhoneHasMoved) {
  Router router("{}", {64, 4, 64}, 3);
  Call call(router);
  const Sent answer = call.respond(200, psap);
  router.receive(call.request(answer, "ACK"));
  const Flow moved = flow("10.45.0.8");
  router.answer(router.receive(call.request(answer, "INVITE"), moved).at(0), 200,
                "Contact: <sip:10.60.0.62>\n");
  router.answer(router.receive(call.request(answer, "BYE", "sip:10.60.0.62"), moved).at(0), 403);
  const Sent bye = router.receive(toward_phone(call.forwarded, "BYE"), flow("10.60.0.62")).at(0);
  ASSERT_EQ(bye.flow, moved);
  EXPECT_EQ(router.answer(bye, 500).summary(), "500>62");
  EXPECT_EQ(router.receive(call.request(answer, "INFO", "sip:10.60.0.62"), moved).summary(), "INFO>62");
}

TEST(DialogRoutes, ACallThatWasLostInACrashIsNotTakenForAnotherFork) {
  Router router;
  Call call(router);
  const Sent answer = call.respond(200, psap);
  router.kept.clear();
  router.restart();
  router.receive(call.request(answer, "INVITE"), flow("10.45.0.7:30000"));
  call.respond(200, "Contact: <sip:10.60.0.62>\n", "", "b");
  EXPECT_EQ(router.receive(call.request(answer, "BYE")).summary(), "BYE>61");
}

TEST(DialogRoutes, ACallbackOutlastsTheFailureOfItsOtherFork) {
  Router router;
  Request callback = along_path(router.register_phone(), std::string(psap) + "Priority: psap-callback\n");
  const Sent first = router.receive(callback, flow("10.60.0.30")).at(0);
  callback.branch += "fork";
  router.answer(router.receive(callback, flow("10.60.0.30")).at(0), 482);
  router.answer(first, 200);
  for (const auto& [method, sent] :
       {std::pair("UPDATE", "UPDATE>61"), {"BYE", "BYE>61"}, {"INFO", "481>phone"}})
    EXPECT_EQ(router.receive(toward_phone(first, method, "sip:psap@10.60.0.61")).summary(), sent);
}

TEST(DialogRoutes, AProtectedCallTakesNoRequestFromAnotherAddress) {
  Router router;
  Handset phone{router};
  phone.authenticate();
  const Request invite = router.new_call();
  const Sent answer = router.answer(router.receive(invite, phone.current).at(0), 200).at(0);
  EXPECT_EQ(router.receive(in_dialog(invite, answer, "INVITE"), flow("10.45.9.9")).summary(), "403>phone");
  EXPECT_EQ(router.receive(in_dialog(invite, answer, "INVITE"), phone.current).summary(), "INVITE>11");
}

}  // namespace
}  // namespace sos::test
