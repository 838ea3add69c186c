#include "dataplane/services/records/call_log.h"

#include <algorithm>
#include <chrono>
#include <memory_resource>
#include <unordered_map>
#include <utility>

#include "dataplane/services/records/session_record.h"
#include "parsers/text/hex.h"
#include "system/record_batch.h"

namespace sos::records {
namespace {

using json::Value;
using output::Confirmation;
using output::Outcome;
using namespace std::chrono_literals;

constexpr size_t records_in_a_batch = 1000;
constexpr size_t usual_record_size = 1280;
constexpr size_t most_reserved = records_in_a_batch * usual_record_size;
constexpr size_t most_recent_calls = 65536;
constexpr int64_t highest_number = int64_t{1} << 62;

uint64_t key_of(const RecordId& id) { return inet::mix(RecordId::Hash()(id)); }

}  // namespace

CallLog::CallLog(const std::string& run_dir, size_t capacity, Counters& counters)
    : run_(text::random_id()),
      counters_(counters),
      queues_{Queue{open_ring(run_dir + "/records-answered.ring", capacity, counters)},
              Queue{open_ring(run_dir + "/records-failed.ring", capacity, counters)}},
      recent_(most_recent_calls),
      recent_by_id_(most_recent_calls) {
  for (Queue& queue : queues_) load(queue);
}

void CallLog::Queue::index(const Entry& entry) {
  entries.push_back(entry);
  if (entry.kind == Entry::Kind::record) ++records;
}

void CallLog::Queue::pop() {
  if (entries.front().kind == Entry::Kind::record) --records;
  ring.free_before(entries.front().next);
  entries.pop_front();
}

CallLog::Stamp CallLog::stamp_of(std::string_view stamped) {
  Stamp stamp;
  stamped.copy(reinterpret_cast<char*>(&stamp), sizeof stamp);
  return stamp;
}

// Takes over what an earlier process left. A damaged entry is skipped, and is freed with the one after it.
void CallLog::load(Queue& queue) {
  int64_t previous = 0;
  for (uint64_t position = queue.ring.head(); position < queue.ring.tail();) {
    const auto [stamped, next] = queue.ring.read(position);
    position = next;
    const int64_t number = stamp_of(stamped).number;
    const auto report = read_report(stamped.substr(std::min(sizeof(Stamp), stamped.size())));
    if (!report || number <= previous || number > highest_number) {
      counters_.add(Counter::records_damaged);
      continue;
    }
    previous = number;
    const auto* outcome = std::get_if<Outcome>(&*report);
    queue.index({number, stamped, next, outcome != nullptr ? Entry::Kind::record : Entry::Kind::addition});
    if (outcome != nullptr) remember(*outcome, number);
  }
  if (queue.entries.empty()) queue.ring.free_before(queue.ring.tail());
  last_number_ = std::max(last_number_, previous);
}

void CallLog::append(Queue& queue, Entry::Kind kind, int64_t started_us, std::string_view packed) {
  const Stamp stamp{++last_number_, started_us};
  const uint64_t position = queue.ring.tail();
  while (!queue.ring.push({reinterpret_cast<const char*>(&stamp), sizeof stamp}, packed)) {
    if (queue.ring.empty()) return counters_.add(Counter::records_lost);
    if (queue.entries.empty()) {
      queue.ring.free_before(position);  // only damaged entries were left
      continue;
    }
    const Entry& oldest = queue.entries.front();
    if (oldest.kind == Entry::Kind::record || &queue == &failures()) {
      if (oldest.number <= last_handed_over_) ++dropped_since_handed_over_;
      if (oldest.number > last_handed_over_) counters_.add(Counter::records_lost);
    }
    queue.pop();
  }
  const auto [stamped, next] = queue.ring.read_own(position);
  queue.index({stamp.number, stamped, next, kind});
}

CallLog::Recent* CallLog::find_recent(const RecordId& id) const {
  return recent_by_id_.find_if(key_of(id), [&](const Recent& each) { return each.id == id; });
}

// Returns true if this is the call's first final outcome.
bool CallLog::remember(const Outcome& outcome, int64_t number) {
  if (outcome.result == Outcome::Result::interrupted || outcome.result == Outcome::Result::location)
    return false;
  const RecordId id = RecordId::of(outcome);
  if (Recent* known = find_recent(id)) {
    known->number = number;
    return false;
  }
  Recent& slot = recent_[remembered_ % recent_.size()];
  if (remembered_++ >= recent_.size()) recent_by_id_.erase(slot);
  slot = {id, number};
  recent_by_id_.insert(slot, key_of(id));
  return !outcome.late_answer;
}

// An answered call has turned out to be a failure, so its record, if it still waits, must no longer give way
// to successes.
void CallLog::move_to_failures(const RecordId& id) {
  Recent* known = find_recent(id);
  if (known == nullptr) return;
  const auto entry = std::partition_point(successes().entries.begin(), successes().entries.end(),
                                          [&](const Entry& each) { return each.number < known->number; });
  if (entry == successes().entries.end() || entry->number != known->number) return;
  append(failures(), Entry::Kind::record, stamp_of(entry->stamped).started_us,
         entry->stamped.substr(sizeof(Stamp)));
  known->number = last_number_;
  entry->kind = Entry::Kind::moved;
  --successes().records;
}

bool CallLog::add(const Report& report, std::string_view packed, Duration clock_offset) {
  const std::lock_guard lock(mutex_);
  if (const auto* outcome = std::get_if<Outcome>(&report)) {
    // For remember(): the buckets of this call, and of the one that makes room for it.
    recent_by_id_.prefetch(key_of(RecordId::of(*outcome)));
    recent_by_id_.prefetch(recent_[remembered_ % recent_.size()].link.key);
    append(is_failure(*outcome) ? failures() : successes(), Entry::Kind::record,
           (outcome->received.time_since_epoch() + clock_offset) / 1us, packed);
    return remember(*outcome, last_number_);
  }
  const auto* confirmation = std::get_if<Confirmation>(&report);
  const bool fails = confirmation != nullptr && is_failure(*confirmation);
  if (fails) move_to_failures(RecordId::of(*confirmation));
  append(fails ? failures() : successes(), Entry::Kind::addition, 0, packed);
  return false;
}

// Returns copies, so that the lock is not held while they are parsed. Only records count toward the batch's
// size: the control of release 0.1.0 acknowledges no batch that is without one.
CallLog::Batch CallLog::next_batch(const std::string& run, int64_t after) {
  const std::lock_guard lock(mutex_);
  for (Queue& queue : queues_) {
    while (run == run_ && !queue.entries.empty() && queue.entries.front().number <= after) queue.pop();
  }
  const uint64_t dropped = std::exchange(dropped_since_handed_over_, 0);
  if (run != run_ || after < last_handed_over_) counters_.add(Counter::records_lost, dropped);
  last_handed_over_ = 0;
  Batch batch;
  batch.bytes.reserve(std::min<size_t>(successes().ring.used() + failures().ring.used(), most_reserved));
  auto success = successes().entries.begin(), failure = failures().entries.begin();
  for (size_t records = 0;;) {
    const bool successes_left = success != successes().entries.end();
    const bool failures_left = failure != failures().entries.end();
    if (!successes_left && !failures_left) return batch;
    const Entry& entry =
        !failures_left || (successes_left && success->number < failure->number) ? *success++ : *failure++;
    if (entry.kind == Entry::Kind::record && ++records > records_in_a_batch) return batch;
    if (entry.kind == Entry::Kind::moved) continue;
    batch.last = last_handed_over_ = entry.number;
    (entry.kind == Entry::Kind::record ? batch.records : batch.additions)
        .push_back({batch.bytes.size(), entry.stamped.size()});
    batch.bytes += entry.stamped;
  }
}

Value CallLog::hand_over_to(const std::string& run, int64_t after, const TakeRecord& take) {
  const Batch batch = next_batch(run, after);
  // It gives nothing if the file was overwritten while in use.
  const auto report_in = [](std::string_view stamped) {
    return read_report(text::from(stamped, sizeof(Stamp)));
  };
  std::pmr::monotonic_buffer_resource memory;
  std::pmr::unordered_map<RecordId, bool, RecordId::Hash> confirmed(batch.additions.size(), &memory);
  std::pmr::unordered_map<RecordId, output::SessionReport, RecordId::Hash> sessions(&memory);
  for (const Batch::Place place : batch.additions) {
    const auto report = report_in(batch.at(place));
    if (!report) continue;
    if (const auto* confirmation = std::get_if<Confirmation>(&*report)) {
      confirmed[RecordId::of(*confirmation)] |= confirmation->confirmed;
    } else if (const auto* session = std::get_if<output::SessionReport>(&*report)) {
      sessions[RecordId::of(*session)] = *session;
    }
  }

  for (const Batch::Place place : batch.records) {
    const auto report = report_in(batch.at(place));
    const Outcome* outcome = report ? std::get_if<Outcome>(&*report) : nullptr;
    if (outcome == nullptr) continue;
    // If the call has a further outcome, control carries these two over to that.
    const auto confirmation = confirmed.extract(RecordId::of(*outcome));
    const auto session = sessions.extract(RecordId::of(*outcome));
    take(*outcome, stamp_of(batch.at(place)).started_us,
         {confirmation ? std::optional(confirmation.mapped()) : std::nullopt,
          session ? &session.mapped() : nullptr});
  }
  Value reply = Value::object(
      {{"run", run_}, {"last", batch.last}, {"more", batch.records.size() == records_in_a_batch}});
  Value& confirmations = reply.set("confirmations", Value::array());
  for (const auto& [id, is_confirmed] : confirmed)
    confirmations.push(Value::object({{"id", id.to_string()}, {"confirmed", is_confirmed}}));
  Value& updates = reply.set("sessions", Value::array());
  json::Writer out;
  for (const auto& [id, session] : sessions) {
    write_session("", session, out.clear());
    updates.push(Value::object({{"id", id.to_string()}, {"json", out.view()}}));
  }
  return reply;
}

Value CallLog::hand_over_batch(const std::string& run, int64_t after) {
  std::string batch;
  batch.reserve(std::min(waiting(), records_in_a_batch) * usual_record_size);
  Value reply =
      hand_over_to(run, after, [&](const Outcome& outcome, int64_t started_us, const Additions& additions) {
        append_record(outcome, started_us, additions, batch);
      });
  reply.set("attachment", std::move(batch));
  return reply;
}

Value CallLog::hand_over(const std::string& run, int64_t after) {
  Value records = Value::array();
  Value reply =
      hand_over_to(run, after, [&](const Outcome& outcome, int64_t started_us, const Additions& additions) {
        records.push(call_record(outcome, started_us, additions));
      });
  reply.set("records", std::move(records));
  return reply;
}

size_t CallLog::waiting() const {
  const std::lock_guard lock(mutex_);
  return queues_[0].records + queues_[1].records;
}

}  // namespace sos::records
