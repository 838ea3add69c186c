#include "dataplane/workers/overload/admission.h"

#include <algorithm>
#include <array>
#include <span>
#include <string_view>

namespace sos::overload {
namespace {

constexpr uint32_t most_credit = 64 * Admission::served_for_each_refusal;
constexpr size_t most_expired_at_once = 1024;

}  // namespace

Admission::Admission(engine::Engine& engine, uint64_t seed, Counters& counters)
    : engine_(engine),
      counters_(counters),
      seed_(seed),
      lanes_{Lane(seed), Lane(seed), Lane(seed)},
      credit_(most_credit) {}

Urgency Admission::urgency_of(std::string_view bytes, const Flow& flow, TimePoint now) const {
  const Urgency claimed = engine_.triage(bytes, flow);
  if (claimed != Urgency::emergency) return claimed;
  const uint64_t source = hash_of(flow);
  const Suspect& suspect = suspects_[source % suspects_.size()];
  const bool is_suspect = suspect.source == source && now < suspect.until;
  return is_suspect && !engine_.is_new_emergency_request(bytes) ? Urgency::ongoing : claimed;
}

// An ordinary number may be on another network's list, which is not the caller's fault.
void Admission::on_false_claim(std::string_view bytes, const Flow& flow, TimePoint now) {
  counters_.add(Counter::false_urgency_claims);
  const uint64_t source = hash_of(flow);
  if (!engine_.is_new_emergency_request(bytes))
    suspects_[source % suspects_.size()] = {source, now + suspicion};
}

void Admission::enqueue(std::string_view bytes, const Flow& flow, Urgency urgency, TimePoint queued_at,
                        TimePoint now) {
  Lane& lane = lanes_[static_cast<size_t>(urgency)];
  // Only the access side is limited by source: the core is trusted, and sends for many phones from few
  // addresses.
  const bool limited = engine_.side(flow) == Side::access;
  const QueuedMessage queued{queued_at, flow, lane.shares.source_of(flow.remote.address),
                             limited ? static_cast<uint32_t>(bytes.size()) : 0};
  if ((limited && !lane.shares.may_take(queued.source, lane.ring.room())) || !lane.ring.push(queued, bytes))
    return shed(bytes, flow, urgency, now);
  lane.shares.take(queued.source, queued.charged);
  ++lane.waiting;
  ++waiting_;
}

void Admission::shed(std::string_view bytes, const Flow& flow, Urgency urgency, TimePoint now) {
  if (urgency == Urgency::fresh) shedding_until_ = now + max_queue_delay;
  if (urgency == Urgency::fresh && credit_ >= served_for_each_refusal) {
    credit_ -= served_for_each_refusal;
    return engine_.receive_overloaded(bytes, flow, now);
  }
  constexpr std::array by_urgency{Counter::dropped_overload_emergency, Counter::dropped_overload_ongoing,
                                  Counter::dropped_overload_new};
  counters_.add(by_urgency[static_cast<size_t>(urgency)]);
}

void Admission::offer_reliable(std::string_view bytes, const Flow& flow, TimePoint now) {
  if (is_shedding(now)) return engine_.receive_overloaded(bytes, flow, now);
  engine_.receive(bytes, flow, now);
}

// One poll may take in a whole receive queue. If only a burst were served for each, a worker that cannot
// empty its queue would let emergency messages pile up too.
size_t Admission::due_now(size_t burst) const {
  return waiting_ <= short_backlog
             ? waiting_
             : std::max(burst, std::min(waiting_for(Urgency::emergency), short_backlog));
}

size_t Admission::serve(size_t limit, TimePoint now) {
  if (waiting_ == 0) return 0;
  size_t served = 0;
  size_t expired = 0;
  for (const Urgency urgency : {Urgency::emergency, Urgency::ongoing, Urgency::fresh}) {
    Lane& lane = lanes_[static_cast<size_t>(urgency)];
    const auto handle = [&](const QueuedMessage& queued, std::span<char> payload) {
      --lane.waiting;
      lane.shares.give_back(queued.source, queued.charged);
      const std::string_view bytes = channels::view_of(payload);
      if (urgency == Urgency::fresh && now - queued.queued_at > max_queue_delay) {
        ++expired;
        return shed(bytes, queued.flow, urgency, now);
      }
      ++served;
      const Urgency real = engine_.receive_queued(bytes, queued.flow, urgency, now);
      if (real == urgency) return;
      on_false_claim(bytes, queued.flow, now);
      enqueue(bytes, queued.flow, real, queued.queued_at, now);
    };
    while (served < limit && expired < most_expired_at_once && lane.ring.pop(handle)) --waiting_;
    lane.ring.rewind_if_empty();
  }
  credit_ = std::min(most_credit, credit_ + static_cast<uint32_t>(served));
  counters_.add(Counter::messages_queued, served);
  return served + expired;
}

}  // namespace sos::overload
