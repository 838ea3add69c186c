#include <thread>

#include "dataplane/base/channels/channel.h"
#include "dataplane/base/tables/text_arena.h"
#include "dataplane/base/tables/timer_heap.h"
#include "tests/harness/testing.h"

namespace sos::test {
namespace {

TEST(TextArena, KeepsEachTextWholeAndMergesAllThatIsFreed) {
  EXPECT_PROPERTY([](const std::vector<uint16_t>& steps) {
    tables::TextArena arena(tables::TextArena::largest);
    std::vector<std::pair<std::string_view, std::string>> held;
    for (const uint16_t step : steps) {
      if (step % 3 == 0 && !held.empty()) {
        std::swap(held[step % held.size()], held.back());
        arena.release(held.back().first);
        held.pop_back();
      } else {
        const std::string text(1 + step % 9000U, static_cast<char>(step));
        if (const std::string_view stored = arena.store(text); !stored.empty())
          held.emplace_back(stored, text);
      }
    }
    for (auto& [stored, text] : held) {
      RC_ASSERT(std::string(stored) == text);
      arena.release(stored);
    }
    RC_ASSERT(!arena.store(std::string(tables::TextArena::largest, 'x')).empty());
    RC_ASSERT(arena.store("x").empty());
  });
}

TEST(TimerHeap, AlwaysKnowsTheEarliestDeadline) {
  struct Item {
    uint32_t heap_position = tables::not_scheduled;
  };
  using TimePoint = tables::TimerHeap<Item>::TimePoint;
  EXPECT_PROPERTY([](const std::vector<uint16_t>& steps) {
    std::array<Item, 23> items;
    std::vector<TimePoint> deadlines(items.size(), TimePoint::max());
    tables::TimerHeap<Item> heap(items.size());
    for (const uint16_t step : steps) {
      const size_t which = step % items.size();
      deadlines[which] = step % 4 == 0 ? TimePoint::max() : TimePoint(std::chrono::seconds(step % 97));
      step % 4 == 0 ? heap.cancel(items.at(which)) : heap.schedule(items.at(which), deadlines[which]);
      RC_ASSERT(heap.next_deadline() == *std::min_element(deadlines.begin(), deadlines.end()));
    }
  });
}

struct Text {
  bool urgent = false;
};

TEST(Channel, AnEmergencyMessageOvertakesAFullQueue) {
  channels::Channel<Text> channel;
  const std::string ordinary(1000, 'o');
  size_t queued = 0;
  while (channel.push(Text{}, ordinary)) ++queued;
  EXPECT_TRUE(channel.push(Text{.urgent = true}, "s", "os"));
  std::vector<std::string> received;
  channel.drain(SIZE_MAX,
                [&](const Text&, std::span<char> bytes) { received.emplace_back(channels::view_of(bytes)); });
  EXPECT_EQ(received.size(), queued + 1);
  EXPECT_EQ(received.at(0), "sos");
}

TEST(Channel, EachMessageKeepsItsTypeAndItsFields) {
  struct Numbered {
    uint64_t number = 0;
    bool urgent = false;
  };
  struct Handler {
    std::string& seen;
    void operator()(const Text& /*message*/, std::span<char> bytes) const {
      seen += channels::view_of(bytes);
    }
    void operator()(const Numbered& message, std::span<char> /*bytes*/) const {
      seen += std::to_string(message.number);
    }
  };
  channels::Channel<Text, Numbered> channel(256);
  for (int round = 0; round < 20; ++round) {  // several times round the ring
    ASSERT_TRUE(channel.push(Text{}, "tel:"));
    ASSERT_TRUE(channel.push(Numbered{112}, std::string(40, 'x')));
    std::string seen;
    EXPECT_EQ(channel.drain(SIZE_MAX, Handler{seen}), 2);
    EXPECT_EQ(seen, "tel:112");
  }
}

TEST(Channel, CarriesEverySizeBetweenThreadsInOrder) {
  constexpr size_t count = 3000;
  const auto text_of = [](size_t n) { return std::string(n * 7919 % 65536, static_cast<char>(n)); };
  channels::Channel<Text> channel;
  std::thread producer([&] {
    for (size_t n = 0; n < count; ++n) {
      while (!channel.push(Text{}, text_of(n))) std::this_thread::yield();
    }
  });
  size_t right = 0;
  for (size_t n = 0; n < count; std::this_thread::yield()) {
    channel.drain(10, [&](const Text&, std::span<char> bytes) {
      right += channels::view_of(bytes) == text_of(n++) ? 1 : 0;
    });
  }
  producer.join();
  EXPECT_EQ(right, count);
}

}  // namespace
}  // namespace sos::test
