// In this harness every message first arrives at worker 0. 10.45.0.6 belongs to worker 1 of 2.
#include <gtest/gtest.h>

#include "tests/harness/router.h"

namespace sos::test {
namespace {

class TwoWorkers : public testing::Test {
 protected:
  // Returns the BYE of a call that has been answered and acknowledged.
  Request bye_of_a_call(const Flow& from) {
    const Request invite = router.new_call();
    Request request =
        invite.ack_for(router.answer(router.receive(invite, from).only("INVITE").at(0), 200).at(0));
    router.receive(request, from);
    request.method = "BYE";
    return request;
  }
  size_t likely_owner(const std::string& bytes, const Flow& from) {
    const bool is_handed_over = router.engine(0).hand_over_unparsed(bytes, from);
    router.receive("\r\n");  // lets the other worker take it
    return is_handed_over ? 1 : 0;
  }

  Router router{"{}", {64, 4, 64}, 2};
  const Flow phone = flow("10.45.0.6");
};

TEST_F(TwoWorkers, AResponseFromTheCoreNamesItsWorkerBeforeItIsParsed) {
  for (const char* address : {"10.45.0.6", "10.45.0.7", "10.45.1.6", "10.45.1.7"}) {
    const Sent sent = router.receive(router.new_call(), flow(address)).at(0);
    EXPECT_EQ(likely_owner(response_to(sent, 180), sent.flow), owner_of(flow(address).remote.address, 2));
  }
  const Sent sent = router.receive(router.new_call(), phone).at(0);
  const std::string response = response_to(sent, 180);
  EXPECT_EQ(likely_owner(response, sent.flow), 1U);
  EXPECT_EQ(likely_owner(response, phone), 0U) << "a phone must not choose a worker";
  for (size_t size = 0; size < response.find("sr1.") + 20; ++size)
    EXPECT_EQ(likely_owner(response.substr(0, size), sent.flow), 0U);
}

TEST_F(TwoWorkers, OnlyTheCSeqSaysThatAResponseIsForABye) {
  Request update = bye_of_a_call(phone);
  update.method = "UPDATE";
  const Sent sent = router.receive(update, phone).at(0);
  EXPECT_EQ(likely_owner(response_to(sent, 200, "Allow: INVITE, BYE\n"), sent.flow), 1U);
}

TEST_F(TwoWorkers, TheResponseToAByeWithoutATransactionIsPassedOnWhereItArrives) {
  const Sent bye = router.receive(bye_of_a_call(phone), phone).at(0);
  router.handed_over.clear();
  EXPECT_EQ(likely_owner(response_to(bye, 200), bye.flow), 0U);
  EXPECT_EQ(router.answer(bye, 200).at(0).flow, phone);
  EXPECT_TRUE(router.handed_over.empty());
}

TEST_F(TwoWorkers, TheResponseToAByeThatFellBackFromTcpEndsItsTransaction) {
  Request large = bye_of_a_call(phone);
  large.headers += "Reason: SIP;text=" + std::string(1400, 'x') + "\n";
  router.open_connection("10.60.0.11");
  const Sent over_tcp = router.receive(large, phone).at(0);
  ASSERT_TRUE(over_tcp.flow.is_stream());
  const Sent over_udp = router.unreachable(over_tcp.flow).only("BYE").at(0);
  EXPECT_EQ(router.answer(over_udp, 200).at(0).flow, phone);
  EXPECT_EQ(router.wait(40s).summary(), "");
}

}  // namespace
}  // namespace sos::test
