// An emergency call follows its phone.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::calls {
namespace {

constexpr const char* tcp_via = "SIP/2.0/TCP 10.45.0.7:5060";
Flow tcp(const std::string& port) { return flow("10.45.0.7:" + port, Transport::tcp); }
Flow bye_goes_to(Router& router, const Sent& invite) {
  return router.receive(toward_phone(invite, "BYE"), invite.flow).at(0).flow;
}
Sent ring_over(Router& router, const Flow& connection) {
  Sent sent = router.receive(Request{.via = tcp_via}, connection).at(0);
  router.answer(sent, 180);
  return sent;
}

TEST(Calls, The200AndTheByeTakeThePhonesNewConnection) {
  for (const bool was_registered : {true, false}) {
    Router router("{}", {64, 4, 64}, 2);
    if (was_registered) router.register_phone({.from = tcp("41000"), .via = tcp_via});
    const Sent sent = ring_over(router, tcp("41000"));
    router.close(tcp("41000"));
    router.register_phone({.from = tcp("41001"), .via = tcp_via});
    EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41001"));
    EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41001"));
    EXPECT_EQ(bye_goes_to(router, sent), tcp("41001"));
  }
}

TEST(Calls, AFinalResponseThatWasLostWithTheConnectionIsSentOnTheNewOne) {
  for (const int status : {200, 486}) {
    Router router;
    const Sent sent = ring_over(router, tcp("41000"));
    router.close(tcp("41000"));
    const Sent lost = router.answer(sent, status).back();
    const Request again{.method = "REGISTER",
                        .uri = "sip:ims.example.net",
                        .headers = "Contact: <sip:a@10.45.0.7>\n",
                        .call_id = "register",
                        .via = tcp_via};
    const Output output =
        router.answer(router.receive(again, tcp("41001")).at(0), 200, "Contact: <sip:a@10.45.0.7>\n");
    ASSERT_EQ(output.size(), 2);
    EXPECT_TRUE(output[0].text == lost.text && output[0].flow == tcp("41001"));
  }
}

TEST(Calls, ARegistrationOnANewFlowReplacesOneThatWasNotSeenToClose) {
  Router router;
  router.register_phone({.from = tcp("41000"), .via = tcp_via});
  const Sent sent = ring_over(router, tcp("41000"));
  router.register_phone({.from = tcp("41001"), .via = tcp_via});
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41001"));
}

TEST(Calls, APhoneThatIsRegisteredOverUdpIsReachedThereOnceItsConnectionHasGone) {
  Router router;
  router.register_phone();
  const Sent sent = ring_over(router, tcp("41000"));
  router.register_phone();
  EXPECT_EQ(router.answer(sent, 183).at(0).flow, tcp("41000"));
  router.close(tcp("41000"));
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, flow("10.45.0.7"));
  EXPECT_EQ(router.wait(500ms).summary(), "200>phone");
}

TEST(Calls, AnotherUserBehindTheSameAddressDoesNotGetTheCall) {
  Router router;
  router.register_phone({.from = tcp("41000"), .via = tcp_via});
  const Sent sent = ring_over(router, tcp("41000"));
  router.close(tcp("41000"));
  router.register_phone({.user = "sip:eve@ims.example.net", .from = tcp("41001"), .via = tcp_via});
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41000"));
}

TEST(Calls, NorDoesAnotherPhoneOfTheSameUser) {
  Router router;
  router.register_phone({.from = tcp("41000"), .via = tcp_via});
  const Sent sent = ring_over(router, tcp("41000"));
  router.close(tcp("41000"));
  router.register_phone({.contact = "<sip:alice@192.168.1.3>", .via = "SIP/2.0/UDP 192.168.1.3;rport"});
  router.register_phone({.from = tcp("41001"), .via = tcp_via});
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41001"));
}

TEST(Calls, PhonesWithTheSameAddressBehindTheirNatsDifferByTheirInstance) {
  const auto contact = [](const std::string& id) {
    return "<sip:a@192.0.0.4>;+sip.instance=\"<urn:uuid:" + id + ">\"";
  };
  for (const std::string registering : {"caller", "neighbour"}) {
    Router router;
    const Request invite{.headers = "Contact: " + contact("caller") + "\n", .via = tcp_via};
    const Sent sent = router.receive(invite, tcp("41000")).at(0);
    router.close(tcp("41000"));
    router.register_phone({.contact = contact(registering), .from = tcp("41001"), .via = tcp_via});
    EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp(registering == "caller" ? "41001" : "41000"));
  }
}

