// A libevent loop on a thread of its own.
#pragma once

#include <chrono>
#include <functional>
#include <list>
#include <memory>
#include <string>
#include <thread>

#include "system/descriptor.h"

struct event;
struct event_base;

namespace sos::system {

// Set it up, then start() it. Its owner must call stop() before it destroys what the callbacks use.
class EventLoop {
 public:
  using Callback = std::function<void()>;

  EventLoop();
  ~EventLoop();

  void when_readable(int descriptor, Callback callback);
  void every(std::chrono::milliseconds interval, Callback callback);
  // Returns a function that runs `callback` once after a delay, unless an earlier time is set already. Once
  // the loop has started, only its own thread may call that.
  std::function<void(std::chrono::milliseconds)> timer(Callback callback);

  void start(const std::string& thread_name);
  void stop();
  event_base* base() const { return base_.get(); }

 private:
  struct Free {
    void operator()(event* item) const;
    void operator()(event_base* base) const;
  };
  struct Watch {
    Callback callback;
    std::unique_ptr<event, Free> item;
  };
  event* watch(int descriptor, short what, Callback callback);

  std::unique_ptr<event_base, Free> base_;
  Descriptor stop_event_;
  std::list<Watch> watches_;
  std::thread thread_;
};

}  // namespace sos::system
