#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

using Intervention = engine::Engine::Intervention;

constexpr const char* offers_location =
    "Recv-Info: g.3gpp.current-location-discovery\nAccept: application/sdp, "
    "application/vnd.3gpp.current-location-discovery+xml\n";
constexpr const char* stored_vector = "icid-value=abc;orig-ioi=\"Type 1 home\";term-ioi=x";

// An answered call through an E-CSCF.
struct EcscfCall {
  explicit EcscfCall(const std::string& offered = "", const std::string& answered = "",
                     const std::string& changes = "{}", size_t workers = 1)
      : router(as_ecscf(changes), {64, 4, 64}, workers),
        request(from_pcscf(offered)),
        invite(router.receive(request).at(0)),
        ok(router.answer(invite, 200, "Contact: <sip:agent@10.60.0.12>\n" + answered).at(0)) {}

  Request from_phone(const std::string& method, int cseq, const std::string& headers = "") const {
    Request next = in_dialog(request, ok, method);
    next.headers =
        next.headers.substr(next.headers.find('\n') + 1) + headers;  // the P-CSCF has taken its own Route off
    next.cseq = cseq;
    next.branch += std::to_string(cseq);
    return next;
  }
  Output from_psap(const std::string& method, int cseq, const std::string& headers = "") {
    Request next = toward_phone(invite, method, "sip:phone@10.9.9.9");
    next.headers += headers;
    next.cseq = cseq;
    next.branch += std::to_string(cseq);
    return router.receive(next, invite.flow);
  }
  Output publish(int cseq, const std::string& place) {
    Request next = from_phone("PUBLISH", cseq, "Event: presence\nContent-Type: application/pidf+xml\n");
    next.body = pidf(place);
    return router.receive(next);
  }
  Sent locate() {
    EXPECT_EQ(router.engine().prepare_to_locate("call-1"), Intervention::done);
    EXPECT_EQ(router.engine().locate("call-1", router.now()), Intervention::done);
    Sent info = router.wait(0s).at(0);
    EXPECT_EQ(router.answer(info, 200).summary(), "");
    return info;
  }

  Router router;
  Request request;
  Sent invite, ok;
};

TEST(EcscfDialog, TheStoredChargingValuesReturnTowardThePcscfAndNoneReachThePsap) {
  EcscfCall call("", "P-Charging-Vector: icid-value=forged\n");
  EXPECT_EQ(call.ok.all("P-Charging-Vector"), Texts{stored_vector});
  EXPECT_EQ(call.ok.header("P-Charging-Function-Addresses"), "ccf=10.60.0.70");

  const std::string with_bearer = "icid-value=abc;access-network-charging-info=\"eps\"";
  const Sent update =
      call.router.receive(call.from_phone("UPDATE", 2, "P-Charging-Vector: " + with_bearer + "\n")).at(0);
  EXPECT_EQ(update.flow, call.invite.flow);
  EXPECT_FALSE(update.contains("P-Charging"));

  const Sent again = call.from_psap("INVITE", 5, "Contact: <sip:other@10.60.0.99>\n").at(0);
  EXPECT_EQ(again.flow, flow("10.45.0.7"));
  EXPECT_EQ(again.all("Route"), Texts{"<sip:pcscf@10.45.0.7;lr>"});
  EXPECT_EQ(again.header("P-Charging-Vector"), with_bearer);
  EXPECT_FALSE(
      call.router.answer(again, 200, "P-Charging-Vector: icid-value=abc\n").at(0).contains("P-Charging"));
  EXPECT_FALSE(call.from_psap("ACK", 5).at(0).contains("P-Charging"));
}

TEST(EcscfDialog, TheCallerIsShownAnEmergencyNumber) {
  Router router(as_ecscf());
  Request request = from_pcscf();
  request.uri = "urn:service:sos.police";
  const Sent invite = router.receive(request).at(0);
  EXPECT_EQ(
      router.answer(invite, 180, "P-Asserted-Identity: <sip:desk4@psap>\n").at(0).all("P-Asserted-Identity"),
      Texts{"<tel:110>"});
  EXPECT_EQ(EcscfCall().ok.header("P-Asserted-Identity"), "<tel:112>");
}