TEST(Calls, AnUnregisteredCallerIsNotTakenForAnotherUserWithTheSameVia) {
  for (const bool is_anonymous : {true, false}) {
    Router router;
    Request invite{.via = tcp_via};
    if (!is_anonymous) invite.from = "<sip:carol@ims.example.net>;tag=phone";
    const Sent sent = router.receive(invite, tcp("41000")).at(0);
    router.close(tcp("41000"));
    const std::string instance = is_anonymous ? ";+sip.instance=\"<urn:uuid:a>\"" : "";
    router.register_phone(
        {.contact = "<sip:alice@10.45.0.7>" + instance, .from = tcp("41001"), .via = tcp_via});
    EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41000"));
  }
}

TEST(Calls, ARegisteredPhoneIsKnownByTheInstanceOfItsRegistration) {
  Router router;
  const std::string instance = ";+sip.instance=\"<urn:uuid:a>\"";
  router.register_phone({.contact = "<sip:a@10.45.0.7>" + instance, .from = tcp("41000"), .via = tcp_via});
  const Sent sent = ring_over(router, tcp("41000"));
  router.close(tcp("41000"));
  router.register_phone(
      {.contact = "<sip:a@192.168.1.9>" + instance, .from = tcp("41001"), .via = "SIP/2.0/TCP 192.168.1.9"});
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41001"));
}

TEST(Calls, APhoneThatReconnectsFromItsOldPortGetsThe200AndKeepsItsCall) {
  for (const bool repeats : {true, false}) {
    Router router;
    const Request invite{.via = tcp_via};
    const Sent sent = ring_over(router, tcp("41000"));
    router.close(tcp("41000"));
    const Sent ok = router.answer(sent, 200).at(0);
    EXPECT_EQ(router.receive(repeats ? invite : in_dialog(invite, ok, "ACK"), tcp("41000")).summary(),
              repeats ? "200>phone" : "200>phone ACK>11");
    router.register_phone({.from = tcp("41001"), .via = tcp_via});
    EXPECT_EQ(bye_goes_to(router, sent), tcp("41000"));
  }
}

TEST(Calls, AMoveOutlastsARestartWhileAnAttemptIsStillSilent) {
  Router router;
  router.receive(Request{});
  const Sent sent = router.wait(500ms).back();
  const Sent ok = router.answer(sent, 200).at(0);
  router.receive(in_dialog({}, ok, "ACK"));
  router.receive(in_dialog({}, ok, "UPDATE"), flow("10.45.0.7:40001"));
  router.crash(1s);
  EXPECT_EQ(bye_goes_to(router, sent), flow("10.45.0.7:40001"));
}

TEST(Calls, WithoutRportThe200GoesToTheViasPortWhereverAnUpdateCameFrom) {
  Router router;
  const Request invite{.via = "SIP/2.0/UDP 10.45.0.7:5060"};
  const Sent sent = router.receive(invite, flow("10.45.0.7:40001")).at(0);
  router.receive(in_dialog(invite, router.answer(sent, 183).at(0), "UPDATE"), flow("10.45.0.7:40002"));
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, flow("10.45.0.7:5060"));
}

TEST(Calls, ACallThatHasANewAddressFollowsAReconnectThere) {
  Router router("{}", {64, 4, 64}, 3);
  const Request invite{.via = tcp_via};
  const Sent sent = ring_over(router, tcp("41000"));
  const Sent ok = router.answer(sent, 200).at(0);
  router.receive(in_dialog(invite, ok, "UPDATE"), flow("10.45.0.8:41001", Transport::tcp));
  router.receive(in_dialog(invite, ok, "INFO"), flow("10.45.0.8:41002", Transport::tcp));
  EXPECT_EQ(bye_goes_to(router, sent), flow("10.45.0.8:41002", Transport::tcp));
}

TEST(Calls, ACallOverTlsDoesNotMoveToAnUnprotectedFlow) {
  Router router;
  const Flow secure = flow("10.45.0.7:41000", Transport::tls);
  const Sent sent = ring_over(router, secure);
  router.receive(in_dialog({}, router.answer(sent, 200).at(0), "UPDATE"));
  EXPECT_EQ(bye_goes_to(router, sent), secure);
}

