// A call whose phone has moved to another address is served as well as one that has stayed.
#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test::new_address {
namespace {

// The parameter is the number of workers. Of two or three, the addresses belong to different ones.
class NewAddress : public testing::TestWithParam<size_t> {
 protected:
  static Flow at(const std::string& place, Transport transport = Transport::tcp) {
    return flow(place, transport);
  }
  void register_at(const std::string& place, const std::string& user = "alice") {
    const std::string host = place.substr(0, place.find(':'));
    router.register_phone({.user = "sip:" + user + "@ims.mnc001.mcc262.3gppnetwork.org",
                           .contact = "<sip:" + user + "@" + host + ":5060>",
                           .from = at(place),
                           .via = "SIP/2.0/TCP " + host + ":5060"});
  }
  void establish(const Flow& from) {
    forwarded = router.receive(invite, from).at(0);
    answer = router.answer(forwarded, 200).at(0);
    router.receive(invite.ack_for(answer), from);
  }
  Request from_new_address(const std::string& method) const {
    Request request = in_dialog(invite, answer, method);
    request.via = "SIP/2.0/TCP 10.45.0.6:5060";
    return request;
  }
  void move_to(const Flow& to) { router.answer(router.receive(from_new_address("UPDATE"), to).at(0), 200); }
  Output hang_up_in_core() { return router.receive(toward_phone(forwarded, "BYE"), forwarded.flow); }

