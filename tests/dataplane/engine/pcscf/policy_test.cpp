// What a call gets from its session at the PCRF, and how each of the two ends the other.
#include "tests/dataplane/engine/pcscf/policy_fixture.h"

namespace sos::test {
namespace {

TEST_F(PolicySession, AnAnonymousCallerGetsTheNetworksNumberAndCell) {
  invite.uri = "urn:service:sos.fire";
  invite.headers += "P-Preferred-Identity: <tel:+1555>\n";
  EXPECT_EQ(router.receive(invite).summary(), "100>phone");
  EXPECT_TRUE(latest().wants_identities && latest().wants_cell);
  EXPECT_EQ(latest().service, "urn:service:sos.fire");
  EXPECT_EQ(latest().offer, invite.body);
  EXPECT_EQ(accept({.number = "4915550100123", .imsi = "262011234567890"}, true).summary(), "");
  forwarded = router.policy_news({.identity = {.cell = true_cell}}).at(0);
  EXPECT_EQ(forwarded.all("P-Asserted-Identity"), Texts{"<tel:+4915550100123>"});
  EXPECT_FALSE(forwarded.contains("+1555"));
  ASSERT_EQ(forwarded.all("P-Access-Network-Info").size(), 2U);
  EXPECT_EQ(forwarded.header("P-Access-Network-Info"),
            std::string("3GPP-E-UTRAN;utran-cell-id-3gpp=") + true_cell + ";network-provided");
  EXPECT_EQ(forwarded.header("P-Charging-Vector"), "icid-value=" + std::string(latest().icid));
  EXPECT_EQ(router.answer(forwarded, 503).at(1).header("P-Asserted-Identity"), "<tel:+4915550100123>");
}

TEST_F(PolicySession, TextFromTheNetworkIsNoHeader) {
  router.receive(invite);
  const Sent sent = accept({.number = "49>\r\nX: y", .cell = "26201\r\nX: 000001"}).at(0);
  EXPECT_FALSE(sent.contains("X: ") || sent.contains("P-Asserted"));
}

TEST_F(PolicySession, NoInviteWaitsLongerThanWaitMs) {
  router.receive(invite);
  EXPECT_EQ(router.wait(150ms).timeline(), "150:INVITE>11");
  router.receive(router.new_call());
  accept({.number = "4930"}, true);  // the cell never comes
  const Output later = router.wait(150ms).only("INVITE");
  EXPECT_EQ(later.back().header("P-Asserted-Identity"), "<tel:+4930>");
  EXPECT_EQ(router.count(Counter::policy_waits_expired), 2U);
}

TEST_F(PolicySession, ARegisteredCallerDoesNotWaitAndItsCellJoinsTheNextRequest) {
  router.register_phone();
  forwarded = router.receive(invite).at(0);
  EXPECT_EQ(forwarded.uri(), "urn:service:sos");
  EXPECT_FALSE(latest().wants_identities);
  accept({.cell = true_cell});
  answer = respond(200).at(0);
  EXPECT_EQ(router.session_records.back()["cell"].text(), "262-01-0001-0000A01");
  Request info = in_dialog(invite, answer, "INFO");
  EXPECT_TRUE(router.receive(info).at(0).contains("network-provided"));
  info.branch += "next";
  EXPECT_FALSE(router.receive(info).at(0).contains("network-provided"));
}

TEST_F(PolicySession, NoErrorAndNoSilenceFailsACall) {
  for (const PolicyStep step :
       {PolicyStep::rejected, PolicyStep::gone, PolicyStep::unreachable, PolicyStep::unanswered}) {
    router.receive(router.new_call());
    const Output sent = router.policy_answer({.step = step});
    ASSERT_EQ(sent.summary(), "INVITE>11");
    EXPECT_EQ(router.answer(sent[0], 200).summary(), "200>phone");
  }
}

TEST_F(PolicySession, EndsWithAByeThatCrossesThe200) {
  dial();
  const Sent bye = router.receive(in_dialog(invite, router.answer(forwarded, 180).at(0), "BYE")).at(0);
  router.answer(forwarded, 200);
  router.answer(bye, 200);
  EXPECT_EQ(asked(), "open close");
}

TEST_F(PolicySession, EndsSoonIfThe200FollowsAnAcceptedBye) {
  dial();
  router.answer(router.receive(in_dialog(invite, router.answer(forwarded, 180).at(0), "BYE")).at(0), 200);
  router.answer(forwarded, 200);
  router.answer(router.receive(toward_phone(forwarded, "INFO"), flow("10.60.0.61")).at(0), 481);
  router.wait(33s);
  EXPECT_EQ(asked(), "open close");
}

// The caller ends one of two forks, whose 200 crosses its BYE. Each letter is a step: the BYE is (r)epeated
// or (a)ccepted, the (d)ropped fork answers, the (k)ept one answers.
TEST_F(PolicySession, StaysWithTheForkThatAnswersAfterOneThatWasHungUp) {
  for (const std::string order : {"adk", "dak", "dka", "drak", "da"}) {
    invite.call_id = order;
    dial();
    const auto dropped = [&](int status) {
      return router.receive(replaced(response_to(forwarded, status), "tag=far", "tag=drop"), forwarded.flow);
    };
    router.answer(forwarded, 180);
    const Request bye = in_dialog(invite, dropped(180).at(0), "BYE");
    const Sent passed = router.receive(bye).at(0);
    for (const char step : order) {
      if (step == 'r') router.receive(bye);
      if (step == 'a') router.answer(passed, 200);
      if (step == 'd') dropped(200);
      if (step == 'k') router.answer(forwarded, 200);
    }
    router.wait(1min);
    EXPECT_EQ(asked().find("close") == std::string::npos, order != "da") << order;
  }
}

TEST_F(PolicySession, EndsWithADialogThatThePhoneHasForgotten) {
  set_up();
  router.answer(router.receive(toward_phone(forwarded, "UPDATE"), flow("10.60.0.61")).at(0), 481);
  router.wait(32s);
  EXPECT_EQ(asked(), "close");
  router.policy_answer({.step = PolicyStep::rejected});
  router.wait(0s);
  EXPECT_EQ(router.session_records.back()["session"].text(), "abandoned");
}

TEST_F(PolicySession, ACallbackThatIsAnsweredAfterAnAbortGetsANewOne) {
  const Request callback = along_path(router.register_phone(), "Priority: psap-callback\n");
  const Sent called = router.receive(callback, flow("10.60.0.30")).at(0);
  accept();
  router.policy_news({.step = PolicyStep::abort});
  EXPECT_EQ(asked(), "open close");
  accept();
  router.answer(called, 200);
  EXPECT_EQ(asked(), "open");
}

TEST_F(PolicySession, ARefusalRedirectsAPhoneThatDialledANumber) {
  router.receive(invite);
  EXPECT_EQ(router.policy_answer({.step = PolicyStep::refused}).summary(), "380>phone");
  EXPECT_EQ(asked(), "open");
  EXPECT_EQ(router.session_records.back()["bearer"].text(), "refused");
  EXPECT_EQ(sessions(), 0U);

  router.receive(router.new_call("urn:service:sos"));
  EXPECT_EQ(router.policy_answer({.step = PolicyStep::refused}).summary(), "INVITE>11");
}

TEST_F(PolicySession, SoDoesAFailedAllocationOfTheVoiceBeforeTheAnswer) {
  invite.body += "m=video 4002 RTP/AVP 99\r\n";
  dial();
  respond(183);
  accept();
  EXPECT_EQ(router.policy_news({.step = PolicyStep::allocation_failed, .media = 2}).summary(), "");
  EXPECT_EQ(router.policy_news({.step = PolicyStep::allocation_failed, .media = 1}).summary(),
            "380>phone CANCEL>11");
  EXPECT_EQ(asked(), "open update close");
}

TEST_F(PolicySession, NothingButAnAbortEndsAnAnsweredCall) {
  set_up();
  for (const PolicyStep step :
       {PolicyStep::allocation_failed, PolicyStep::bearer_lost, PolicyStep::bearer_released})
    EXPECT_EQ(router.policy_news({.step = step}).summary(), "");
  router.restart();
  asked();
  accept();
  const Output byes = router.policy_news({.step = PolicyStep::abort});
  ASSERT_EQ(byes.summary(), "BYE>61 BYE>phone");
  EXPECT_EQ(byes[0].uri() + byes[0].header("To") + byes[0].header("CSeq"),
            "sip:psap@10.60.0.61" + answer.header("To") + "2 BYE");
  EXPECT_EQ(byes[1].uri() + byes[1].header("To"), "sip:phone@10.45.0.7" + invite.from);
  for (const Sent& bye : byes) EXPECT_EQ(router.answer(bye, 200).summary(), "");
  EXPECT_EQ(asked(), "close");
  accept();
  EXPECT_EQ(router.wait(40s).summary(), "");
  EXPECT_EQ(sessions(), 0U);
}

TEST_F(PolicySession, ACallGoesOnWithoutAnOverloadedServer) {
  set_up();
  EXPECT_EQ(router.policy_news({.step = PolicyStep::abort_only}).summary(), "");
  EXPECT_EQ(asked(), "close");
  EXPECT_EQ(router.receive(in_dialog(invite, answer, "INFO")).summary(), "INFO>61");
}

TEST_F(PolicySession, EndsWithAByeThatIsNotRefused) {
  set_up();
  Request bye = in_dialog(invite, answer, "BYE");
  router.answer(router.receive(bye).at(0), 401);
  router.wait(1min);
  EXPECT_EQ(asked(), "");
  bye.branch += "again";
  router.answer(router.receive(bye).at(0), 200);
  EXPECT_EQ(asked(), "close");
  EXPECT_EQ(latest().handle, "pcrf");
  accept();
  router.wait(0s);
  EXPECT_EQ(router.session_records.back()["session"].text(), "closed");
  EXPECT_EQ(sessions(), 0U);
}

TEST_F(PolicySession, EndsWithAByeThatGetsNoResponseAlsoAcrossARestart) {
  set_up();
  router.receive(toward_phone(forwarded, "BYE"), flow("10.60.0.61"));
  router.crash(33s);
  EXPECT_EQ(asked(), "close");
}

TEST_F(PolicySession, EndsWhenItsCallFailsOrExpires) {
  dial();
  router.answer(forwarded, 486);
  EXPECT_EQ(asked(), "open close");
  accept();
  invite = router.new_call();
  dial();
  respond(200);
  router.configure(
      R"({"pools": {"ecscf": {"probe_interval_ms": 3600000, "members": [{"uri": "sip:10.60.0.11"}]},
      "core": {"kind": "core", "probe_interval_ms": 3600000, "members": [{"uri": "sip:10.60.0.20"}]}}})");
  router.wait(12h + 1s);
  EXPECT_EQ(asked(), "open close");
}