TEST(EcscfDialog, WorksWithBothPeersOnOneListenerAndWithSeveralWorkers) {
  Router router(as_ecscf(), {64, 4, 64}, 4);
  for (const std::string id : {"a", "b", "c", "d", "e", "f"}) {
    Request request = from_pcscf("", id);
    request.headers = "Contact: <sip:phone@10.60.0.5>\n";
    request.via = "SIP/2.0/UDP 10.60.0.5";
    const Sent invite = router.receive(request, flow("10.60.0.5")).at(0);
    const Sent ok = router.answer(invite, 200).at(0);
    EXPECT_EQ(router.receive(in_dialog(request, ok, "ACK"), flow("10.60.0.5")).summary(), "ACK>12");
    const Output bye = router.receive(toward_phone(invite, "BYE"), invite.flow);
    ASSERT_EQ(bye.summary(), "BYE>5");
    EXPECT_EQ(router.answer(bye[0], 200).summary(), "200>12");
  }
  router.wait(40s);
  for (size_t worker = 0; worker < 4; ++worker) EXPECT_EQ(router.engine(worker).dialogs().size(), 0U);
  EXPECT_TRUE(router.kept.empty());
}

TEST(EcscfDialog, RequestsGoToTheMgcfThatRecordRoutedAndNotToTheBgcf) {
  Router router(as_ecscf());
  const Request request = from_pcscf(cell(southern_cell));
  const Sent invite = router.receive(request).at(0);
  const Sent ok = router
                      .receive(replaced(response_to(invite, 200), "Record-Route",
                                        "Record-Route: <sip:10.60.0.80;lr>\r\nRecord-Route"),
                               invite.flow)
                      .at(0);
  Request bye = in_dialog(request, ok, "BYE");
  bye.headers.erase(0, bye.headers.find('\n') + 1);
  EXPECT_EQ(router.receive(bye).summary(), "BYE>80");
}

TEST(EcscfDialog, AFullTableCostsOnlyTheSavedState) {
  Router router(as_ecscf(), {64, 4, 64, 2});
  for (const std::string id : {"a", "b", "c"})
    EXPECT_EQ(router.answer(router.receive(from_pcscf("", id)).at(0), 200).summary(), "200>phone");
  EXPECT_EQ(router.count(Counter::dialogs_refused), 1U);
}

TEST(Release, SendsByeBothWaysUntilEachIsAnswered) {
  EcscfCall call;
  call.router.receive(call.from_phone("UPDATE", 7, "Contact: <sip:moved@10.9.9.9>\n"));
  call.from_psap("INFO", 40);
  ASSERT_EQ(call.router.engine().release("call-1", call.router.now()), Intervention::done);
  const Output byes = call.router.wait(0s);
  ASSERT_EQ(byes.summary(), "BYE>phone BYE>12");
  EXPECT_EQ(byes[0].uri() + " " + byes[0].header("CSeq") + " " + byes[0].header("Route"),
            "sip:moved@10.9.9.9 41 BYE <sip:pcscf@10.45.0.7;lr>");
  EXPECT_EQ(byes[0].header("To") + byes[0].header("From"), call.ok.header("From") + call.ok.header("To"));
  EXPECT_EQ(byes[1].uri() + " " + byes[1].header("CSeq"), "sip:agent@10.60.0.12 8 BYE");
  EXPECT_FALSE(byes[1].contains("P-Charging") || byes[1].contains("Route"));

  EXPECT_EQ(call.router.answer(byes[0], 200).summary(), "");
  EXPECT_EQ(call.router.wait(600ms).summary(), "BYE>12");
  EXPECT_EQ(call.router.engine().release("call-1", call.router.now()), Intervention::no_such_call);
  call.router.wait(100s);
  EXPECT_EQ(call.router.engine().dialogs().size() + call.router.engine().transactions().size(), 0U);
}

TEST(Release, WaitsForTheAnswerAndOutlivesASecondPsapsBye) {
  Router router(as_ecscf());
  const Request request = from_pcscf();
  const Sent invite = router.receive(request).at(0);
  EXPECT_EQ(router.engine().release("call-1", router.now()), Intervention::not_answered);
  router.answer(invite, 200);
  Request bye = in_dialog(
      request, router.receive(replaced(response_to(invite, 200), "tag=far", "tag=second"), invite.flow).at(0),
      "BYE");
  bye.headers.erase(0, bye.headers.find('\n') + 1);
  EXPECT_EQ(router.receive(bye).summary(), "BYE>12");
  EXPECT_EQ(router.engine().release("call-1", router.now()), Intervention::done);
}