  Router router{"{}", {64, 4, 64}, GetParam()};
  Request invite{.via = "SIP/2.0/TCP 10.45.0.7:5060"};
  const Flow home = at("10.45.0.7:41000"), away = at("10.45.0.6:41000");
  Sent forwarded, answer;
};
INSTANTIATE_TEST_SUITE_P(Workers, NewAddress, testing::Values(1, 2, 3));

TEST_P(NewAddress, ARequestFromAConnectionIsRepeatedOverUdpUntilItsResponse) {
  ASSERT_EQ(owner_of(home.remote.address, GetParam()) == owner_of(away.remote.address, GetParam()),
            GetParam() == 1);
  establish(home);
  for (const char* method : {"INVITE", "BYE"}) {
    const Sent sent = router.receive(from_new_address(method), away).only(method).at(0);
    EXPECT_EQ(router.wait(1s).only(method).size(), 1U) << method;
    EXPECT_EQ(router.answer(sent, 200).at(0).flow, away);
    EXPECT_EQ(router.wait(40s).summary(), "") << method;
  }
}

TEST_P(NewAddress, AReInviteIsCancelledAndItsFailureAcknowledged) {
  establish(home);
  Request again = from_new_address("INVITE");
  const Sent sent = router.receive(again, away).only("INVITE").at(0);
  router.answer(sent, 180);
  again.method = "CANCEL";  // with the same Route
  const Sent cancel = router.receive(again, away).only("CANCEL").at(0);
  EXPECT_EQ(cancel.header("Via"), sent.header("Via"));
  router.answer(cancel, 200);
  EXPECT_EQ(router.answer(sent, 487).summary(), "ACK>11 487>phone");
  EXPECT_EQ(router.wait(40s).summary(), "");
}

TEST_P(NewAddress, AByeFromAConnectionIsRepeatedToAPhoneOnUdp) {
  establish(home);
  move_to(at("10.45.0.6", Transport::udp));
  const Sent bye = router.receive(toward_phone(forwarded, "BYE"), at("10.60.0.11")).at(0);
  EXPECT_EQ(router.wait(1s).summary(), "BYE>phone");
  EXPECT_EQ(router.answer(bye, 200).at(0).flow, at("10.60.0.11"));
  EXPECT_EQ(router.wait(40s).summary(), "");
}

TEST_P(NewAddress, TheFarEndIsToldIfThePhoneCannotBeReached) {
  establish(home);
  move_to(away);
  EXPECT_EQ(router.unreachable(hang_up_in_core().at(0).flow).summary(), "430>11");
}

TEST_P(NewAddress, TheCallFollowsARegistrationThere) {
  register_at("10.45.0.7:41000");
  establish(home);
  register_at("10.45.0.6:41000");
  move_to(away);
  register_at("10.45.0.6:41001");
  router.close(at("10.45.0.6:41001"));
  register_at("10.45.0.6:41002", "bob");
  register_at("10.45.0.7:41003");
  register_at("10.45.0.6:41004");
  EXPECT_EQ(hang_up_in_core().at(0).flow, at("10.45.0.6:41004"));
}

TEST_P(NewAddress, ItFallsBackOnARegistrationThatWasThereBeforeIt) {
  register_at("10.45.0.7:41001");
  establish(home);
  register_at("10.45.0.6:41001");
  move_to(away);
  router.close(away);
  EXPECT_EQ(router.receive(toward_phone(forwarded, "INFO"), forwarded.flow).at(0).flow,
            at("10.45.0.6:41001"));

  Request back = in_dialog(invite, answer, "UPDATE");
  router.receive(back, home);
  router.close(home);
  EXPECT_EQ(hang_up_in_core().at(0).flow, at("10.45.0.7:41001"));
}

// The call's worker may not hear of the first close, and then falls back on that connection.
TEST_P(NewAddress, ItIsFoundAgainAfterItsRegistrationsConnectionAndItsOwnHaveClosed) {
  register_at("10.45.0.7:41001");
  establish(home);
  register_at("10.45.0.6:41001");
  move_to(away);
  router.close(at("10.45.0.6:41001"));
  router.close(away);
  register_at("10.45.0.6:41002");
  EXPECT_EQ(hang_up_in_core().at(0).flow, at("10.45.0.6:41002"));
}

TEST_P(NewAddress, ARegistrationOnASecondConnectionLeavesItOnItsOwn) {
  register_at("10.45.0.7:41000");
  establish(home);
  move_to(away);
  register_at("10.45.0.6:41001");
  EXPECT_EQ(hang_up_in_core().at(0).flow, away);
}

TEST_P(NewAddress, AnUnregisteredCallerIsNotTakenForAnotherUserWithTheSameVia) {
  invite.from = "<sip:alice@ims.mnc001.mcc262.3gppnetwork.org>;tag=phone";
  establish(at("10.45.0.7", Transport::udp));
  move_to(away);
  router.close(away);
  register_at("10.45.0.6:41001", "bob");
  EXPECT_EQ(hang_up_in_core().at(0).flow, away);
}

TEST_P(NewAddress, ARequestThatThePhoneHasNotAnsweredFollowsIt) {
  establish(home);
  for (const char* method : {"INVITE", "BYE"}) {
    const Flow next = at(method[0] == 'I' ? "10.45.0.6" : "10.45.0.5", Transport::udp);
    router.receive(toward_phone(forwarded, method), at("10.60.0.11"));
    const Output output = router.receive(from_new_address("UPDATE"), next);
    const Sent again = output.only(method).at(0);
    EXPECT_EQ(again.flow, next);
    EXPECT_EQ(router.answer(again, 200).at(0).flow, at("10.60.0.11"));
    for (const Sent& update : output.only("UPDATE")) router.answer(update, 200);
    EXPECT_EQ(router.wait(40s).summary(), "") << method;
  }
}

TEST_P(NewAddress, SoDoTheCancelOfThatRequestAndTheAckOfItsFailure) {
  establish(home);
  Request again = toward_phone(forwarded, "INVITE");
  Sent sent = router.receive(again, forwarded.flow).only("INVITE").at(0);
  router.answer(sent, 100);
  move_to(away);
  again.method = "CANCEL";
  EXPECT_EQ(router.receive(again, forwarded.flow).only("CANCEL").at(0).flow, away);
  sent.flow = at("10.45.0.5:41000");
  EXPECT_EQ(router.receive(in_dialog(invite, answer, "INVITE"), sent.flow).only("CANCEL").at(0).flow,
            sent.flow);
  EXPECT_EQ(router.answer(sent, 487).only("ACK").at(0).flow, sent.flow);
}

TEST_P(NewAddress, BackAtItsFirstAddressItIsNotHeldByARegistrationOnAClosedConnection) {
  register_at("10.45.0.7:41000");
  establish(home);
  move_to(away);
  router.close(home);
  router.receive(in_dialog(invite, answer, "UPDATE"), at("10.45.0.7:41001"));
  router.close(at("10.45.0.7:41001"));
  router.receive(in_dialog(invite, answer, "INFO"), at("10.45.0.7:41002"));
  router.receive(in_dialog(invite, answer, "PUBLISH"),
                 at("10.45.0.7", Transport::udp));  // this moves nothing
  EXPECT_EQ(hang_up_in_core().at(0).flow, at("10.45.0.7:41002"));
}

TEST_P(NewAddress, ItFollowsARegistrationAfterACrash) {
  register_at("10.45.0.7:41000");
  establish(home);
  move_to(away);
  router.crash(1s);
  router.receive("\r\n");  // lets the workers read their notices
  register_at("10.45.0.6:41001");
  EXPECT_EQ(hang_up_in_core().at(0).flow, at("10.45.0.6:41001"));
}

TEST_P(NewAddress, ItNeverFallsBackOnAnotherUserOrTheAddressThatItHasLeft) {
  register_at("10.45.0.7:41000");
  establish(home);
  move_to(away);
  router.close(away);
  register_at("10.45.0.6:41001", "bob");
  EXPECT_EQ(hang_up_in_core().at(0).flow, away);
}

TEST_P(NewAddress, OnlyRegistrationsAtSuchAnAddressPassBetweenWorkers) {
  establish(home);
  move_to(away);
  register_at("10.45.0.5:41000");
  EXPECT_EQ(router.passed_on.size(), 0U);
  register_at("10.45.0.6:41001");
  EXPECT_EQ(router.passed_on.size(), GetParam() == 1 ? 0U : 1U);
}

}  // namespace
}  // namespace sos::test::new_address
