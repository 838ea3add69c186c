#include "dataplane/services/records/call_log.h"

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <iterator>
#include <random>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "dataplane/services/records/packed_outcome.h"
#include "parsers/text/hex.h"

namespace sos::records {
namespace {

using json::Value;
using Result = output::Outcome::Result;
using namespace std::chrono_literals;

constexpr size_t batch = 1000;

template <class Map>
auto& entry_of(Map& map, std::string_view key) {
  const auto found = map.find(key);
  return found != map.end() ? found->second : map[std::string(key)];
}

}  // namespace

CallLog::CallLog(size_t capacity, Counters& counters)
    : capacity_(capacity), run_(text::random_id()), counters_(counters) {}

void CallLog::Queue::pop() {
  bytes -= entries.front().packed.size();
  entries.pop_front();
}

void CallLog::add(std::string_view packed, Duration clock_offset) {
  const output::Outcome outcome = unpack(packed);
  const std::lock_guard lock(mutex_);
  tally(outcome);
  Queue& queue = queues_.at(outcome.result == Result::answered || outcome.result == Result::location ? 0 : 1);
  queue.entries.push_back(
      {++last_number_, (outcome.received.time_since_epoch() + clock_offset) / 1us, std::string(packed)});
  for (queue.bytes += packed.size(); queue.bytes > capacity_; queue.pop())
    counters_.add(Counter::records_lost);
}

void CallLog::tally(const output::Outcome& outcome) {
  Duration setup = outcome.elapsed;
  for (const output::AttemptOutcome& attempt : outcome.latest) {
    const output::Timeline& times = attempt.timeline;
    if (times.progress != 0) setup = std::min<Duration>(setup, attempt.sent + times.progress * 1us);
    const bool moved_on = !attempt.referred && times.final_status >= 300 && times.cancelled == 0 &&
                          times.final_status != outcome.status;
    const bool taken = !moved_on && (times.progress != 0 || times.final_status != 0);
    if (!attempt.pool.empty() && (taken || moved_on || attempt.missed)) {
      MemberCalls& calls = entry_of(entry_of(pools_, attempt.pool), attempt.member);
      ++(taken ? calls.taken : calls.missed);
    }
  }
  if (!outcome.test && outcome.status != 0) setup_times_.add(setup);
}

Value CallLog::hand_over(const std::string& run, int64_t after) {
  std::vector<Entry> next;
  {
    const std::lock_guard lock(mutex_);
    for (Queue& queue : queues_) {
      while (run == run_ && !queue.entries.empty() && queue.entries.front().number <= after) queue.pop();
      std::copy_n(queue.entries.begin(), std::min(batch, queue.entries.size()), std::back_inserter(next));
    }
  }
  std::sort(next.begin(), next.end(), [](const Entry& a, const Entry& b) { return a.number < b.number; });
  next.resize(std::min(batch, next.size()));
  Value records = Value::array();
  for (const Entry& entry : next)
    records.push(call_record(unpack(entry.packed), entry.started_us))
        .set("id", fmt::format("{}-{}", run_, entry.number));
  Value reply = Value::object({{"run", run_}, {"last", next.empty() ? 0 : next.back().number}});
  reply.set("records", std::move(records));
  return reply;
}

size_t CallLog::waiting() const {
  const std::lock_guard lock(mutex_);
  return queues_[0].entries.size() + queues_[1].entries.size();
}

CallLog::MemberCalls CallLog::calls_of(const std::string& pool, const std::string& member) const {
  const std::lock_guard lock(mutex_);
  return pools_.contains(pool) && pools_.at(pool).contains(member) ? pools_.at(pool).at(member)
                                                                   : MemberCalls{};
}

}  // namespace sos::records
