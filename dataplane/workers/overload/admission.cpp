#include "dataplane/workers/overload/admission.h"

namespace sos::overload {
namespace {

using channels::Label;

constexpr uint32_t most_credit = 64 * Admission::served_for_each_refusal;
constexpr size_t most_expired_at_once = 1024;

}  // namespace

Admission::Admission(engine::Engine& engine, uint64_t seed, Counters& counters)
    : engine_(engine),
      counters_(counters),
      lanes_{Lane{channels::Ring(lane_size), tables::FairShares(seed)},
             Lane{channels::Ring(lane_size), tables::FairShares(seed)},
             Lane{channels::Ring(lane_size), tables::FairShares(seed)}},
      credit_(most_credit) {}

void Admission::enqueue(std::string_view bytes, const Flow& flow, TimePoint now) {
  const Urgency urgency = engine_.triage(bytes, flow);
  Lane& lane = lanes_[static_cast<size_t>(urgency)];
  // The core speaks for many phones from few addresses, and is trusted.
  const bool shares = engine_.side(flow) == Side::access;
  const Ticket ticket{now, shares ? static_cast<uint32_t>(bytes.size()) : 0,
                      lane.shares.source_of(flow.remote.address)};
  if ((shares && !lane.shares.may_take(ticket.source, lane.ring.room())) ||
      !lane.ring.push({.flow = flow}, {reinterpret_cast<const char*>(&ticket), sizeof ticket}, bytes)) {
    return shed(bytes, flow, urgency, now);
  }
  lane.shares.take(ticket.source, ticket.charged);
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

size_t Admission::serve(size_t limit, TimePoint now) {
  if (waiting_ == 0) return 0;
  size_t served = 0;
  size_t expired = 0;
  for (const Urgency urgency : {Urgency::emergency, Urgency::ongoing, Urgency::fresh}) {
    Lane& lane = lanes_[static_cast<size_t>(urgency)];
    const auto handle = [&](const Label& label, std::span<char> record) {
      Ticket ticket;
      std::memcpy(&ticket, record.data(), sizeof ticket);
      lane.shares.give_back(ticket.source, ticket.charged);
      const std::string_view bytes = channels::view_of(record.subspan(sizeof ticket));
      if (urgency == Urgency::fresh && now - ticket.since > max_queue_delay) {
        ++expired;
        return shed(bytes, label.flow, urgency, now);
      }
      ++served;
      engine_.receive(bytes, label.flow, now);
    };
    while (served < limit && expired < most_expired_at_once && lane.ring.pop(handle)) --waiting_;
    lane.ring.rewind_if_empty();
  }
  credit_ = std::min(most_credit, credit_ + static_cast<uint32_t>(served));
  counters_.add(Counter::messages_queued, served);
  return served + expired;
}

}  // namespace sos::overload