TEST_F(PolicySession, OutlastsASecondCopyOfItsInvite) {
  dial();
  Request copy = invite;
  copy.branch += "copy";
  router.receive(copy);
  router.answer(accept().at(0), 486);
  EXPECT_EQ(asked(), "open open close");
  EXPECT_EQ(latest().session, request(1).session);
  respond(200);
  EXPECT_EQ(asked(), "update");
}

TEST_F(PolicySession, MovesWithAPhoneThatGetsANewAddress) {
  set_up();
  Request moved = in_dialog(invite, answer, "UPDATE");
  moved.headers += "Contact: <sip:phone@10.45.0.8>\n";
  router.receive(moved, flow("10.45.0.8"));
  EXPECT_EQ(asked(), "open close");
  EXPECT_EQ(request(2).phone.to_string() + " " + request(3).phone.to_string(), "10.45.0.8 10.45.0.7");
}

TEST_F(PolicySession, ACallbackHasOneAndAnOrdinaryCallNone) {
  const Sent registered = router.register_phone();
  router.receive(along_path(registered), flow("10.60.0.30"));
  router.receive(router.new_call("tel:+4930123"));
  EXPECT_EQ(asked(), "");
  Request callback = along_path(registered, std::string(has_sdp) + "Priority: psap-callback\n");
  callback.call_id += "back";
  callback.body = sdp_at("10.60.0.61");
  const Sent called = router.receive(callback, flow("10.60.0.30")).at(0);
  EXPECT_TRUE(latest().service.empty() && !latest().phone_offered);
  accept();
  router.answer(called, 486);
  EXPECT_EQ(asked(), "open close");
}