TEST(Calls, AReInviteOrUpdateMovesTheCallAlsoToANewAddressAndAcrossARestart) {
  for (const std::string method : {"INVITE", "UPDATE", "INFO"}) {
    for (const std::string place : {"10.45.0.7:40001", "10.45.3.1", "10.45.3.2", "10.45.3.3"}) {
      Router router("{}", {64, 4, 64}, 3);
      const Sent sent = router.receive(Request{}).at(0);
      const Sent ok = router.answer(sent, 200).at(0);
      const Sent moved = router.receive(in_dialog({}, ok, method), flow(place)).only(method).at(0);
      EXPECT_EQ(router.answer(moved, 200).at(0).flow, flow(place));
      router.crash(1s, 2);
      EXPECT_EQ(bye_goes_to(router, sent), flow(method == "INFO" ? "10.45.0.7" : place));
    }
  }
}

TEST(Calls, APhoneThatReconnectsAfterACrashGetsIts200) {
  Router router;
  router.register_phone({.from = tcp("41000"), .via = tcp_via});
  const Sent sent = ring_over(router, tcp("41000"));
  router.crash(1s);
  router.register_phone({.from = tcp("41001"), .via = tcp_via});
  EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp("41001"));
}

TEST(Calls, AFailureFollowsAPhoneThatReconnectsAfterACrash) {
  Router router;
  router.register_phone({.from = tcp("41000"), .via = tcp_via});
  router.answer(ring_over(router, tcp("41000")), 486);
  router.crash(1s);
  const Output output = router.receive(Request{.via = tcp_via}.as("CANCEL"), tcp("41001"));
  EXPECT_EQ(output.only("380").at(0).flow, tcp("41001"));
  router.wait(70s);
  EXPECT_EQ(router.engine().calls().size(), 0);
}

TEST(Calls, ACancelOrPrackOnANewConnectionMovesACallWhoseOldOneHasClosed) {
  for (const bool has_closed : {true, false}) {
    for (const std::string method : {"CANCEL", "PRACK"}) {
      Router router;
      const Request invite{.via = tcp_via};
      const Sent sent = router.receive(invite, tcp("41000")).at(0);
      const Sent ringing = router.answer(sent, 180).at(0);
      if (has_closed) router.close(tcp("41000"));
      router.receive(method == "CANCEL" ? invite.as(method) : in_dialog(invite, ringing, method),
                     tcp("41001"));
      EXPECT_EQ(router.answer(sent, 200).at(0).flow, tcp(has_closed ? "41001" : "41000"));
    }
  }
}

TEST(Calls, ANewPortBeforeTheAnswerMovesTheCall) {
  for (const std::string method : {"INVITE", "PRACK", "CANCEL"}) {
    Router router;
    const Request invite{.via = "SIP/2.0/UDP 10.45.0.7:5060;rport"};
    const Sent sent = router.receive(invite).at(0);
    const Sent ringing = router.answer(sent, 180).at(0);
    const Flow new_port = flow("10.45.0.7:40001");
    router.receive(method == "PRACK" ? in_dialog(invite, ringing, method) : invite.as(method), new_port);
    EXPECT_EQ(router.answer(sent, 200).at(0).flow, new_port) << method;
    EXPECT_EQ(bye_goes_to(router, sent), new_port) << method;
  }
}

TEST(Calls, TwoCallsFromOneAddressWithOneCallIdEachKeepTheirFlow) {
  Router router;
  const Sent first = ring_over(router, tcp("41000"));
  router.answer(first, 200);
  const Sent second = router.receive(Request{.branch = "z9hG4bK-2", .via = tcp_via}, tcp("41001")).at(0);
  router.answer(second, 200);
  EXPECT_EQ(bye_goes_to(router, second), tcp("41001"));
  Request bye = toward_phone(first, "BYE");
  bye.branch += "-first";
  EXPECT_EQ(router.receive(bye, first.flow).at(0).flow, tcp("41000"));
}

TEST(Calls, AReInviteMovesACallThatHasNoEntry) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  const Sent ok = router.answer(sent, 200).at(0);
  router.kept.clear();
  router.restart();
  router.receive(in_dialog({}, ok, "INVITE"), flow("10.45.0.7:40001"));
  EXPECT_EQ(bye_goes_to(router, sent), flow("10.45.0.7:40001"));
  router.wait(31min);
  EXPECT_EQ(router.engine().calls().size(), 0);
}

TEST(Calls, WithoutRecordRouteTheAckAndTheByeReachTheMemberThatTookTheCall) {
  for (const bool registered : {true, false}) {
    Router router;
    if (registered) router.register_for_emergency();
    const Sent second = router.answer(router.receive(Request{}).at(0), 503).at(1);
    const Sent ok = router.answer(second, 200).at(0);
    for (const std::string method : {"ACK", "INVITE", "BYE", "BYE"}) {
      Request request = in_dialog({}, ok, method);
      request.headers = "";
      EXPECT_EQ(router.receive(request).summary(), method + ">12");
    }
    EXPECT_TRUE(router.confirmations.at(0).confirmed);
  }
}

