// The channels between threads.
#include "dataplane/services/messages.h"

#include <gtest/gtest.h>

namespace sos::test {
namespace {

TEST(WorkerChannel, ThoseOfAPreemptedWorkerTogetherHoldAsMuchAsAReceiveQueue) {
  const std::string datagram(1472, 'x');
  for (const size_t workers : {2U, 3U, 4U, 5U, 32U}) {
    services::WorkerChannel channel(services::worker_ring_capacity(workers));
    size_t held = 0;
    while (channel.push(services::HandedOverSip{{}, true}, datagram)) ++held;
    EXPECT_GE(held * (workers - 1), 2048) << workers;
  }
}

}  // namespace
}  // namespace sos::test
