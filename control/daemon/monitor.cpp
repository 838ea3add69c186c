#include "control/daemon/monitor.h"

#include "control/daemon/dataplane_link.h"
#include "control/fleet/overview.h"
#include "parsers/text/clock.h"
#include "system/log.h"

namespace sos::control {

using namespace std::chrono_literals;
using json::Value;

Monitor::Monitor(const config::Node& node, const fleet::EtcdStore* etcd_store)
    : node_(node), etcd_store_(etcd_store), calls_(node.state_dir + "/calls.db") {
  forget_old_records();
  schedule_fetch_(100ms);
  loop_.every(2s, [this] {
    heartbeat_ = std::chrono::steady_clock::now();
    log_alarms();
    forget_old_records();
  });
  loop_.start("sos-monitor");
}

Monitor::~Monitor() {
  loop_.stop();
  fetch_records();
  fetch_batch();  // it tells the dataplane that the last batch is stored
}

// If the wall clock jumps ahead it may be wrong, and every record would look old. So for a day after a jump,
// records are deleted only by max_count, not by age.
void Monitor::forget_old_records() {
  const auto steady = std::chrono::steady_clock::now();
  const int64_t now_us = text::microseconds_now();
  const auto offset = std::chrono::microseconds(now_us) - steady.time_since_epoch();
  if (clock_offset_ && offset > *clock_offset_ + 1h) {
    log::warning("the wall clock has jumped ahead; for a day no call record is deleted for its age");
    distrust_clock_until_ = steady + 24h;
  }
  clock_offset_ = offset;
  const int64_t trusted_now_us = steady < distrust_clock_until_ ? 0 : now_us;
  for (int batch = 0; batch < 20; ++batch) {
    if (!calls_.forget_old(node_.records, trusted_now_us)) break;
  }
}

// The dataplane keeps each record until the next request says that it is stored.
Monitor::Fetched Monitor::fetch_batch() {
  const Value reply = ask_dataplane(node_.run_dir, "records", next_request_, {0s, 2s});
  const Value& confirmations = reply["confirmations"];
  const std::string& batch = reply["attachment"].text();
  if (batch.empty() && reply["records"].items().empty() && confirmations.items().empty() &&
      reply["sessions"].items().empty())
    return {};
  auto stored = batch.empty() ? calls_.add(reply["records"], confirmations)
                              : system::read_batch(batch).and_then(
                                    [&](const auto& records) { return calls_.add(records, confirmations); });
  if (stored) stored = calls_.add_sessions(reply["sessions"]);
  const bool failed_before = std::exchange(store_fails_, !stored);
  if (!stored && !failed_before) log::warning("{}; call records wait in the dataplane", stored.error());
  if (!stored) return {};
  next_request_.set("run", reply["run"]);
  next_request_.set("after", reply["last"]);
  return {batch.size(), reply["more"].is_null() || reply["more"].is_true()};  // release 0.1.0 does not say
}

// A batch costs as much CPU as a hundred of its records, so with many calls the pause is longer. But the
// dataplane's buffer must hold all the records of a pause, even in a surge.
std::chrono::milliseconds pause_after_fetching(size_t bytes, const config::Records& records) {
  constexpr size_t bytes_of_many_calls = 50000, bytes_of_a_full_batch = 1000000;
  if (bytes <= bytes_of_many_calls) return 100ms;
  return bytes < bytes_of_a_full_batch && records.buffer_mb >= config::Records{}.buffer_mb ? 500ms : 250ms;
}

// Returns the pause until the next call. The limit on batches lets the alarms have their turn.
std::chrono::milliseconds Monitor::fetch_records() {
  constexpr int most_batches = 10;
  size_t bytes = 0;
  for (int batch = 0; batch < most_batches; ++batch) {
    const Fetched fetched = fetch_batch();
    bytes += fetched.bytes;
    if (!fetched.has_more) return pause_after_fetching(bytes, node_.records);
  }
  return 1ms;
}

Value Monitor::status() {
  constexpr int64_t half_hour = 1800000000, day = 48 * half_hour;
  const std::lock_guard lock(
      alarms_mutex_);  // also covers the request, so that statuses reach alarms_ in order
  Value reply = ask_dataplane(node_.run_dir, "status");
  if (system::is_refusal(reply)) return reply;
  const int64_t now = text::microseconds_now();
  Alarms::Volume volume{.recent = calls_.count_between(now - half_hour, now, 1)};
  if (volume.recent == 0) volume.yesterday = calls_.count_between(now - day - half_hour, now - day);
  if (etcd_store_ != nullptr) reply.set("fleet", fleet::overview(etcd_store_->latest(), node_.name));
  reply.set("alarms", alarms_.update(reply, volume, std::chrono::steady_clock::now()));
  return reply;
}

void Monitor::log_alarms() {
  const Value now = status();
  if (system::is_refusal(now)) return;
  std::set<std::string> raised;
  for (const Value& alarm : now["alarms"].items()) {
    if (raised.insert(alarm["name"].text()).second && !raised_.contains(alarm["name"].text()))
      log::warning("alarm {}: {}", alarm["name"].text(), alarm["text"].text());
  }
  for (const std::string& name : std::exchange(raised_, raised)) {
    if (!raised.contains(name)) log::info("alarm {} has ended", name);
  }
}

}  // namespace sos::control