TEST(Calls, WithoutRecordRouteAnEcscfSendsTheByeToThePsapOfTheCall) {
  Router router(as_ecscf());
  const Request invite = located(pidf(point(hamburg)));
  const Sent ok = router.answer(router.receive(invite).at(0), 200).at(0);
  for (const std::string method : {"ACK", "BYE"}) {
    Request request = in_dialog(invite, ok, method);
    request.headers = "";
    EXPECT_EQ(router.receive(request).summary(), method + ">11");
  }
}

TEST(Calls, HangingUpOnASecondAnswerLeavesTheCallInTheTable) {
  Router router;
  const Sent sent = router.receive(Request{}).at(0);
  const Sent ok = router.answer(sent, 200).at(0);
  Request other = in_dialog({}, ok, "BYE");
  other.to += "2";
  router.receive(other);
  router.wait(31min);
  EXPECT_EQ(router.engine().calls().size(), 1);
  router.receive(in_dialog({}, ok, "BYE"));
  router.wait(31min);
  EXPECT_EQ(router.engine().calls().size(), 0);
  EXPECT_TRUE(router.kept.empty());
}

TEST(Calls, AFullTableCostsNoCall) {
  Router router("{}", {64, 4, 64, 2});
  std::vector<Request> byes;
  for (int i = 0; i < 5; ++i) {
    const Request invite = router.new_call();
    byes.push_back(in_dialog(invite, router.answer(router.receive(invite).at(0), 200).at(0), "BYE"));
  }
  for (const Request& bye : byes) EXPECT_EQ(router.receive(bye).summary(), "BYE>11");
  EXPECT_EQ(router.count(Counter::dialogs_refused), 3);
}

TEST(Calls, A200ThatWentIntoADeadFlowFollowsARequestInTheEarlyDialog) {
  for (const Transport transport : {Transport::udp, Transport::tcp}) {
    for (const std::string method : {"UPDATE", "INFO", "PRACK"}) {
      Router router("{}", {64, 4, 64}, 2);
      const Request invite = transport == Transport::tcp ? Request{.via = tcp_via} : Request{};
      const Sent sent = router.receive(invite, flow("10.45.0.7:41000", transport)).at(0);
      const Sent ringing = router.answer(sent, 180).at(0);
      router.answer(sent, 200);
      const Flow new_flow = flow("10.45.0.7:41001", transport);
      const Output again = router.receive(in_dialog(invite, ringing, method), new_flow).only("200");
      ASSERT_EQ(again.size(), 1) << method;
      EXPECT_EQ(again[0].flow, new_flow);
      EXPECT_TRUE(router.confirmations.empty());
    }
  }
}

TEST(Calls, OneRequestByAnotherTransportJustAfterThe200MovesNoCall) {
  for (const std::string method : {"ACK", "INFO"}) {
    Router router;
    const Sent sent = router.receive(Request{}).at(0);
    router.answer(sent, 180);
    router.receive(in_dialog({}, router.answer(sent, 200).at(0), method), tcp("41000"));
    router.close(tcp("41000"));
    EXPECT_EQ(router.receive(toward_phone(sent, "BYE"), sent.flow).at(0).flow, flow("10.45.0.7")) << method;
  }
}

TEST(Calls, AnAckByUdpMovesACallWhoseConnectionHasClosed) {
  Router router;
  const Sent sent = router.receive(Request{.via = tcp_via}, tcp("41000")).at(0);
  const Sent ok = router.answer(sent, 200).at(0);
  router.close(tcp("41000"));
  router.receive(in_dialog({}, ok, "ACK"));
  EXPECT_EQ(bye_goes_to(router, sent), flow("10.45.0.7"));
}

TEST(Calls, The200FollowsEveryMoveOfARingingCallThatHasLeftItsAddress) {
  for (const Texts& places : {Texts{"10.45.0.8:41001"}, Texts{"10.45.0.8:41001", "10.45.0.8:41002"},
                              Texts{"10.45.0.7:41001", "10.45.0.8:41002"}}) {
    for (const bool has_closed : {true, false}) {
      Router router("{}", {64, 4, 64}, 2);
      const Request invite{.via = tcp_via};
      const Sent sent = router.receive(invite, tcp("41000")).at(0);
      Request update = in_dialog(invite, router.answer(sent, 180).at(0), "UPDATE");
      if (has_closed) router.close(tcp("41000"));
      for (const std::string& place : places) {
        ++update.cseq;
        router.receive(update, flow(place, Transport::tcp));
      }
      EXPECT_EQ(router.answer(sent, 200).at(0).flow, flow(places.back(), Transport::tcp));
    }
  }
}