TEST(SessionTimer, IsAskedForButNeverWithA422) {
  const auto asked = [](const std::string& headers) {
    return EcscfCall(headers, "", policy(R"("session_expires_s": 600)")).invite.all("Session-Expires");
  };
  EXPECT_EQ(asked(""), Texts{"600"});
  EXPECT_EQ(asked("Min-SE: 900\n"), Texts{"900"});
  EXPECT_EQ(asked("x: 1800;refresher=uac\n"), Texts{"600;refresher=uac"});
  EXPECT_EQ(asked("Supported: timer\nSession-Expires: 30\n"), Texts{"30"});
  EXPECT_EQ(EcscfCall().invite.all("Session-Expires"), Texts{});
}

TEST(SessionTimer, ThePhoneRefreshesIfThePsapCannotAndExpirySendsNoBye) {
  EcscfCall call("Supported: 100rel, timer\n", "", policy(R"("session_expires_s": 600)"));
  EXPECT_EQ(call.ok.header("Session-Expires") + " " + call.ok.header("Require"), "600;refresher=uac timer");
  call.router.wait(500s);
  call.router.answer(call.router.receive(call.from_phone("UPDATE", 2)).at(0), 200,
                     "Session-Expires: 200;refresher=uas\n");
  call.router.wait(199s);
  EXPECT_EQ(call.router.engine().dialogs().size(), 1U);
  EXPECT_EQ(call.router.wait(2s).summary(), "");
  EXPECT_EQ(call.router.count(Counter::dialogs_expired), 1U);
  EXPECT_EQ(call.router.receive(call.from_phone("BYE", 3)).summary(), "BYE>12");

  EcscfCall without("", "", policy(R"("session_expires_s": 600)"));
  EXPECT_FALSE(without.ok.contains("Session-Expires"));
  without.router.wait(700s);
  EXPECT_EQ(without.router.engine().dialogs().size(), 1U);
}

TEST(SessionTimer, AnUpdateBeforeTheAnswerDoesNotSpeakForTheInvite) {
  Router router(as_ecscf(policy(R"("session_expires_s": 600)")));
  const Sent invite = router.receive(from_pcscf()).at(0);
  router.answer(invite, 183);
  Request update = toward_phone(invite, "UPDATE", "sip:phone@10.9.9.9");
  update.headers += "Supported: timer\n";
  EXPECT_EQ(router.receive(update, invite.flow).summary(), "UPDATE>phone");
  EXPECT_FALSE(router.answer(invite, 200).at(0).contains("Require"));
  router.wait(700s);
  EXPECT_EQ(router.engine().dialogs().size(), 1U);
}

TEST(SessionTimer, AHugeMinimumHoldsTheEntryForADayAtMost) {
  EcscfCall call("Supported: timer\nMin-SE: 4000000000\n", "", policy(R"("session_expires_s": 600)"));
  EXPECT_EQ(call.ok.header("Session-Expires"), "4000000000;refresher=uac");
  EXPECT_LE(call.router.engine().dialogs().next_deadline(), call.router.now() + 24h);
}

TEST(CurrentLocation, MayBeOfferedInTheEarlyDialog) {
  Router router(as_ecscf());
  const Request request = from_pcscf();
  const Sent invite = router.receive(request).at(0);
  Request update = in_dialog(request, router.answer(invite, 183).at(0), "UPDATE");
  update.headers = update.headers.substr(update.headers.find('\n') + 1) + offers_location;
  EXPECT_EQ(router.receive(update).summary(), "UPDATE>12");
  EXPECT_EQ(router.answer(invite, 200).at(0).header("Allow-Events"), "presence");
}

TEST(CurrentLocation, OurAnswerNeverExtendsAPublication) {
  EcscfCall call(offers_location);
  EXPECT_EQ(call.router.receive(call.from_phone("PUBLISH", 2, "Expires: 60\n")).at(0).header("Expires"),
            "60");
  EXPECT_EQ(call.publish(3, "").at(0).header("Expires"), "3600");
}

