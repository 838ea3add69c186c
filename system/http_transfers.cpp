#include "system/http_transfers.h"

#include <curl/curl.h>
#include <event2/event.h>

namespace sos::system {

HttpTransfers::HttpTransfers(event_base* base)
    : base_(base), multi_(curl_multi_init()), timer_(event_new(base, -1, 0, on_ready, this), event_free) {
  if (multi_ == nullptr || !timer_) throw std::bad_alloc();
  const curl_socket_callback on_socket = [](CURL*, curl_socket_t socket, int wanted, void* self, void*) {
    static_cast<HttpTransfers*>(self)->watch(socket, wanted);
    return 0;
  };
  const curl_multi_timer_callback on_timer = [](CURLM*, long milliseconds, void* self) {
    static_cast<HttpTransfers*>(self)->set_timer(milliseconds);
    return 0;
  };
  curl_multi_setopt(multi_, CURLMOPT_SOCKETFUNCTION, on_socket);
  curl_multi_setopt(multi_, CURLMOPT_SOCKETDATA, this);
  curl_multi_setopt(multi_, CURLMOPT_TIMERFUNCTION, on_timer);
  curl_multi_setopt(multi_, CURLMOPT_TIMERDATA, this);
  curl_multi_setopt(multi_, CURLMOPT_MAXCONNECTS, 64L);
}

HttpTransfers::~HttpTransfers() {
  for (const auto& [handle, transfer] : transfers_) curl_multi_remove_handle(multi_, handle);
  curl_multi_cleanup(multi_);
}

void HttpTransfers::start(HttpRequest request, Done done) {
  auto post = std::make_unique<HttpPost>(std::move(request));
  void* const handle = post->handle();
  if (curl_multi_add_handle(multi_, handle) != CURLM_OK) throw std::bad_alloc();
  transfers_[handle] = {std::move(post), std::move(done)};
}

void HttpTransfers::watch(int socket, int wanted) {
  sockets_.erase(socket);
  if (wanted == CURL_POLL_REMOVE) return;
  const auto what = static_cast<short>(EV_PERSIST | ((wanted & CURL_POLL_IN) != 0 ? EV_READ : 0) |
                                       ((wanted & CURL_POLL_OUT) != 0 ? EV_WRITE : 0));
  event* item = event_new(base_, socket, what, on_ready, this);
  sockets_.emplace(socket, Watch(item, event_free));
  event_add(item, nullptr);
}

void HttpTransfers::set_timer(long milliseconds) {
  const timeval delay{milliseconds / 1000, milliseconds % 1000 * 1000};
  milliseconds < 0 ? event_del(timer_.get()) : event_add(timer_.get(), &delay);
}

void HttpTransfers::on_ready(int socket, short what, void* self) {
  auto& transfers = *static_cast<HttpTransfers*>(self);
  const int ready =
      ((what & EV_READ) != 0 ? CURL_CSELECT_IN : 0) | ((what & EV_WRITE) != 0 ? CURL_CSELECT_OUT : 0);
  int count = 0;
  curl_multi_socket_action(transfers.multi_, socket, ready, &count);
  while (const CURLMsg* message = curl_multi_info_read(transfers.multi_, &count)) {
    const auto entry = transfers.transfers_.extract(message->easy_handle);
    const HttpAnswer answer = entry.mapped().post->answer(message->data.result);
    curl_multi_remove_handle(transfers.multi_, entry.key());
    entry.mapped().done(answer);
  }
}

}  // namespace sos::system
