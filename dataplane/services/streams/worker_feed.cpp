#include "dataplane/services/streams/worker_feed.h"

namespace sos::streams {

bool WorkerFeed::offer(const services::ReceivedOnStream& message, std::string_view bytes) {
  forget_read_closes();
  return !unread_closes_.contains(message.flow) && channel_.push(message, bytes);
}

void WorkerFeed::post(const Notice& notice, std::string_view payload) {
  forget_read_closes();
  const bool urgent = std::visit([](const auto& message) { return message.urgent; }, notice);
  if ((is_waiting() && !urgent) || !push(notice, payload)) {
    const size_t size = sizeof(Waiting) + payload.size();
    if (waiting_bytes_ + size > max_waiting_bytes_) return counters_.add(Counter::dropped_ring_full);
    waiting_bytes_ += size;
    waiting_.push_back({notice, std::string(payload)});
  }
  if (const auto* closed = std::get_if<services::ConnectionClosed>(&notice)) ++unread_closes_[closed->flow];
}

void WorkerFeed::retry() {
  while (is_waiting() && push(waiting_.front().notice, waiting_.front().payload)) {
    waiting_bytes_ -= sizeof(Waiting) + waiting_.front().payload.size();
    waiting_.pop_front();
  }
}

bool WorkerFeed::push(const Notice& notice, std::string_view payload) {
  if (!std::visit([&](const auto& message) { return channel_.push(message, payload); }, notice)) return false;
  if (const auto* closed = std::get_if<services::ConnectionClosed>(&notice))
    pushed_closes_.push_back({closed->flow, channel_.ordinary_position()});
  return true;
}

void WorkerFeed::forget_read_closes() {
  while (!pushed_closes_.empty() && channel_.has_handled_ordinary(pushed_closes_.front().position)) {
    const Flow& flow = pushed_closes_.front().flow;
    if (--unread_closes_[flow] == 0) unread_closes_.erase(flow);
    pushed_closes_.pop_front();
  }
}

}  // namespace sos::streams