TEST(CurrentLocation, IsAdvertisedOnlyToAPhoneThatOffersIt) {
  const EcscfCall call(offers_location, "Allow: INVITE, BYE\n");
  EXPECT_EQ(call.ok.all("Allow"), (Texts{"INVITE, BYE", "PUBLISH"}));
  EXPECT_EQ(call.ok.header("Allow-Events"), "presence");
  EcscfCall other("Recv-Info: g.3gpp.current-location-discovery\n");
  EXPECT_FALSE(other.ok.contains("Allow"));
  EXPECT_EQ(other.router.engine().prepare_to_locate("call-1"), Intervention::not_offered);
}

TEST(CurrentLocation, EachPublishIsRecordedOnceAndAnsweredUnlessThePsapTakesIt) {
  EcscfCall call(offers_location);
  const Sent info = call.locate();
  EXPECT_EQ(info.uri() + " " + info.header("Info-Package"),
            "sip:phone@10.9.9.9 g.3gpp.current-location-discovery");
  EXPECT_EQ(call.publish(2, "").summary(), "200>phone");
  EXPECT_FALSE(call.publish(3, point(hamburg)).at(0).header("SIP-ETag").empty());
  EXPECT_EQ(call.publish(2, "").summary(), "200>phone");
  EXPECT_EQ(call.publish(3, point(hamburg)).summary(), "200>phone");
  ASSERT_EQ(call.router.outcomes.size(), 3U);
  const json::Value& empty = call.router.outcomes[1]["locations"].items().at(0);
  const json::Value& later = call.router.outcomes[2]["locations"].items().at(0);
  EXPECT_EQ(empty["requested"].dump() + empty["latitude"].dump(), "truenull");
  EXPECT_EQ(later["requested"].dump() + later["latitude"].dump() + later["area"].text(), "false53.55north");

  EcscfCall taking(offers_location, "Allow: BYE, PUBLISH\nu: presence\n");
  EXPECT_EQ(taking.publish(2, bavaria).summary(), "PUBLISH>12");
  EXPECT_EQ(taking.router.outcomes.at(1)["locations"].items().at(0)["area"].text(), "south");
}

TEST(CurrentLocation, APublishThatWasOvertakenIsRecordedToo) {
  EcscfCall call(offers_location);
  for (const int cseq : {0, 3, 2, 0, 3, 2, 70}) call.publish(cseq, "");
  EXPECT_EQ(call.router.count(Counter::location_updates), 4U);
  call.router.restart();
  call.publish(70, "");
  EXPECT_EQ(call.router.count(Counter::location_updates), 4U);
}

TEST(CurrentLocation, ThePsapsCseqNumbersStayConsistentAfterOurInfo) {
  EcscfCall call(offers_location);
  const Sent earlier = call.from_psap("INVITE", 10).at(0);
  EXPECT_EQ(call.locate().header("CSeq"), "11 INFO");
  EXPECT_EQ(call.locate().header("CSeq"), "12 INFO");
  EXPECT_EQ(call.router.answer(earlier, 200).at(0).header("CSeq"), "10 INVITE");
  EXPECT_EQ(call.from_psap("ACK", 10).at(0).header("CSeq"), "10 ACK");

  const Sent later = call.from_psap("INVITE", 11).at(0);
  EXPECT_EQ(later.header("CSeq"), "13 INVITE");
  EXPECT_EQ(call.from_psap("PRACK", 12, "RAck: 1 11 INVITE\n").at(0).header("RAck"), "1 13 INVITE");
  EXPECT_EQ(call.router.answer(later, 200).at(0).header("CSeq"), "11 INVITE");

  call.router.restart();
  const Sent bye = call.from_psap("BYE", 13).at(0);
  EXPECT_EQ(bye.header("CSeq"), "15 BYE");
  EXPECT_EQ(call.router.answer(bye, 200).at(0).header("CSeq"), "13 BYE");
}

TEST(CurrentLocation, ACrashRightAfterTheInfoReusesNoNumber) {
  EcscfCall call(offers_location);
  call.router.engine().prepare_to_locate("call-1");
  const auto on_disk = call.router.kept;
  const int ours = std::stoi(call.locate().header("CSeq"));
  call.router.kept = on_disk;
  call.router.restart();
  const int theirs = std::stoi(call.from_psap("INFO", 0).at(0).header("CSeq"));
  EXPECT_GT(theirs, ours);
  EXPECT_GT(std::stoi(call.locate().header("CSeq")), theirs);
}

}  // namespace
}  // namespace sos::test
