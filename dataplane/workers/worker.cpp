#include "dataplane/workers/worker.h"

#include <rte_launch.h>
#include <rte_pause.h>
#include <sys/prctl.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <mutex>
#include <random>
#include <span>
#include <stdexcept>
#include <string_view>
#include <thread>

#include "dataplane/workers/eal.h"

namespace sos::workers {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Joins lambdas into one callable that has an overload for each.
template <class... Lambdas>
struct Overloaded : Lambdas... {
  using Lambdas::operator()...;
};
template <class... Lambdas>
Overloaded(Lambdas...) -> Overloaded<Lambdas...>;

}  // namespace

Worker::Worker(SharedResources& shared, size_t number)
    : shared_(shared),
      number_(number),
      egress_(shared, number, counters_),
      engine_({shared.listeners, shared.key, shared.node.tables, number, shared.node.workers, true,
               shared.pending.memory(number), shared.node.policy_control},
              egress_, counters_),
      admission_(engine_, std::random_device()(), counters_),
      esp_(!shared.crypto.empty()
               ? std::make_unique<packets::EspProcessor>(engine_.associations(), shared.listeners,
                                                         shared.crypto[number], counters_)
               : nullptr),
      ingress_(shared, number, engine_, admission_, egress_, esp_.get(), counters_),
      from_kernel_(shared.kernel.to_worker(number)),
      from_lost_(shared.lost.to_worker(number)),
      from_policy_(shared.policy.to_worker(number)) {
  for (size_t other = 0; other < shared.node.workers; ++other) {
    if (other != number) from_workers_.push_back(&shared.between(other, number));
  }
  for (services::StreamChannels& thread : shared.streams) from_streams_.push_back(&thread.to_worker(number));
  if (esp_) egress_.use(*esp_);
  const auto entry = [](void* self) {
    static_cast<Worker*>(self)->run();
    return 0;
  };
  if (rte_eal_remote_launch(entry, this, Eal::lcore_of(number)) != 0)
    throw std::runtime_error("cannot start a worker");
}

Worker::~Worker() {
  stopping_ = true;
  rte_eal_wait_lcore(Eal::lcore_of(number_));
}

void Worker::run() {
  prctl(PR_SET_TIMERSLACK, 1000);  // by default, each sleep would last 50 µs longer
  shared_.rcu.online(number_);
  resume_calls(Clock::now());
  TimePoint last_busy = Clock::now();
  bool busy = false;
  while (!stopping_.load(std::memory_order_relaxed)) {
    const TimePoint now = Clock::now();
    if (busy) turn_times_.add(now - last_busy);
    busy = turn(now) > 0;
    if (busy) {
      last_busy = now;
    } else {
      back_off(now - last_busy, now);
    }
  }
  shared_.rcu.offline(number_);
}

void Worker::resume_calls(TimePoint now) {
  begin_turn(now);
  for (const system::MappedFile& file : shared_.pending.earlier()) engine_.resume(file.bytes(), now);
  egress_.end_turn();
}

