#include "dataplane/services/policy/policy_thread.h"

#include <algorithm>
#include <utility>

#include "dataplane/base/affinity.h"

namespace sos::policy {
namespace {

constexpr std::chrono::milliseconds longest_poll_interval(5);

}  // namespace

PolicyThread::PolicyThread(const config::PolicyControl& settings, services::PolicyChannels& channels,
                           dns::Resolver& resolver)
    : channels_(channels), poll_interval_(std::min(longest_poll_interval, settings.wait / 25)) {
  if (!settings.is_on()) return;
  const Deliver to_worker = [this](const Event& event, std::function<void(bool)> then) {
    deliver(event, std::move(then));
  };
  if (settings.rx) rx_.emplace(loop_.base(), *settings.rx, counters_, to_worker);
  if (settings.n5) {
    n5_.emplace(loop_, *settings.n5, resolver, counters_, to_worker);
    n5_callbacks_.emplace(loop_.base(), *settings.n5, counters_,
                          [this](Event event, std::function<void(bool)> then) {
                            event.sender = n5_->moved().handle_of(event.sender);
                            deliver(event, std::move(then));
                          });
  }
  on_tick();
  loop_.when_readable(channels.descriptor(), [this] {
    channels_.stay_awake();
    poll();
  });
  loop_.every(std::chrono::milliseconds(100), [this] { on_tick(); });
  loop_.start("sos-policy");
}

PolicyThread::~PolicyThread() {
  loop_.stop();
  if (rx_) rx_->disconnect();
}

// A wake-up and a TCP segment cost more than the request that they carry. So only the first message after a
// quiet time wakes this thread. While more keep coming it fetches them at short intervals, and they leave
// together.
void PolicyThread::poll() {
  const auto handle = [this](const auto& message, std::span<char> payload) {
    on_message(message, channels::view_of(payload));
  };
  channels_.poll(handle) > 0 ? schedule_poll_(poll_interval_) : channels_.drain(handle);
}

void PolicyThread::on_message(const services::PolicyQuestion& message, std::string_view packed) {
  if (message.interface == output::PolicyInterface::rx && rx_) return rx_->ask(packed);
  if (message.interface == output::PolicyInterface::n5 && n5_) return n5_->ask(packed);
  // The session is from before a restart, and node.json has changed.
  deliver(Event::answer_to(Request(packed).fields(), output::PolicyStep::rejected), {});
}

void PolicyThread::on_message(const services::PolicyReceipt& message, std::string_view /*payload*/) {
  if (const auto entry = awaiting_receipt_.extract(message.ticket)) entry.mapped()(message.is_known);
}

void PolicyThread::deliver(const Event& event, std::function<void(bool)> then) {
  output::PolicyEvent whole = event.head;
  whole.handle = event.handle;
  whole.sender = event.sender;
  whole.identity = {event.number, event.imsi, event.imei, event.cell};
  tables::Packer packer;
  output::policy_event_fields(packer, whole);
  const services::PolicyNews news{then ? ++last_ticket_ : 0};
  if (!channels_.to_worker(owner_of(whole.session.affinity, channels_.workers())).push(news, packer.bytes()))
    return counters_.add(Counter::dropped_ring_full);
  if (then) awaiting_receipt_[news.ticket] = std::move(then);
  if (awaiting_receipt_.size() > most_requests) awaiting_receipt_.erase(awaiting_receipt_.begin());
}

void PolicyThread::on_tick() {
  const TimePoint now = Clock::now();
  std::vector<ServerState> states;
  const auto tick = [&](auto& part) {
    if (!part) return;
    part->on_tick(now);
    part->add_states(states);
  };
  tick(rx_);
  tick(n5_);
  tick(n5_callbacks_);
  const std::lock_guard lock(mutex_);
  servers_ = std::move(states);
}

std::vector<ServerState> PolicyThread::servers() const {
  const std::lock_guard lock(mutex_);
  return servers_;
}

}  // namespace sos::policy