TEST_F(PolicySession, AFullTableCostsNoCall) {
  router.register_phone();
  for (int call = 0; call < 20; ++call)
    EXPECT_EQ(router.receive(router.new_call()).summary(), "INVITE>11 100>phone");
  EXPECT_EQ(router.count(Counter::policy_sessions_refused), 4U);
}

TEST_F(PolicySession, ACallbackKeepsItsOwnWhileItRingsAcrossARestart) {
  const Request callback = along_path(router.register_phone(), "Priority: psap-callback\n");
  const Sent called = router.receive(callback, flow("10.60.0.30")).at(0);
  accept();
  router.answer(called, 180);
  router.restart();
  EXPECT_EQ(asked(), "open update");
  accept();
  router.wait(1min);
  EXPECT_EQ(asked(), "");
}

TEST_F(PolicySession, TheResponseToTheByeOfAPhoneThatHasMovedFindsIt) {
  set_up();
  const Flow moved = flow("10.45.1.8");
  router.receive(in_dialog(invite, answer, "UPDATE"), moved);
  ASSERT_EQ(asked(), "open close");
  router.engine(owner_of(request(2).session.affinity, 3))
      .on_policy_event({.step = PolicyStep::accepted,
                        .serial = request(2).serial,
                        .session = request(2).session,
                        .handle = "pcrf"},
                       router.now());
  Request bye = in_dialog(invite, answer, "BYE");
  router.answer(router.receive(bye, moved).at(0), 407);
  EXPECT_EQ(router.receive(in_dialog(invite, answer, "INFO"), moved).summary(), "INFO>61");
  bye.branch += "-again";
  router.answer(router.receive(bye, moved).at(0), 200);
  EXPECT_EQ(asked(), "close");
  EXPECT_EQ(latest().session, request(2).session);
}

