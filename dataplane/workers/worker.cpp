#include "dataplane/workers/worker.h"

#include <rte_launch.h>
#include <rte_pause.h>
#include <sys/prctl.h>

#include <thread>

#include <random>
#include "dataplane/base/tables/packing.h"
#include "dataplane/workers/eal.h"

namespace sos::workers {

using namespace std::chrono_literals;
using channels::Label;
using Clock = std::chrono::steady_clock;

Worker::Worker(SharedResources& shared, size_t number)
    : shared_(shared),
      number_(number),
      egress_(shared, number, counters_),
      engine_({shared.listeners, shared.key, shared.node.tables, number, shared.node.workers}, egress_,
              counters_),
      admission_(engine_, std::random_device()(), counters_),
      esp_(!shared.crypto.empty()
               ? std::make_unique<packets::EspProcessor>(engine_.associations(), shared.listeners,
                                                         shared.crypto[number], counters_)
               : nullptr),
      ingress_(shared, number, engine_, admission_, egress_, esp_.get(), counters_),
      inboxes_{&shared.kernel.to(number), &shared.streams.to(number), &shared.lost.to(number)} {
  for (size_t other = 0; other < shared.node.workers; ++other) {
    if (other != number) from_workers_.push_back(&shared.between(other, number));
  }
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
  prctl(PR_SET_TIMERSLACK, 1000);  // or each sleep lasts 50 µs longer
  shared_.rcu.online(number_);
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

// Returns how much there was to do.
size_t Worker::turn(TimePoint now) {
  shared_.rcu.quiescent(number_);
  turns_.store(turns_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  engine_.use(shared_.routing.read());
  engine_.set_draining(shared_.draining.load(std::memory_order_relaxed));
  engine_.use(*shared_.fleet_keys.read());
  egress_.begin_turn(now);
  size_t work = 0;
  if (now >= hold_until_ || !shared_.restoring.load(std::memory_order_relaxed)) {
    work += ingress_.poll(now);
    work += read_mail(now);
  }
  // A short backlog goes in one turn, so that a worker that is only busy stops paying for the lanes.
  const size_t waiting = admission_.waiting();
  work += admission_.serve(waiting <= overload::Admission::short_backlog ? waiting : shared_.node.burst, now);
  // After the messages, so that a worker that was held up sees an answer before it calls the member silent.
  if (engine_.next_deadline() <= now) engine_.on_timer(now);
  if (const Job* job = job_.load(std::memory_order_relaxed) != nullptr ? job_.exchange(nullptr) : nullptr) {
    (*job)(engine_, now);
    job_done_ = true;
  }
  egress_.end_turn();
  return work;
}

size_t Worker::read_mail(TimePoint now) {
  size_t count = 0;
  const auto handle = [&](const Label& label, std::span<char> bytes) {
    const bool behind = ++count > overload::Admission::short_backlog;
    switch (label.kind) {
      case Label::Kind::sip:
        if (label.number == 0) ingress_.trace(channels::view_of(bytes), label.flow);
        if (label.flow.is_stream())
          return admission_.offer_reliable(channels::view_of(bytes), label.flow, now);
        return admission_.offer(channels::view_of(bytes), label.flow, now, behind);
      case Label::Kind::esp: return ingress_.take_esp(label.flow, channels::view_of(bytes), behind);
      case Label::Kind::segment: return egress_.send_segment(label.flow.listener, channels::view_of(bytes));
      case Label::Kind::frame:
        return egress_.send_frame(label.number, channels::view_of(bytes), label.urgent);
      case Label::Kind::unreachable: return engine_.on_unreachable(label.flow, now);
      case Label::Kind::closed: return engine_.on_connection_closed(label.flow);
      case Label::Kind::path_mtu: return egress_.learn_path_mtu(label.flow.remote.address, label.number);
      case Label::Kind::lost: {
        uint64_t transaction = 0;
        tables::Unpacker answer(channels::view_of(bytes));
        answer(transaction);
        return engine_.on_lost_answer(transaction, answer.rest(), now);
      }
      default: return;
    }
  };
  // What other workers pass on is emptied like a receive queue, so that it too is shed only from the bottom.
  for (channels::Channel* inbox : from_workers_) inbox->drain(2048, handle);
  for (channels::Channel* inbox : inboxes_) inbox->drain(size_t{4} * shared_.node.burst, handle);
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
