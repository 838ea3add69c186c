// A call's session when a PCRF fails, answers late, or has a second copy of it.
#include "tests/dataplane/engine/pcscf/policy_fixture.h"

namespace sos::test {
namespace {

TEST_F(PolicySession, OneThatHasLeftItsPcrfIsClosedThereAndCannotEndTheCall) {
  dial();
  respond(200);
  router.policy_answer({.step = PolicyStep::stranded});
  const std::string kinds = asked();
  ASSERT_TRUE(kinds == "open update open close" || kinds == "open update close open") << kinds;
  const bool closes_last = kinds.ends_with("close");
  EXPECT_EQ(request(closes_last ? 3 : 2).session, request(0).session);
  EXPECT_NE(request(closes_last ? 2 : 3).session, request(0).session);
  const output::PolicyEvent abort{.step = PolicyStep::abort, .session = request(0).session};
  router.engine(owner_of(abort.session.affinity, 3)).on_policy_event(abort, router.now());
  EXPECT_EQ(router.count(Counter::policy_calls_released), 0U);
}

TEST_F(PolicySession, IsClosedOnceThePcrfIsBackAndAbandonedOnlyAfterMinutes) {
  set_up();
  router.answer(router.receive(in_dialog(invite, answer, "BYE")).at(0), 200);
  router.wait(9min);
  EXPECT_EQ(sessions(), 1U);
  EXPECT_EQ(latest().kind, output::PolicyRequest::Kind::close);
  router.wait(10min);
  EXPECT_EQ(router.count(Counter::policy_sessions_abandoned), 1U);
  EXPECT_EQ(router.session_records.back()["session"].text(), "abandoned");
}

TEST_F(PolicySession, IsOpenedAgainIfThePcrfHasLostIt) {
  dial();
  respond(200);
  router.policy_answer({.step = PolicyStep::gone});
  router.wait(1s);
  EXPECT_EQ(asked(), "open update open");
  EXPECT_EQ(latest().answer, sdp_at("10.60.0.61"));
}

TEST_F(PolicySession, OneThatASecondPcrfOpensLateIsClosedThere) {
  set_up();
  const output::PolicyEvent late{.step = PolicyStep::accepted, .serial = request(0).serial, .handle = "slow"};
  router.policy_news(late);
  EXPECT_EQ(asked(), "close");
  EXPECT_EQ(latest().handle, "slow");
  accept();
  EXPECT_EQ(asked(), "update");
  EXPECT_EQ(latest().handle, "pcrf");
  EXPECT_EQ(sessions(), 1U);
  EXPECT_EQ(router.count(Counter::policy_messages_ignored), 1U);
}

TEST_F(PolicySession, TheCloseOfASurplusOneIsRepeatedAlsoAcrossARestartAndThenCounted) {
  set_up();
  router.policy_news({.step = PolicyStep::accepted, .serial = request(0).serial, .handle = "slow"});
  EXPECT_EQ(asked(), "close");
  router.policy_answer({.step = PolicyStep::unreachable});
  router.wait(1s);
  EXPECT_EQ(asked(), "close");
  router.restart();
  const std::string kinds = asked();
  ASSERT_TRUE(kinds == "update close" || kinds == "close update") << kinds;
  const output::PolicyRequest& close = request(seen - (kinds.ends_with("close") ? 1 : 2));
  EXPECT_TRUE(close.handle == "slow" && close.session == request(0).session);
  router.policy_news({.step = PolicyStep::rejected, .serial = close.serial});
  router.wait(0s);
  EXPECT_EQ(router.count(Counter::policy_sessions_abandoned), 1U);
  EXPECT_EQ(sessions(), 1U);
}

TEST_F(PolicySession, ASurplusOneIsNotClosedOnceTheCallUsesIt) {
  set_up();
  const output::PolicyEvent late{.step = PolicyStep::accepted, .serial = request(0).serial, .handle = "slow"};
  router.policy_news(late);
  EXPECT_EQ(asked(), "close");
  Request update = toward_phone(forwarded, "UPDATE");
  update.headers += has_sdp;
  update.body = sdp_at("10.60.0.62");
  router.answer(router.receive(update, flow("10.60.0.61")).at(0), 200, has_sdp, invite.body);
  router.policy_answer({.step = PolicyStep::gone});
  router.policy_news(late);
  router.wait(1min);
  EXPECT_EQ(asked().find("close"), std::string::npos);
  EXPECT_EQ(sessions(), 1U);
}

TEST_F(PolicySession, OneThatAnOlderRequestHasOpenedGetsTheMediaAtOnce) {
  router.receive(invite);
  forwarded = router.policy_answer({.step = PolicyStep::unanswered}).at(0);
  respond(200);
  ASSERT_EQ(asked(), "open open");
  router.policy_news({.step = PolicyStep::accepted, .serial = request(0).serial, .handle = "slow"});
  EXPECT_EQ(asked(), "update");
  EXPECT_TRUE(latest().handle == "slow" && latest().answer == sdp_at("10.60.0.61"));
}

TEST_F(PolicySession, OneThatIsAcceptedAfterARejectionGetsTheMediaAndIsRecorded) {
  router.receive(invite);
  forwarded = router.policy_answer({.step = PolicyStep::rejected}).at(0);
  respond(200);
  router.policy_answer({.step = PolicyStep::rejected});
  router.policy_news({.step = PolicyStep::accepted,
                      .serial = request(0).serial,
                      .handle = "slow",
                      .identity = {.imsi = "262011234567890"}});
  EXPECT_EQ(asked(), "open open update");
  EXPECT_EQ(router.session_records.back()["session"].text(), "open");
  EXPECT_EQ(router.session_records.back()["imsi"].text(), "262011234567890");
}

TEST_F(PolicySession, OneThatExistedAlreadyGetsTheMedia) {
  router.receive(invite);
  forwarded = router.policy_answer({.step = PolicyStep::unanswered}).at(0);
  respond(200);
  router.policy_answer({.step = PolicyStep::accepted, .existed = true});
  EXPECT_EQ(asked(), "open open update");
  EXPECT_EQ(latest().answer, sdp_at("10.60.0.61"));
}

TEST_F(PolicySession, AServerThatHasOnlyACopyCanNeitherFailNorEndTheCall) {
  router.receive(invite);
  forwarded = router.policy_answer({.step = PolicyStep::accepted, .may_have_copies = true}).at(0);
  EXPECT_EQ(router.policy_news({.step = PolicyStep::allocation_failed, .sender = "pcrf2"}).summary(), "");
  respond(200);
  router.restart();
  EXPECT_EQ(asked(), "open update update");
  accept();
  EXPECT_EQ(router.policy_news({.step = PolicyStep::abort, .sender = "pcrf2"}).summary(), "");
  EXPECT_EQ(asked(), "update close");
  EXPECT_EQ(latest().handle, "pcrf2");
  EXPECT_EQ(router.policy_news({.step = PolicyStep::abort, .sender = "PCRF.example.net."}).summary(),
            "BYE>61 BYE>phone");
}

TEST_F(PolicySession, OnN5ACopyIsKnownByItsUrl) {
  router.policy_control.rx.reset();
  router.policy_control.n5.emplace();
  router.restart();
  router.receive(invite);
  forwarded = router.policy_answer({.step = PolicyStep::unanswered}).at(0);
  respond(200);
  router.policy_news({.step = PolicyStep::accepted, .serial = latest().serial, .handle = "http://pcf/s/12"});
  for (const char* copy : {"http://pcf/s/2", "http://other-pcf/s/12", "2"})
    EXPECT_EQ(router.policy_news({.step = PolicyStep::abort, .sender = copy}).summary(), "") << copy;
  EXPECT_EQ(router.policy_news({.step = PolicyStep::abort, .sender = "/s/12"}).summary(), "BYE>61 BYE>phone");
}

TEST_F(PolicySession, OneThatWasOpenedOnlyOnceMayBeAbortedUnderAnyName) {
  set_up();
  EXPECT_EQ(router.policy_news({.step = PolicyStep::abort, .sender = "standby"}).summary(),
            "BYE>61 BYE>phone");
}

}  // namespace
}  // namespace sos::test
