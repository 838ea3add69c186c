#include "dataplane/engine/routing/health.h"

#include <algorithm>

namespace sos::routing {
namespace {

// Coarse, so that a busy member's word is written seldom and its cache line stays shared.
constexpr Duration tick = std::chrono::milliseconds(64);
constexpr Duration second = std::chrono::seconds(1);

uint32_t tick_of(TimePoint now) { return static_cast<uint32_t>(now.time_since_epoch() / tick); }

void count_answer(Health& health, TimePoint now) {
  health.healthy_tick = tick_of(now);
  health.ever_healthy = 1;
  if (health.down == 0 || ++health.answers < Health::answers_to_come_up) return;
  health.down = health.on_trial = 0;
  health.answers = health.call_misses = 0;
}

bool has_missed_enough(const Health& health) {
  return health.probe_misses + health.call_misses >= Health::misses_to_go_down;
}

}  // namespace

void Health::probe_answered(TimePoint now) {
  takes_probes = 1;
  silences = 0;
  probe_misses = 0;
  if (on_trial == 0) count_answer(*this, now);
}

void Health::probe_missed(TimePoint /*now*/) {
  if (probe_misses < misses_to_go_down) ++probe_misses;
  if (takes_probes != 0 && silences < silences_to_be_gone) ++silences;
  answers = 0;
  if (has_missed_enough(*this)) down = 1;
  // The probes see the fault too, so they will also see its end.
  if (probe_misses >= 2) on_trial = 0;
}

void Health::probe_refused(TimePoint now) {
  probe_missed(now);
  takes_probes = 1;
  silences = 0;
}

void Health::probe_recalled(TimePoint /*now*/) { takes_probes = 1; }

void Health::call_answered(TimePoint now) {
  silences = 0;
  probe_misses = call_misses = 0;
  count_answer(*this, now);
}

void Health::call_missed(TimePoint now) {
  if (call_misses < misses_to_go_down) ++call_misses;
  answers = 0;
  if (down != 0 || !has_missed_enough(*this)) return;
  down = 1;
  if (probe_misses == 0) on_trial = 1;
  trial_started(now);
}

void Health::trial_started(TimePoint now) { trial_tick = static_cast<uint16_t>(tick_of(now)); }

// However often it is probed, a hiccup is not enough.
bool Health::is_gone(TimePoint now) const {
  return silences == silences_to_be_gone && tick * age(now) > 5 * second;
}

bool Health::trial_due(TimePoint now, Duration interval) const {
  // The tick of slack is for a worker whose `now` is a moment behind that of the one who wrote the word.
  const auto waited = static_cast<uint16_t>(tick_of(now) + 1 - trial_tick);
  return on_trial != 0 && probe_misses == 0 && tick * waited > interval + tick;
}

uint32_t Health::age(TimePoint now) const {
  return ever_healthy != 0 ? tick_of(now) + 1 - healthy_tick : UINT32_MAX;
}

int Witnesses::add(uint64_t caller) {
  const auto mark = static_cast<uint32_t>(1 + caller % 0xFFFF);
  uint32_t seen = callers_.load(std::memory_order_relaxed);
  do {
    if (seen >> 16 == mark || (seen & 0xFFFF) == mark) return 0;
  } while (!callers_.compare_exchange_weak(seen, seen << 16 | mark, std::memory_order_relaxed));
  return seen == 0 ? 1 : seen >> 16 == 0 ? 2 : 3;
}

void MemberState::report(void (Health::*event)(TimePoint), TimePoint now) {
  Health seen = health();
  Health next;
  do {
    next = seen;
    (next.*event)(now);
  } while (next != seen && !health_.compare_exchange_weak(seen, next, std::memory_order_relaxed));
}

bool MemberState::under_rate(TimePoint now, uint32_t calls_per_s) const {
  return calls_per_s == 0 ||
         bucket_full_at_.load(std::memory_order_relaxed) + second / calls_per_s <= now + second;
}

void MemberState::count_call(TimePoint now, uint32_t calls_per_s) {
  if (calls_per_s == 0) return;
  TimePoint seen = bucket_full_at_.load(std::memory_order_relaxed);
  while (!bucket_full_at_.compare_exchange_weak(
      seen, std::min(std::max(seen, now) + second / calls_per_s, now + second), std::memory_order_relaxed)) {
  }
}

}  // namespace sos::routing
