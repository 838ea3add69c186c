#include "dataplane/workers/overload/admission.h"
#include "tests/harness/router.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

using overload::Admission;

Request registration(int number, const std::string& contact = "<sip:alice@10.45.0.7>") {
  const std::string id = "r" + std::to_string(number);
  return {.method = "REGISTER",
          .uri = "sip:ims.example.net",
          .headers = "Contact: " + contact + "\n",
          .call_id = id,
          .branch = "z9hG4bK-" + id};
}

Flow phone_number(int number) {
  return flow("10.45." + std::to_string(1 + number / 250 % 250) + "." + std::to_string(1 + number % 250));
}

// The harness also checks, in every test, that what the engine treats as an emergency was triaged as one.
TEST(Triage, SortsEachKindOfMessage) {
  Router router;
  const auto from_phone = [&](const Request& request) {
    return router.engine().triage(request.text(), flow("10.45.0.7"));
  };
  const auto from_core = [&](const std::string& text) {
    return router.engine().triage(text, flow("10.60.0.11"));
  };
  for (const char* uri : {"tel:112", "urn:service:sos.fire", "sip:urn:service:sos", "sip:1-1%32@x", "tel:999",
                          "sip:notruf@example.net"})
    EXPECT_EQ(from_phone({.uri = uri}), Urgency::emergency) << uri;
  for (const char* uri : {"tel:1120", "tel:+4915550100123", "sip:sos@example.net", "urn:service:test.sos"})
    EXPECT_EQ(from_phone({.uri = uri}), Urgency::fresh) << uri;
  EXPECT_EQ(from_phone(registration(1, "<sip:a@10.45.0.7;SOS>")), Urgency::emergency);
  EXPECT_EQ(from_phone(registration(1, "<sip:sos@10.45.0.7;sosumi>")), Urgency::fresh);
  EXPECT_EQ(from_phone({.method = "CANCEL", .uri = "tel:555"}), Urgency::ongoing);

  for (const auto& [uri, urgency] :
       {std::pair{"tel:112", Urgency::emergency}, {"tel:555", Urgency::ongoing}}) {
    const Request invite = router.new_call(uri);
    const Sent forwarded = router.receive(invite).at(0);
    EXPECT_EQ(from_core(response_to(forwarded, 200)), urgency);
    EXPECT_EQ(from_phone(in_dialog(invite, router.answer(forwarded, 200).at(0), "BYE")), urgency);
    EXPECT_EQ(from_core(toward_phone(forwarded, "BYE").text()), urgency);
  }
  const Sent registered = router.register_phone();
  EXPECT_EQ(from_core(along_path(registered).text()), Urgency::fresh);
  EXPECT_EQ(from_core(along_path(registered, "Priority: PSAP-Callback\n").text()), Urgency::emergency);
  EXPECT_EQ(from_phone({.uri = "tel:555", .headers = "Priority: psap-callback\n"}), Urgency::fresh);
  router.wait(1s);
  EXPECT_EQ(from_core(response_to(router.probes.at(0), 200)), Urgency::emergency);
}

struct Overload : testing::Test {
  void offer(const Request& request, const Flow& from) {
    admission.offer(request.text(), from, router.now(), true);
  }
  Output serve(size_t limit) {
    admission.serve(limit, router.now());
    return router.wait(0s);
  }

  Router router{"{}", {4096, 16, 64}};
  Counters counters;
  Admission admission{router.engine(), 1, counters};
};

TEST_F(Overload, AWorkerThatKeepsUpQueuesNothing) {
  admission.offer(registration(1).text(), phone_number(1), router.now(), false);
  EXPECT_EQ(admission.waiting(), 0);
  EXPECT_EQ(router.wait(0s).summary(), "REGISTER>20");
}

TEST_F(Overload, EmergencyTrafficGoesFirstThenWorkInProgressThenNewRequests) {
  const Sent ordinary = router.receive(router.new_call("tel:555")).at(0);
  offer(registration(1), phone_number(1));
  admission.offer(response_to(ordinary, 180), ordinary.flow, router.now(),
                  false);  // it must not overtake either
  offer(router.new_call(), phone_number(2));
  EXPECT_EQ(serve(1).summary(), "INVITE>11 100>phone");
  EXPECT_EQ(serve(9).summary(), "180>phone REGISTER>20");
}

TEST_F(Overload, AStormGets503WhileThatIsAffordableThenSilenceAndNoEmergencyCallWaits) {
  constexpr int turns = 300, arrivals = 200, capacity = 32;
  size_t forwarded = 0;
  std::set<std::string> delays;
  for (int turn = 0; turn < turns; ++turn) {
    for (int n = turn * arrivals; n < (turn + 1) * arrivals; ++n) offer(registration(n), phone_number(n));
    offer(router.new_call(), flow("10.45.0.7"));
    const Output sent = serve(capacity);
    ASSERT_EQ(sent.only("INVITE").size(), 1);
    forwarded += sent.only("REGISTER").size();
    for (const Sent& refusal : sent.only("503")) delays.insert(refusal.header("Retry-After"));
  }
  const uint64_t refused = router.count(Counter::rejected_overload);
  EXPECT_EQ(forwarded, turns * (capacity - 1));
  EXPECT_GT(refused, 1000);
  EXPECT_LE(refused, turns * capacity / Admission::served_for_each_refusal + 64);
  EXPECT_EQ(forwarded + refused + counters[Counter::dropped_overload_new] + admission.waiting(),
            turns * arrivals);
  EXPECT_GT(delays.size(), 20);
  for (const std::string& delay : delays)
    EXPECT_TRUE(std::stoi(delay) >= 5 && std::stoi(delay) <= 35) << delay;
}

