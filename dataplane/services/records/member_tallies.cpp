#include "dataplane/services/records/member_tallies.h"

#include <algorithm>
#include <chrono>
#include <string_view>

#include "dataplane/engine/ecscf/headers.h"
#include "parsers/sip/message.h"
#include "parsers/sip/name_address.h"

namespace sos::records {
namespace {

using namespace std::chrono_literals;

constexpr Duration caller_window = 5min;  // the window of the alarm member_failing_calls
constexpr size_t most_recent_callers = 64;
constexpr Duration shortest_stall = 3s;

template <class Map>
auto& entry_of(Map& map, std::string_view key) {
  const auto found = map.find(key);
  return found != map.end() ? found->second : map[std::string(key)];
}

enum class Verdict : uint8_t { neither, taken, missed };

Verdict verdict_on(const output::AttemptOutcome& attempt, const output::Outcome& outcome) {
  const output::Timeline& times = attempt.timeline;
  const uint16_t status = times.final_status;
  if (status == 482) return Verdict::neither;  // another attempt had reached the same PSAP
  const bool moved_on =
      !attempt.referred && status >= 300 && times.cancelled == 0 && status != outcome.status;
  if (moved_on || status / 100 == 5) return Verdict::missed;
  // A 487 only answers our CANCEL, and does not show that the member would have taken the call.
  if (times.progress != 0 || (status != 0 && status != 487)) return Verdict::taken;
  const Duration waited = times.cancelled != 0 ? times.cancelled * 1us : outcome.elapsed - attempt.sent;
  const bool caller_gave_up =
      outcome.result == output::Outcome::Result::cancelled && waited >= shortest_stall;
  return attempt.missed || caller_gave_up ? Verdict::missed : Verdict::neither;
}

// Callers differ by their source address. At an E-CSCF that is the P-CSCF's, so there the request must tell.
std::string caller_of(const output::Outcome& outcome) {
  if (outcome.located.source == output::Located::Source::not_sought)
    return outcome.phone.remote.address.subscriber().to_string();
  sip::Message request;
  request.parse(outcome.request);
  return std::string(ecscf::caller_named_in(request).substr(0, 256));
}

}  // namespace

void MemberTallies::Tally::add_miss(const output::Outcome& outcome) {
  ++calls.missed;
  const TimePoint now = outcome.received + outcome.elapsed;
  std::string caller = caller_of(outcome);
  for (const auto& [known, counted_at] : recent_callers) {
    if (known == caller && now < counted_at + caller_window) return;
  }
  ++calls.callers_missed;
  if (recent_callers.size() == most_recent_callers) recent_callers.pop_front();
  recent_callers.emplace_back(std::move(caller), now);
}

void MemberTallies::add(const output::Outcome& outcome) {
  if (outcome.test) return;
  const std::lock_guard lock(mutex_);
  Duration setup = outcome.elapsed;
  for (const output::AttemptOutcome& attempt : outcome.latest) {
    const uint32_t progress = attempt.timeline.progress;
    if (progress != 0) setup = std::min<Duration>(setup, attempt.sent + progress * 1us);
    const Verdict verdict = verdict_on(attempt, outcome);
    if (attempt.pool.empty() || verdict == Verdict::neither) continue;
    Tally& tally = entry_of(entry_of(pools_, attempt.pool), attempt.member);
    if (verdict == Verdict::taken) {
      ++tally.calls.taken;
    } else {
      tally.add_miss(outcome);
    }
  }
  if (outcome.status != 0) setup_times_.add(setup);
}

MemberCalls MemberTallies::calls_of(const std::string& pool, const std::string& member) const {
  const std::lock_guard lock(mutex_);
  return pools_.contains(pool) && pools_.at(pool).contains(member) ? pools_.at(pool).at(member).calls
                                                                   : MemberCalls{};
}

}  // namespace sos::records
