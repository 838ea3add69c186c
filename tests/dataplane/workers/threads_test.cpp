// What threads share, from several threads at once. This program is built with ThreadSanitizer, which fails
// it for any access that is not ordered. tests/races does the same for the whole dataplane.
#include <gtest/gtest.h>
#include <poll.h>

#include <thread>

#include "dataplane/base/channels/channel.h"
#include "dataplane/base/published.h"
#include "dataplane/engine/failover/selection.h"
#include "dataplane/engine/routing/snapshot.h"
#include "dataplane/services/service_channels.h"
#include "dataplane/workers/rcu.h"

namespace sos::test {
namespace {

using namespace std::chrono_literals;
using routing::Health;
using routing::Snapshot;

constexpr size_t workers = 3;

void on_each_worker(const std::function<void(size_t)>& work, const std::function<void()>& meanwhile) {
  std::vector<std::jthread> threads;
  for (size_t worker = 0; worker < workers; ++worker) threads.emplace_back(work, worker);
  meanwhile();
}

TEST(Threads, NoReportToAHealthWordIsLost) {
  const TimePoint now(1h);
  std::vector<routing::MemberState> members(2000);
  std::atomic<size_t> ready{0};
  on_each_worker(
      [&](size_t) {
        for (++ready; ready < workers;) std::this_thread::yield();
        for (routing::MemberState& member : members) {
          member.report(&Health::call_missed, now);
          member.count_call(now, workers);
          member.set_connected(member.under_rate(now, workers));
        }
      },
      [] {});
  static_assert(workers == Health::misses_to_go_down);
  for (const routing::MemberState& member : members) {
    ASSERT_TRUE(member.health().down);
    ASSERT_FALSE(member.under_rate(now, workers));
  }
}

TEST(Threads, ASnapshotOutlivesItsReadersAndItsPinsAndIsThenFreed) {
  const routing::Listeners listeners({{Side::core, inet::Prefix::parse("10.60.0.1/24").value(), {5060}}});
  const auto config = std::make_shared<config::Routing>(routing::check_routing(R"({"version": 1,
      "operator": {"networks": ["262-01"], "domain": "example.net"}, "lists": {"local": {"entries": [{"number": "112"}]}},
      "pools": {"ecscf": {"members": [{"uri": "sip:10.60.0.11"}, {"uri": "sip:10.60.0.12"}]}},
      "routes": [{"service": "urn:service:sos", "pool": "ecscf"}]})")
                                                            .value());
  workers::Rcu rcu(workers);
  Published<Snapshot> published(rcu, &Snapshot::is_pinned);
  const auto push = [&] {
    published.publish(Snapshot::build({config, listeners, workers, {}, published.get().get()}).value());
  };
  push();

  std::atomic<bool> done{false};
  const auto route = [&](size_t worker) {
    rcu.online(worker);
    std::array<const Snapshot*, 8> transactions{};  // each keeps its snapshot over several turns
    for (uint64_t turn = 0; !done.load(std::memory_order_relaxed); ++turn, std::this_thread::yield()) {
      rcu.quiescent(worker);
      const Snapshot* latest = published.read();
      EXPECT_FALSE(latest->lists().find("tel:112", worker).empty());
      latest->pin(worker);
      const Snapshot* old = std::exchange(transactions[turn % transactions.size()], latest);
      if (old == nullptr) continue;
      failover::select(*old->route_for("urn:service:sos")->pool, {turn})
          ->state->report(&Health::call_answered, {});
      old->unpin(worker);
    }
    for (const Snapshot* held : transactions) {
      if (held != nullptr) held->unpin(worker);
    }
    rcu.offline(worker);
  };
  on_each_worker(route, [&] {
    for (int version = 0; version < 200; ++version) {
      push();
      if (version % 4 == 0) rcu.wait(10s);
      published.reclaim();
    }
    done = true;
  });
  published.reclaim();
  EXPECT_EQ(published.retired_count(), 0U);
}

// Each record says by its size and its bytes which one it is.
std::string record_numbered(size_t number) {
  return std::string(1 + number * 37 % 1500, static_cast<char>(number));
}

TEST(Threads, RingsCarryEveryRecordWholeAndInOrderAndNoWakeUpIsLost) {
  constexpr size_t records = 4000;  // three times round a ring
  struct Echo {
    size_t worker;
    bool urgent;
  };
  services::DuplexChannels<channels::Channel<Echo>, channels::Channel<Echo>> duplex(workers);
  const auto send_and_hear_back = [&](size_t worker) {
    for (size_t sent = 0, heard = 0; heard < records; std::this_thread::yield()) {
      const Echo echo{.worker = worker, .urgent = worker == 0};
      while (sent < std::min(records, heard + 500) &&
             duplex.from_worker(worker).push(echo, record_numbered(sent))) {
        ++sent;
        duplex.wake();
      }
      duplex.to_worker(worker).drain(100, [&](const Echo&, std::span<char> bytes) {
        EXPECT_TRUE(channels::view_of(bytes) == record_numbered(heard++));
      });
    }
  };
  on_each_worker(send_and_hear_back, [&] {
    for (size_t echoed = 0; echoed < workers * records;) {
      pollfd wakeup{duplex.descriptor(), POLLIN};
      EXPECT_EQ(poll(&wakeup, 1, 30000), 1);
      duplex.drain([&](const Echo& echo, std::span<char> bytes) {
        EXPECT_TRUE(duplex.to_worker(echo.worker).push(echo, channels::view_of(bytes)));
        ++echoed;
      });
    }
  });
}

}  // namespace
}  // namespace sos::test