TEST(Calls, ARingingCallIsCancelledFromItsNewAddressButNotFromAStrangers) {
  for (const bool restarts : {false, true}) {
    Router router;
    const Request invite;
    const Sent sent = router.receive(invite).at(0);
    const Flow moved = flow("10.45.0.8");
    router.receive(in_dialog(invite, router.answer(sent, 180).at(0), "UPDATE"), moved);
    if (restarts) router.crash();
    EXPECT_EQ(router.receive(invite.as("CANCEL"), flow("10.45.0.9")).only("200").size(), 0);
    const Output output = router.receive(invite.as("CANCEL"), moved);
    ASSERT_EQ(output.summary(), "200>phone CANCEL>11");
    EXPECT_EQ(output[1].header("Via"), sent.header("Via"));
    router.answer(output[1], 200);
    const Sent terminated = router.answer(sent, 487).at(1);
    EXPECT_EQ(terminated.flow, moved);
    EXPECT_EQ(router.receive(invite.ack_for(terminated), moved).summary(), "");
    EXPECT_EQ(router.wait(5s).summary(), "");
  }
}

TEST(Calls, APhoneThatSendsFromAnotherPortThanItListensOnGetsThePsapsRequests) {
  for (const std::string rport : {"", ";rport"}) {
    Router router("{}", {64, 4, 64}, 2);
    const Flow source = flow("10.45.0.7:40000");
    const Flow listening = rport.empty() ? flow("10.45.0.7:5060") : source;
    const Request invite{.via = "SIP/2.0/UDP 10.45.0.7:5060" + rport};
    const Sent registered = router.register_phone({.from = source, .via = invite.via});
    const Sent sent = router.receive(invite, source).at(0);
    const Sent ok = router.answer(sent, 200).at(0);
    EXPECT_EQ(router.receive(toward_phone(sent, "UPDATE"), sent.flow).at(0).flow, listening);
    router.receive(in_dialog(invite, ok, "UPDATE"), source);
    router.register_phone({.from = source, .via = invite.via});
    router.crash(1s);
    EXPECT_EQ(bye_goes_to(router, sent), listening);

    const Request callback = along_path(registered, "Priority: psap-callback\n");
    EXPECT_EQ(router.receive(callback, flow("10.60.0.30")).only("INVITE").at(0).flow, listening);

    Request ordinary{.uri = "sip:bob@example.net", .via = invite.via};
    ordinary.call_id = "ordinary";
    EXPECT_EQ(bye_goes_to(router, router.receive(ordinary, source).at(0)), listening);
  }
}

TEST(Calls, WithoutRecordRouteEachOfTwoAnswersGetsItsOwnAckAndBye) {
  for (const bool is_ecscf : {false, true}) {
    Router router(is_ecscf
                      ? as_ecscf(R"({"routes": [{"service": "urn:service:sos", "pool": "two"}], "areas": null,
        "pools": {"two": {"kind": "psap", "members": [{"uri": "sip:10.60.0.11"},
                                                      {"uri": "sip:10.60.0.12", "priority": 2}]}}})")
                      : "{}");
    const Request invite = is_ecscf ? from_pcscf() : Request{};
    const Sent first = router.receive(invite).at(0);
    const Sent second = router.wait(500ms).back();
    const auto answer = [&](Sent sent, const std::string& tag) {
      for (const std::string& route : sent.all("Record-Route"))
        sent.text = replaced(sent.text, "Record-Route: " + route + "\r\n", "");
      const std::string ok = response_to(sent, 200, "Contact: <sip:far@10.60.0.99>\n");
      return router.receive(replaced(ok, "tag=far", "tag=" + tag), sent.flow).only("200").at(0);
    };
    const Sent first_ok = answer(first, "one");
    const Sent second_ok = answer(second, "two");
    if (!is_ecscf) router.crash();
    for (const std::string method : {"ACK", "BYE"}) {
      EXPECT_EQ(router.receive(in_dialog(invite, second_ok, method)).only(method).at(0).flow, second.flow);
      EXPECT_EQ(router.receive(in_dialog(invite, first_ok, method)).only(method).at(0).flow, first.flow);
    }
  }
}

}  // namespace
}  // namespace sos::test::calls
