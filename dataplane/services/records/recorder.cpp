#include "dataplane/services/records/recorder.h"

#include <chrono>
#include <deque>
#include <memory>
#include <mutex>
#include <random>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "dataplane/services/records/packed_outcome.h"
#include "parsers/sip/message.h"
#include "parsers/text/hex.h"
#include "system/log.h"
#include "system/rpc.h"
#include "system/sockets.h"

namespace sos::records {
namespace {

using namespace std::chrono_literals;
using json::Value;
using Clock = std::chrono::steady_clock;

constexpr size_t most_lines_a_second = 100;
constexpr size_t most_traces = 4;
constexpr size_t trace_capacity = size_t{16} << 20;
constexpr Duration trace_idle_timeout = 5s;

// The member that answered, or else the last one that was tried.
std::string_view sent_to(const output::Outcome& outcome) {
  for (const output::AttemptOutcome& attempt : outcome.latest) {
    if (attempt.timeline.final_status / 100 == 2) return attempt.member;
  }
  return outcome.latest.empty() ? "none" : outcome.latest[0].member;
}

}  // namespace

Recorder::Recorder(const config::Node& node, const routing::Listeners& listeners, ReportChannels& outcomes,
                   std::deque<services::TraceRing>& trace_rings, Published<TraceFilter>& trace_filter)
    : node_(node),
      listeners_(listeners),
      outcomes_(outcomes),
      trace_rings_(trace_rings),
      trace_filter_(trace_filter),
      calls_(node.run_dir, size_t{node.records.buffer_mb} << 19, counters_),
      last_trace_(std::random_device()()) {
  if (const auto& collector = node.hep_collector)
    hep_ = system::Descriptor(system::checked(
        socket(system::SocketAddress(*collector).family(), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0),
        "cannot open a socket for HEP"));
  publish_filter();
  for (const Counter fault : {Counter::records_lost, Counter::records_damaged, Counter::record_files_missing})
    counters_.add(fault, outcomes_.faults()[fault]);
  catch_up();
  if (const size_t waiting = calls_.waiting())
    log::info("{} call records from before this start wait for sosrouter-control", waiting);
  schedule_poll_(10ms);
  loop_.when_readable(outcomes_.wakeup().descriptor(),
                      [this] { outcomes_.wakeup().serve([this] { poll(); }); });
  loop_.every(1s, [this] {
    {
      const std::lock_guard lock(draining_);
      lines_this_second_ = {};
    }
    trace_filter_.reclaim();
    const std::lock_guard lock(traces_mutex_);
    if (std::erase_if(traces_, [](const auto& trace) {
          return Clock::now() - trace.second.last_read > trace_idle_timeout;
        }) > 0)
      publish_filter();
  });
  loop_.start("sos-recorder");
}

Recorder::~Recorder() {
  loop_.stop();
  catch_up();
  const size_t waiting = calls_.waiting();
  if (waiting == 0) return;
  if (calls_.survives_restart()) {
    log::warning("{} call records wait in {} for the next start; a reboot before then loses them", waiting,
                 node_.run_dir);
  } else {
    log::warning(
        "up to {} call records are lost, because sosrouter-control did not fetch them before the dataplane "
        "stopped",
        waiting);
  }
}

// Each wake-up costs as much CPU as several records. A trace needs more of them, since it copies every
// message.
void Recorder::poll() {
  catch_up();
  schedule_poll_(trace_filter_.get() != nullptr ? 10ms : 100ms);
}

void Recorder::catch_up() {
  const std::lock_guard draining(draining_);
  constexpr size_t all = 100000;
  const Duration clock_offset =
      std::chrono::system_clock::now().time_since_epoch() - Clock::now().time_since_epoch();
  outcomes_.drain(clock_offset,
                  [this](std::string_view packed, Duration offset) { on_report(packed, offset); });
  for (services::TraceRing& ring : trace_rings_) {
    const auto handle = [&](const services::TracedSip& traced, std::span<char> bytes) {
      on_traced(traced, channels::view_of(bytes), clock_offset);
    };
    for (size_t count = 0; count < all && ring.pop(handle);) ++count;
  }
}

void Recorder::on_report(std::string_view packed, Duration clock_offset) {
  const auto report = read_report(packed);
  if (!report) return counters_.add(Counter::records_damaged);
  const bool is_first_final = calls_.add(*report, packed, clock_offset);
  if (const auto* outcome = std::get_if<output::Outcome>(&*report)) {
    if (is_first_final) tallies_.add(*outcome);
    if (is_first_final || outcome->late_answer || outcome->result == output::Outcome::Result::interrupted)
      log_outcome(*outcome);
  } else if (const auto* confirmation = std::get_if<output::Confirmation>(&*report);
             confirmation != nullptr && !confirmation->confirmed && may_log(false)) {
    log::warning("no ACK came for an answered {} call; see `sosctl calls {}`",
                 confirmation->test ? "test" : "emergency", RecordId::of(*confirmation).to_string());
  }
}

// Answered and cancelled calls have their own limit of log lines, so that they cannot crowd out the line
// about a failed call.
bool Recorder::may_log(bool fine) {
  const bool may = ++lines_this_second_.at(fine ? 0 : 1) <= most_lines_a_second;
  if (!may) counters_.add(Counter::log_lines_skipped);
  return may;
}

// A late answer's line is worded differently, so that counting the lines of an outcome counts no call twice.
void Recorder::log_outcome(const output::Outcome& outcome) {
  using Result = output::Outcome::Result;
  const bool fine =
      !outcome.late_answer && (outcome.result == Result::answered || outcome.result == Result::cancelled);
  if (!may_log(fine)) return;
  const char* kind = outcome.test ? "test" : "emergency";
  const std::string event = outcome.late_answer ? fmt::format("a 2xx came too late for this {} call", kind)
                                                : fmt::format("{} call {}", kind, name(outcome.result));
  sip::Message request;
  request.parse(outcome.request);
  log::write(
      fine ? log::Level::info : log::Level::warning,
      fmt::format("{}: status={} attempts={} ms={} phone={} member={} call-id={}", event, outcome.status,
                  outcome.attempts, outcome.elapsed / 1ms, outcome.phone.remote.to_string(), sent_to(outcome),
                  request.first(sip::HeaderId::call_id).substr(0, 96)));
}

void Recorder::on_traced(const services::TracedSip& traced, std::string_view bytes, Duration clock_offset) {
  packets::TracedMessage message{(traced.at.time_since_epoch() + clock_offset) / 1us, traced.flow.remote,
                                 listeners_.local(traced.flow), traced.flow.transport, std::string(bytes)};
  if (traced.direction == services::TracedSip::Direction::sent)
    std::swap(message.source, message.destination);
  mask_keys(message.bytes);
  const auto is_for = [&](const TraceFilter& filter) {
    return filter.wants(message.bytes, traced.flow.remote.address, traced.emergency);
  };
  if (const auto& collector = node_.hep_collector; collector && is_for({.emergency = true})) {
    const std::string datagram = to_hep(message, node_.hep_id);
    const system::SocketAddress to(*collector);
    if (sendto(hep_.get(), datagram.data(), datagram.size(), 0, to.get(), to.size()) < 0)
      counters_.add(Counter::traces_lost);
  }
  const std::lock_guard lock(traces_mutex_);
  for (auto& [id, trace] : traces_) {
    if (!is_for(trace.filter)) continue;
    if (trace.bytes < trace_capacity) {
      trace.bytes += trace.messages.emplace_back(message).bytes.size() + sizeof message;
    } else {
      ++trace.lost;
      counters_.add(Counter::traces_lost);
    }
  }
}

void Recorder::publish_filter() {
  auto all = std::make_shared<TraceFilter>();
  all->emergency = hep_.is_open();
  for (const auto& [id, trace] : traces_) {
    all->emergency = all->emergency || trace.filter.emergency;
    all->callers.insert(all->callers.end(), trace.filter.callers.begin(), trace.filter.callers.end());
  }
  trace_filter_.publish(all->is_empty() ? nullptr : std::move(all));
}

Value Recorder::open_trace(const std::string& caller) {
  std::unique_lock lock(traces_mutex_);
  if (traces_.size() == most_traces)
    return system::refusal(fmt::format("{} traces are running already", most_traces));
  const int64_t id = ++last_trace_;
  traces_[id] = {TraceFilter::of(caller), Clock::now()};
  publish_filter();
  lock.unlock();
  outcomes_.wakeup().raise();  // so that it polls more often from now on
  trace_filter_.wait_for_workers(1s);
  return Value::object({{"id", id}});
}

Value Recorder::read_trace(int64_t id, bool close) {
  std::unique_lock lock(traces_mutex_);
  if (!traces_.contains(id))
    return system::refusal("the trace has ended: it was not read in time, or the dataplane restarted");
  const Trace taken = std::exchange(traces_[id], {traces_[id].filter, Clock::now()});
  if (close && traces_.erase(id) > 0) publish_filter();
  lock.unlock();
  Value reply = Value::object({{"lost", taken.lost}});
  Value& messages = reply.set("messages", Value::array());
  for (const packets::TracedMessage& message : taken.messages) {
    messages.push(Value::object({{"at_us", message.at_us},
                                 {"source", message.source.to_string()},
                                 {"destination", message.destination.to_string()},
                                 {"transport", name(message.transport)},
                                 {"hex", text::to_hex({reinterpret_cast<const uint8_t*>(message.bytes.data()),
                                                       message.bytes.size()})}}));
  }
  return reply;
}

}  // namespace sos::records
