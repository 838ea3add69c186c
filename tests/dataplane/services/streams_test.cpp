#include <fmt/core.h>
#include <gtest/gtest.h>

#include <chrono>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>

#include "dataplane/services/streams/emergency_use.h"
#include "dataplane/services/streams/worker_feed.h"

namespace sos::test {
namespace {

class WorkerFeedTest : public testing::Test {
 protected:
  // What the worker would handle now: each message's payload, and "close" for a notice.
  std::string drained() {
    std::string seen;
    channel_.drain(100, [&]<class Message>(const Message&, std::span<char> payload) {
      seen += std::is_same_v<Message, services::ReceivedOnStream> ? channels::view_of(payload) : "close";
      seen += ' ';
    });
    return seen;
  }
  void fill_ordinary_ring() {
    while (feed_.offer({other_, false}, "old")) {
    }
  }

  const Flow flow_{{{}, 40000}, 0, Transport::tcp};
  const Flow other_{{{}, 40001}, 0, Transport::tcp};
  Counters counters_;
  services::StreamChannels::ToWorker channel_{256};
  streams::WorkerFeed feed_{channel_, 1024, counters_};
};

TEST_F(WorkerFeedTest, ACloseComesBetweenTheMessagesOfTwoConnectionsWithOneFlow) {
  EXPECT_TRUE(feed_.offer({flow_, false}, "before"));
  feed_.post(services::ConnectionClosed{flow_});
  EXPECT_FALSE(feed_.offer({flow_, true}, "after"));
  EXPECT_TRUE(feed_.offer({other_, true}, "other"));
  EXPECT_EQ(drained(), "other before close ");
  EXPECT_TRUE(feed_.offer({flow_, true}, "after"));
}

TEST_F(WorkerFeedTest, ACloseWaitsForRoomBehindItsConnectionsLastMessage) {
  fill_ordinary_ring();
  feed_.post(services::ReceivedOnStream{flow_, false}, "last");
  drained();
  feed_.post(services::ConnectionClosed{flow_});
  EXPECT_FALSE(feed_.offer({flow_, true}, "after"));
  feed_.retry();
  EXPECT_EQ(drained(), "last close ");
  EXPECT_TRUE(feed_.offer({flow_, true}, "after"));
  EXPECT_EQ(counters_[Counter::dropped_ring_full], 0U);
}

TEST_F(WorkerFeedTest, ACloseThatCannotWaitIsCountedAndBlocksNothing) {
  fill_ordinary_ring();
  feed_.post(services::ReceivedOnStream{other_, false}, std::string(2000, 'x'));
  for (int count = 0; count < 100; ++count) feed_.post(services::ConnectionClosed{other_});
  const uint64_t dropped = counters_[Counter::dropped_ring_full];
  feed_.post(services::ConnectionClosed{flow_});
  EXPECT_EQ(counters_[Counter::dropped_ring_full], dropped + 1);
  EXPECT_TRUE(feed_.offer({flow_, true}, "after"));
}

class EmergencyUseTest : public testing::Test {
 protected:
  using Level = streams::EmergencyUse::Level;

  Level send(std::string_view start, std::string_view method, std::string_view call_id = "a") {
    use_.on_sent(parsed(start, method, call_id), now_);
    return use_.level(now_);
  }
  Level receive(std::string_view start, std::string_view method) {
    use_.on_received(parsed(start, method, "a"), now_);
    return use_.level(now_);
  }
  Level after(int hours) const { return use_.level(now_ + std::chrono::hours(hours)); }

 private:
  const sip::Message& parsed(std::string_view start, std::string_view method, std::string_view call_id) {
    text_ = fmt::format(
        "{}\r\nVia: SIP/2.0/TCP 10.45.0.7;branch=z9hG4bK1\r\nTo: <tel:112>\r\nCall-ID: {}\r\nCSeq: 1 "
        "{}\r\n\r\n",
        start, call_id, method);
    message_.parse(text_);
    return message_;
  }

  streams::EmergencyUse use_;
  TimePoint now_{std::chrono::hours(100)};
  std::string text_;
  sip::Message message_;
};

TEST_F(EmergencyUseTest, ACallLastsFromOurFirstResponseToItsBye) {
  EXPECT_EQ(receive("INVITE tel:112 SIP/2.0", "INVITE"), Level::recent);
  EXPECT_EQ(send("SIP/2.0 100 Trying", "INVITE"), Level::in_call);
  EXPECT_EQ(send("SIP/2.0 200 OK", "INVITE"), Level::in_call);
  EXPECT_EQ(send("SIP/2.0 491 Request Pending", "INVITE"), Level::in_call);  // to a re-INVITE
  EXPECT_EQ(after(3), Level::in_call);
  EXPECT_EQ(after(13), Level::none);
  EXPECT_EQ(receive("BYE sip:psap SIP/2.0", "BYE"), Level::recent);
  EXPECT_EQ(after(2), Level::none);
}

TEST_F(EmergencyUseTest, AFailureEndsOnlyItsOwnCall) {
  send("INVITE sip:phone SIP/2.0", "INVITE", "a");  // a callback
  send("SIP/2.0 100 Trying", "INVITE", "b");
  EXPECT_EQ(receive("SIP/2.0 486 Busy Here", "INVITE"), Level::in_call);
  EXPECT_EQ(send("SIP/2.0 487 Request Terminated", "INVITE", "b"), Level::recent);
}

}  // namespace
}  // namespace sos::test
