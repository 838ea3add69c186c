// Many HTTP requests at once, in a libevent loop. Only that loop's thread may use it.
#pragma once

#include <functional>
#include <memory>
#include <unordered_map>

#include "system/event_loop.h"
#include "system/http.h"

namespace sos::system {

class HttpTransfers {
 public:
  using Done = std::function<void(const HttpAnswer&)>;

  explicit HttpTransfers(event_base* base);
  HttpTransfers(const HttpTransfers&) = delete;
  HttpTransfers& operator=(const HttpTransfers&) = delete;
  ~HttpTransfers();

  // `done` is called later, from the loop. Throws if there is no memory.
  void start(HttpRequest request, Done done);
  size_t size() const { return transfers_.size(); }

 private:
  struct Transfer {
    std::unique_ptr<HttpPost> post;
    Done done;
  };
  using Watch = std::unique_ptr<event, void (*)(event*)>;

  static void on_ready(int socket, short what, void* self);
  void watch(int socket, int wanted);
  void set_timer(long milliseconds);

  event_base* const base_;
  void* const multi_;  // libcurl's handle, which keeps connections open
  Watch timer_;
  std::unordered_map<int, Watch> sockets_;
  std::unordered_map<void*, Transfer> transfers_;  // by libcurl's handle
};

}  // namespace sos::system
