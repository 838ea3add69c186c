// What a new process must still know about a call, as the simulator has shown.
#include <gtest/gtest.h>

#include "tests/harness/virtual_node.h"

namespace sos::test::after_crash {
namespace {

TEST(AfterCrash, ARepeatOfTheFarEndsByeStillFollowsThePhone) {
  Router router;
  const Request invite;
  const Sent forwarded = router.receive(invite).at(0);
  const Sent answer = router.answer(forwarded, 200).at(0);
  const Flow new_port = flow("10.45.0.7:30000");
  router.receive(in_dialog(invite, answer, "UPDATE"), new_port);
  const Request bye = toward_phone(forwarded, "BYE");
  EXPECT_EQ(router.receive(bye, forwarded.flow).at(0).flow, new_port);

  router.crash(1s);
  EXPECT_EQ(router.receive(bye, forwarded.flow).at(0).flow, new_port);
  router.wait(31min);
  EXPECT_EQ(router.engine().calls().size(), 0U);
  EXPECT_TRUE(router.kept.empty());
}

TEST(AfterCrash, ACallThatWasAnsweredJustBeforeItIsSavedAgain) {
  Router router;
  const Request invite;
  const Sent forwarded = router.receive(invite).at(0);
  const Sent answer = router.answer(forwarded, 200).at(0);
  router.kept.clear();  // the state file was not written in time
  router.crash(1s);
  const Flow new_port = flow("10.45.0.7:30000");
  router.receive(in_dialog(invite, answer, "UPDATE"), new_port);

  router.crash(1s);
  EXPECT_EQ(router.receive(toward_phone(forwarded, "BYE"), forwarded.flow).at(0).flow, new_port);
}

TEST(AfterCrash, AQuietCallIsNotBlamedForCrashesThatAreSecondsApart) {
  Router router;
  const Request invite;
  const Sent forwarded = router.receive(invite, flow("10.45.0.7:40000", Transport::tcp)).at(0);
  router.answer(forwarded, 200);  // over TCP it is not repeated, so nothing happens until its deadline
  for (int crashes = 0; crashes < 6; ++crashes) {
    router.crash();
    router.wait(3s);
  }
  router.wait(32s);
  EXPECT_EQ(router.count(Counter::pending_not_resumed), 0U);
  EXPECT_EQ(router.confirmations.size(), 1U);
}

TEST(AfterCrash, ALateAnswerToAnEarlierRegisterDoesNotMoveTheCallBack) {
  const auto connection = [](int port) { return flow("10.45.0.7:" + std::to_string(port), Transport::tcp); };
  const std::string contact = "Contact: <sip:alice@10.45.0.7:5060;sos>;expires=600\n";
  Router router;
  const auto enrol = [&](int port) {
    Request request = router.new_call("sip:ims.example.net", contact);
    request.method = "REGISTER";
    request.to = "<sip:alice@ims.example.net>";
    router.wait(10ms);
    return router.receive(request, connection(port)).at(0);
  };
  router.answer(enrol(40001), 200, contact);
  const Sent forwarded = router.receive(Request{}, connection(40001)).at(0);
  router.crash();
  const Sent slow = enrol(40002);
  router.close(connection(40002));
  router.answer(enrol(40003), 200, contact);
  router.answer(slow, 200, contact);
  EXPECT_EQ(router.answer(forwarded, 200).at(0).flow, connection(40003));
}

// Unlike Router, a VirtualNode forgets the members' health in a restart.
TEST(AfterCrash, ACallMovesOnIfItsMemberDiedWhileWeWereDown) {
  Output sent;
  VirtualNode node(
      {}, {[&](const Sent& each) { sent.push_back(each); }, [](const output::Outcome&) {}, [](uint64_t) {}});
  node.configure("{}");
  node.advance_to(node.now() + 1ms);
  for (const Sent& probe : sent.only("OPTIONS")) node.receive(response_to(probe, 200), probe.flow);
  node.receive(Request{}.text(), flow("10.45.0.7"));
  node.receive(response_to(sent.only("INVITE").at(0), 180), flow("10.60.0.11"));

  node.restart();
  sent.clear();
  node.advance_to(node.now() + 9s);
  ASSERT_FALSE(sent.only("INVITE").empty());
  EXPECT_EQ(sent.only("INVITE").at(0).flow, flow("10.60.0.12"));
}

}  // namespace
}  // namespace sos::test::after_crash
