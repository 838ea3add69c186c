// Carries messages from one thread to another, urgent ones first.
//
// Each channel has one producer and one consumer, so neither ever waits for the other. If several producers
// shared a ring, a service thread that is preempted in the middle of a push could stall a worker.
#pragma once

#include <concepts>
#include <span>
#include <string_view>
#include <variant>

#include "dataplane/base/channels/ring.h"

namespace sos::channels {

// `Messages` are the types that the channel carries. Each is a small struct with a member `urgent`, which
// chooses between two rings. The order of messages is kept within each ring.
template <class... Messages>
class Channel {
 public:
  // `ring_capacity`, in bytes, is a power of two.
  explicit Channel(size_t ring_capacity = size_t{1} << 20)
      : urgent_(ring_capacity), ordinary_(ring_capacity) {}

  // The payload is `first` followed by `second`. Returns false if the message's ring is full.
  template <class Message>
  bool push(const Message& message, std::string_view first = "", std::string_view second = "") {
    static_assert((std::same_as<Message, Messages> || ...), "this channel does not carry that message");
    return (message.urgent ? urgent_ : ordinary_).push(message, first, second);
  }

  // Calls `handle(message, payload)` for up to `limit` messages, and returns how many there were. `handle`
  // must accept each of `Messages`. No ordinary message is handled before an urgent one that was pushed
  // earlier.
  template <class Handle>
  size_t drain(size_t limit, const Handle& handle) {
    const auto dispatch = [&](const Any& any, std::span<char> payload) {
      std::visit([&](const auto& message) { handle(message, payload); }, any);
    };
    size_t count = 0;
    for (; count < limit; ++count) {
      // Looked at first, since the producer may push to both rings just after the urgent one is found empty.
      const bool has_ordinary = !ordinary_.empty();
      if (!urgent_.pop(dispatch) && !(has_ordinary && ordinary_.pop(dispatch))) break;
    }
    return count;
  }

  bool empty() const { return urgent_.empty() && ordinary_.empty(); }

  // With these the producer can hold an urgent message back until earlier ordinary ones have been handled.
  uint64_t ordinary_position() const { return ordinary_.position(); }
  bool has_handled_ordinary(uint64_t position) const { return ordinary_.is_popped(position); }

 private:
  using Any = std::variant<Messages...>;

  Ring<Any> urgent_;
  Ring<Any> ordinary_;
};

}  // namespace sos::channels