TEST_F(Overload, ANewRequestThatHasWaitedTooLongIsRefusedAndItsAckAbsorbed) {
  const Request invite = router.new_call("tel:555");
  offer(invite, flow("10.45.0.7"));
  offer(router.new_call(), flow("10.45.0.7"));
  router.wait(Admission::max_queue_delay + 1ms);
  const Output sent = serve(9);
  EXPECT_EQ(sent.summary(), "INVITE>11 100>phone 503>phone");
  EXPECT_EQ(router.receive(invite.ack_for(sent.back())).summary(), "");
}

TEST_F(Overload, WhileSheddingAConnectionsNewRequestsGet503AndNothingIsDropped) {
  const Flow tcp = flow("10.45.0.7", Transport::tcp);
  const auto reliable = [&](const Request& request) {
    admission.offer_reliable(request.text(), tcp, router.now());
    return router.wait(0s).summary();
  };
  EXPECT_EQ(reliable(registration(1)), "REGISTER>20");
  while (counters[Counter::dropped_overload_new] == 0) offer(registration(2), phone_number(1));
  router.wait(0s);
  EXPECT_EQ(reliable(registration(3)), "503>phone");
  EXPECT_EQ(reliable(registration(4, "<sip:a@10.45.0.7;sos>")), "REGISTER>20");
  EXPECT_EQ(reliable(router.new_call()), "INVITE>11 100>phone");
  router.wait(Admission::max_queue_delay);
  EXPECT_EQ(reliable(registration(5)), "REGISTER>20");
}

TEST_F(Overload, AFloodOfFalseCallsFromSomeSourcesLeavesRoomForTheOthers) {
  const std::string false_call = router.new_call().text();
  for (int n = 0; n < 40000; ++n) {  // one /64 is one source, whatever addresses it makes up
    const Flow from =
        n % 2 == 0 ? phone_number(n % 40) : flow("[fd45::" + std::to_string(n % 9999 + 1) + "]");
    admission.offer(false_call, from, router.now(), true);
  }
  const uint64_t dropped = counters[Counter::dropped_overload_emergency];
  EXPECT_GT(dropped, 0);
  for (int n = 100; n < 200; ++n) offer(router.new_call(), phone_number(n));
  EXPECT_EQ(counters[Counter::dropped_overload_emergency], dropped);
}

TEST(FullTable, OneSourceCannotTakeAllTransactionsButMayHaveHalfWhileNobodyElseAsks) {
  Router router("{}", {256, 4, 64});
  for (int n = 0; n < 1000; ++n) ASSERT_EQ(router.receive(router.new_call()).only("INVITE").size(), 1);
  EXPECT_NEAR(static_cast<double>(router.count(Counter::emergency_stateless)), 1000 - 128, 2);
  for (int n = 0; n < 100; ++n)
    ASSERT_EQ(router.receive(router.new_call(), phone_number(n)).summary(), "INVITE>11 100>phone");
  router.wait(100s);
  EXPECT_EQ(router.receive(router.new_call()).summary(), "INVITE>11 100>phone");
}

TEST_F(Overload, AnOrdinaryRequestThatOnlyLooksUrgentWaitsWithItsKindAndItsSourceIsCharged) {
  const std::string claim = "Subject: sr1.AQ\n";
  offer(router.new_call("tel:555", claim), phone_number(1));
  EXPECT_EQ(serve(1).summary(), "");
  EXPECT_EQ(counters[Counter::false_urgency_claims], 1U);

  // Its next claim does not get ahead of an emergency call, but its own emergency call is not held back.
  offer(router.new_call("tel:555", claim), phone_number(1));
  offer(router.new_call("tel:112"), phone_number(2));
  offer(router.new_call("tel:112"), phone_number(1));
  EXPECT_EQ(serve(2).only("INVITE").summary(), "INVITE>11 INVITE>11");
  router.wait(Admission::max_queue_delay + 1ms);
  EXPECT_EQ(serve(10).only("503").size(), 2U);
  EXPECT_EQ(admission.waiting(), 0U);
}

TEST_F(Overload, EmergencyMessagesDoNotPileUpWhenEachPollBringsAWholeReceiveQueue) {
  for (int turn = 0; turn < 5; ++turn) {
    for (int n = 0; n < 1900; ++n) offer(registration(n), phone_number(n));
    for (int n = 0; n < 148; ++n) offer(router.new_call(), phone_number(n));
    EXPECT_EQ(serve(admission.due_now(32)).only("INVITE").size(), 148U);
  }
}

TEST_F(Overload, AWorkerIsSwampedOnlyWhileManyNewRequestsWait) {
  for (int n = 0; n < static_cast<int>(Admission::long_backlog); ++n) {
    ASSERT_FALSE(admission.is_swamped(router.now()));
    offer(registration(n), phone_number(n));
  }
  EXPECT_TRUE(admission.is_swamped(router.now()));
  serve(Admission::long_backlog);
  EXPECT_FALSE(admission.is_swamped(router.now()));
}

}  // namespace
}  // namespace sos::test
