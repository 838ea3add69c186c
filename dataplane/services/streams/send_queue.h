#pragma once

#include <list>
#include <string>
#include <string_view>
#include <utility>

namespace sos::streams {

// The messages that wait for a peer to read them, emergency ones first. Emergency and ordinary messages are
// limited separately.
class SendQueue {
 public:
  // False if this would put more than `limit` bytes of its kind into the queue.
  bool push(std::string_view message, bool urgent, size_t limit) {
    Lane& lane = urgent ? urgent_ : ordinary_;
    if (lane.bytes + message.size() > limit) return false;
    lane.bytes += lane.messages.emplace_back(message).size();
    return true;
  }

  // The queue must not be empty.
  std::string pop() {
    Lane& lane = urgent_.messages.empty() ? ordinary_ : urgent_;
    std::string message = std::move(lane.messages.front());
    lane.messages.pop_front();
    lane.bytes -= message.size();
    return message;
  }

  size_t size() const { return urgent_.messages.size() + ordinary_.messages.size(); }

 private:
  struct Lane {
    std::list<std::string> messages;  // unlike a deque, it costs an idle connection nothing
    size_t bytes = 0;
  };
  Lane urgent_, ordinary_;
};

}  // namespace sos::streams