void Worker::begin_turn(TimePoint now) {
  shared_.rcu.quiescent(number_);
  turns_.store(turns_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  engine_.use(shared_.routing.read());
  engine_.set_draining(shared_.draining.load(std::memory_order_relaxed));
  engine_.use(*shared_.fleet_keys.read());
  egress_.begin_turn(now);
}

// Returns the number of frames and messages that it handled.
size_t Worker::turn(TimePoint now) {
  begin_turn(now);
  size_t work = 0;
  if (now >= hold_until_ || !shared_.restoring.load(std::memory_order_relaxed)) {
    work += ingress_.poll(now);
    work += drain_channels(now);
  }
  work += admission_.serve(admission_.due_now(shared_.node.burst), now);
  // Timers run after the messages, so that a delayed worker sees a member's response before it times that
  // member out.
  if (engine_.next_deadline() <= now) engine_.on_timer(now);
  if (const Job* job = job_.load(std::memory_order_relaxed) != nullptr ? job_.exchange(nullptr) : nullptr) {
    (*job)(engine_, now);
    job_done_ = true;
  }
  egress_.end_turn();
  return work;
}

// Handles the messages from other threads, and returns how many there were.
size_t Worker::drain_channels(TimePoint now) {
  using Payload = std::string_view;
  size_t count = 0;
  const auto is_behind = [&] { return count > overload::Admission::short_backlog; };
  const Overloaded handlers{
      [&](const services::ReceivedOnStream& message, Payload sip) {
        ingress_.trace(sip, message.flow);
        admission_.offer_reliable(sip, message.flow, now);
      },
      [&](const services::HandedOverSip& message, Payload sip) {
        if (message.flow.is_stream()) return admission_.offer_reliable(sip, message.flow, now);
        admission_.offer(sip, message.flow, now, is_behind());
      },
      [&](const services::HandedOverEsp& message, Payload esp) {
        ingress_.take_esp({{message.source}, message.listener}, esp, is_behind());
      },
      [&](const services::ProtectedSegment& message, Payload ip) {
        egress_.send_segment(message.listener, ip, message.urgent);
      },
      [&](const services::Frame& message, Payload frame) {
        egress_.send_frame(message.port, frame, message.urgent);
      },
      [&](const services::Unreachable& message, Payload) { engine_.on_unreachable(message.flow, now); },
      [&](const services::UnusableResponse& message, Payload) {
        engine_.on_unusable_response(message.failed, now);
      },
      [&](const services::ByeAccepted& message, Payload) { engine_.on_accepted_bye(message.bye, now); },
      [&](const services::CallMoved& message, Payload) { engine_.on_moved_call(message.call, now); },
      [&](const services::PhoneRegistered& message, Payload) {
        engine_.on_registered_phone(message.phone, now);
      },
      [&](const services::ConnectionClosed& message, Payload) {
        engine_.on_connection_closed(message.flow, now);
      },
      [&](const services::MemberConnected&, Payload) { engine_.on_member_connected(); },
      [&](const services::PathMtu& message, Payload) {
        egress_.learn_path_mtu(message.destination, message.mtu);
      },
      [&](const services::PolicyNews& message, Payload packed) {
        output::PolicyEvent event;
        tables::Unpacker unpacker(packed);
        output::policy_event_fields(unpacker, event);
        const bool is_known = engine_.on_policy_event(event, now);
        if (message.ticket != 0) egress_.send_receipt({message.ticket, is_known});
      },
      [&](const services::LostAnswer& message, Payload referrals) {
        engine_.on_lost_answer(message.transaction, referrals, now);
      },
  };
  const auto handle = [&](const auto& message, std::span<char> payload) {
    ++count;
    handlers(message, channels::view_of(payload));
  };
  // Another worker's channel is emptied like a receive queue, so that under overload it is the admission
  // control that chooses what to drop, and not a full ring.
  for (services::WorkerChannel* channel : from_workers_) channel->drain(2048, handle);
  const size_t limit = size_t{4} * shared_.node.burst;
  from_kernel_.drain(limit, handle);
  for (auto* channel : from_streams_) channel->drain(limit, handle);
  from_lost_.drain(limit, handle);
  from_policy_.drain(limit, handle);
  return count;
}

// The virtual drivers have no receive interrupts. So an idle worker sleeps, longer the longer it has been
// idle.
void Worker::back_off(Duration idle_for, TimePoint now) const {
  const config::Node& node = shared_.node;
  if (idle_for <= node.idle_spin || node.idle_sleep == 0us) return rte_pause();
  const TimePoint wake =
      std::min(now + std::min<Duration>(idle_for / 2, node.idle_sleep), engine_.next_deadline());
  std::this_thread::sleep_for(wake - now);
}

bool Worker::call(const Job& job) {
  const std::lock_guard lock(call_mutex_);
  job_done_ = false;
  job_ = &job;
  const TimePoint deadline = Clock::now() + 1s;
  while (!job_done_) {
    if (Clock::now() > deadline && job_.exchange(nullptr) != nullptr) return false;
    std::this_thread::sleep_for(100us);
  }
  return true;
}

}  // namespace sos::workers
