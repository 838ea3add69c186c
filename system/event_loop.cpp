#include "system/event_loop.h"

#include <event2/event.h>
#include <sys/eventfd.h>

namespace sos::system {
namespace {

void schedule(event* item, std::chrono::milliseconds delay) {
  const timeval span{delay.count() / 1000, delay.count() % 1000 * 1000};
  event_add(item, &span);
}

}  // namespace

void EventLoop::Free::operator()(event* item) const { event_free(item); }
void EventLoop::Free::operator()(event_base* base) const { event_base_free(base); }

EventLoop::EventLoop() : base_(event_base_new()), stop_event_(checked(eventfd(0, EFD_CLOEXEC), "eventfd")) {
  if (!base_) checked(-1, "cannot make an event loop");
  when_readable(stop_event_.get(), [this] { event_base_loopbreak(base()); });
}

EventLoop::~EventLoop() { stop(); }

event* EventLoop::watch(int descriptor, short what, Callback callback) {
  Watch& added = watches_.emplace_back();
  added.callback = std::move(callback);
  const auto run = [](int, short, void* context) { static_cast<Watch*>(context)->callback(); };
  added.item.reset(event_new(base(), descriptor, what, run, &added));
  return added.item.get();
}

void EventLoop::when_readable(int descriptor, Callback callback) {
  event_add(watch(descriptor, EV_READ | EV_PERSIST, std::move(callback)), nullptr);
}

void EventLoop::every(std::chrono::milliseconds interval, Callback callback) {
  schedule(watch(-1, EV_PERSIST, std::move(callback)), interval);
}

std::function<void(std::chrono::milliseconds)> EventLoop::timer(Callback callback) {
  return [item = watch(-1, 0, std::move(callback))](std::chrono::milliseconds delay) {
    timeval due{};
    const bool is_set = event_pending(item, EV_TIMEOUT, &due) != 0;
    const auto wanted = std::chrono::system_clock::now().time_since_epoch() + delay;
    if (!is_set || wanted < std::chrono::seconds(due.tv_sec) + std::chrono::microseconds(due.tv_usec))
      schedule(item, delay);
  };
}

void EventLoop::start(const std::string& thread_name) {
  thread_ = std::thread([this] { event_base_dispatch(base()); });
  pthread_setname_np(thread_.native_handle(), thread_name.c_str());
}

void EventLoop::stop() {
  if (!thread_.joinable()) return;
  eventfd_write(stop_event_.get(), 1);
  thread_.join();
}

}  // namespace sos::system