TEST_F(PolicySession, AnAbortEndsTheForkThatThePhoneHasKept) {
  set_up();
  router.receive(replaced(response_to(forwarded, 200, "Contact: <sip:10.60.0.62>\n"), "tag=far", "tag=b"),
                 forwarded.flow);
  router.answer(router.receive(in_dialog(invite, answer, "BYE")).at(0), 200);
  const Output byes = router.policy_news({.step = PolicyStep::abort}).only("BYE");
  ASSERT_EQ(byes.summary(), "BYE>62 BYE>phone");
  EXPECT_TRUE(byes[0].header("To").ends_with("tag=b") && byes[1].header("From").ends_with("tag=b"));
}

TEST_F(PolicySession, ANumberOfZerosIsNone) {
  router.receive(invite);
  EXPECT_FALSE(accept({.number = "000000000000000"}).at(0).contains("P-Asserted-Identity"));
}

TEST_F(PolicySession, AnAbortsByeGoesToTheContactOfThePhonesLatest200) {
  set_up();
  router.answer(router.receive(toward_phone(forwarded, "UPDATE"), flow("10.60.0.61")).at(0), 200,
                "Contact: <sip:new@10.45.0.7>\n");
  router.restart();
  EXPECT_EQ(router.policy_news({.step = PolicyStep::abort}).only("BYE").at(1).uri(), "sip:new@10.45.0.7");
}

TEST_F(PolicySession, EndsSoonAfterA503ToThePhonesByeAlsoAcrossARestart) {
  set_up();
  router.answer(router.receive(in_dialog(invite, answer, "BYE")).at(0), 503);
  router.crash(33s);
  EXPECT_EQ(asked(), "close");
}

TEST_F(PolicySession, OutlastsA503ToAByeIfARequestFollows) {
  set_up();
  router.answer(router.receive(in_dialog(invite, answer, "BYE")).at(0), 503);
  router.receive(toward_phone(forwarded, "INFO"), flow("10.60.0.61"));
  router.wait(61min);
  EXPECT_EQ(asked(), "");
}

TEST_F(PolicySession, EndsAnHourAfterThePhoneHasAnsweredAByeWith500) {
  set_up();
  router.answer(router.receive(toward_phone(forwarded, "BYE"), flow("10.60.0.61")).at(0), 500);
  router.wait(59min);
  EXPECT_EQ(asked(), "");
  router.wait(61s);
  EXPECT_EQ(asked(), "close");
}

}  // namespace
}  // namespace sos::test
