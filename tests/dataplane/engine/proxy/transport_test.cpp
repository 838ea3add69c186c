// The engine's part in TCP and TLS, and in mixing them with UDP.
#include <gtest/gtest.h>

#include "dataplane/services/streams/send_queue.h"
#include "tests/harness/router.h"

namespace sos::test {
namespace {

constexpr const char* tcp_member =
    R"({"pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11;transport=tcp"}, {"uri": "sips:10.60.0.12", "priority": 2}]}}})";

Flow connection() { return flow("10.45.0.7:41000", Transport::tcp); }
TEST(Streams, EachRecordRouteNamesItsOwnSidesTransportAndNothingIsRepeatedOnAStream) {
  Router router(tcp_member);
  const Sent sent = router.receive(Request{}, flow("[fd45::7]:41000", Transport::tls)).at(0);
  EXPECT_TRUE(sent.header("Via").starts_with("SIP/2.0/TCP 10.60.0.1:5060;"));
  EXPECT_TRUE(sent.all("Record-Route").at(0).ends_with("@10.60.0.1:5060;transport=tcp;lr>"));
  EXPECT_NE(sent.all("Record-Route").at(1).find("@[fd45::1]:5061;transport=tls;lr;rs="), std::string::npos);
  const Output rest = router.wait(40s);
  EXPECT_EQ(rest.timeline(), "500:INVITE>12 3000:380>phone");
  EXPECT_EQ(rest[0].flow, flow("10.60.0.12:5061", Transport::tls));
}

TEST(Streams, WeRetransmitOnBehalfOfAStreamPeerByRfc3261sTimers) {
  Router router;
  router.receive(Request{.method = "MESSAGE", .uri = "tel:555"}, connection());
  const Output repeats = router.wait(40s);
  EXPECT_TRUE(repeats.timeline().starts_with(
      "500:MESSAGE>20 1500:MESSAGE>20 3500:MESSAGE>20 7500:MESSAGE>20 11500:MESSAGE>20"));
  EXPECT_EQ(repeats.only("MESSAGE").size(), repeats.size());  // and no 408
  EXPECT_EQ(router.receive(Request{.uri = "tel:555"}, connection()).summary(), "INVITE>20 100>phone");
  EXPECT_EQ(router.wait(40s).timeline(),
            "40500:INVITE>20 41500:INVITE>20 43500:INVITE>20 47500:INVITE>20 55500:INVITE>20 71500:INVITE>20 "
            "72000:408>phone");
}

TEST(Streams, AFailureFromAStreamPeerIsRepeatedToAUdpPhone) {
  Router router(R"({"pools": {"core": {"members": [{"uri": "sip:10.60.0.20;transport=tcp"}]}}})");
  const Request invite{.uri = "tel:555"};
  const Sent sent = router.receive(invite).at(0);
  EXPECT_EQ(router.receive(invite).summary(), "100>phone");
  EXPECT_EQ(router.answer(sent, 486).summary(), "ACK>20 486>phone");
  EXPECT_EQ(router.wait(500ms).summary(), "486>phone");
}

TEST(Streams, OnePhoneMayUseTcpAndUdpWithinOneDialog) {
  Router router;
  const Sent sent = router.receive(Request{}, connection()).at(0);
  const Sent ok = router.answer(sent, 200).at(0);
  EXPECT_EQ(ok.flow, connection());
  const Sent update = router.receive(in_dialog({}, ok, "UPDATE")).at(0);
  EXPECT_EQ(router.answer(update, 200).at(0).flow, flow("10.45.0.7"));
  EXPECT_EQ(router.receive(toward_phone(sent, "BYE"), sent.flow).at(0).flow, flow("10.45.0.7"));
}

TEST(Streams, AGoneConnectionIsTriedAtTheContactPortAndThenGives430) {
  Router router;
  const Sent sent = router.receive(Request{.via = "SIP/2.0/TCP 10.45.0.7:5080"}, connection()).at(0);
  EXPECT_EQ(router.answer(sent, 200).at(0).reconnect_port, 5080);
  const Sent bye = router.receive(toward_phone(sent, "BYE", "sip:alice@6.6.6.6:5090"), sent.flow).at(0);
  EXPECT_EQ(bye.flow, connection());
  EXPECT_EQ(bye.reconnect_port, 5090);
  EXPECT_EQ(router.unreachable(connection()).summary(), "430>11");
}

TEST(Streams, ARefusalCountsAgainstAMemberThatAsksForTcp) {
  Router router(tcp_member);
  for (int i = 0; i < 3; ++i) router.receive(router.new_call());
  const Output next = router.unreachable(flow("10.60.0.11", Transport::tcp));
  EXPECT_EQ(next.summary(), "INVITE>12 INVITE>12 INVITE>12");
  for (const Sent& second : next) router.answer(second, 180);
  EXPECT_TRUE(router.is_down("10.60.0.11"));
}

TEST(LargeRequest, GoesByTcpOnlyIfAConnectionIsAlreadyOpen) {
  Router router;
  const auto transport_at = [&](const std::string& uri, size_t size) {
    Request invite = router.new_call(uri);
    invite.body = std::string(100, 'x');
    const size_t growth = size - router.receive(invite).at(0).text.size();
    invite.branch.back() = 'x';
    invite.body += std::string(growth, 'x');
    return router.receive(invite).at(0).flow.transport;
  };
  EXPECT_EQ(transport_at("tel:112", 4000), Transport::udp);
  for (const auto& [uri, host] : {std::pair{"tel:112", "10.60.0.11"}, {"tel:555", "10.60.0.20"}}) {
    router.open_connection(host);
    EXPECT_EQ(transport_at(uri, 1300), Transport::udp);
    EXPECT_EQ(transport_at(uri, 1301), Transport::tcp);
  }
}

TEST(LargeRequest, FallsBackToUdpWithoutBlameIfTheConnectionFails) {
  Router router;
  router.open_connection("10.60.0.11");
  for (int i = 0; i < 3; ++i) {
    const Sent sent = router.receive(Request{.body = std::string(2000, 'x'), .cseq = i}).at(0);
    EXPECT_TRUE(sent.header("Via").starts_with("SIP/2.0/TCP") && sent.reconnect_port == 0);
    EXPECT_FALSE(sent.contains("transport=tcp"));
    const Sent again = router.unreachable(sent.flow).at(0);
    EXPECT_TRUE(again.flow == flow("10.60.0.11") && again.header("Via").starts_with("SIP/2.0/UDP"));
  }
  EXPECT_FALSE(router.is_down("10.60.0.11"));
}

TEST(LargeRequest, DoesNotTakeAConnectionThatHasAnsweredNoProbe) {
  Router router;
  router.answers_by_tcp = false;
  router.open_connection("10.60.0.11");
  router.wait(5s);
  EXPECT_EQ(router.receive(Request{.body = std::string(2000, 'x')}).at(0).flow, flow("10.60.0.11"));
  EXPECT_FALSE(router.is_down("10.60.0.11"));
}

TEST(LargeRequest, GoesAgainByUdpIfTheConnectionStaysSilent) {
  Router router;
  router.open_connection("10.60.0.11");
  router.answers_by_tcp = false;
  const Sent sent = router.receive(Request{.body = std::string(2000, 'x')}).at(0);
  ASSERT_TRUE(sent.flow.is_stream());
  const Output again = router.wait(200ms);
  ASSERT_EQ(again.timeline(), "200:INVITE>11");
  EXPECT_EQ(again[0].flow, flow("10.60.0.11"));
  EXPECT_EQ(router.answer(again[0], 200).summary(), "200>phone");
  EXPECT_EQ(router.receive(Request{.body = std::string(2000, 'x'), .call_id = "next"}).at(0).flow,
            flow("10.60.0.11"));
}

TEST(SendQueue, EmergencyMessagesOvertakeAndHaveRoomOfTheirOwn) {
  streams::SendQueue queue;
  EXPECT_TRUE(queue.push("first", false, 11) && queue.push("second", false, 11));
  EXPECT_FALSE(queue.push("third", false, 11));
  EXPECT_TRUE(queue.push("sos", true, 11));
  EXPECT_EQ((Texts{queue.pop(), queue.pop(), queue.pop()}), (Texts{"sos", "first", "second"}));
}

}  // namespace
}  // namespace sos::test
