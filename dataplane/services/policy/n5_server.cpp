#include "dataplane/services/policy/n5_server.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/bufferevent_ssl.h>
#include <event2/listener.h>
#include <netinet/tcp.h>
#include <nghttp2/nghttp2.h>

#include <event2/event.h>
#include <algorithm>
#include <utility>

#include "system/log.h"
#include "system/sockets.h"

namespace sos::policy {
namespace {

constexpr size_t most_callback_connections = 256;
constexpr uint32_t most_streams = 128;  // on one connection
constexpr size_t largest_callback = 32768;
constexpr size_t most_unsent = size_t{1} << 20;

}  // namespace

class N5Server::Connection {
 public:
  Connection(N5Server& server, uint64_t number, bufferevent* socket);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection() {
    nghttp2_session_del(session_);
    bufferevent_free(socket_);
  }

  void respond(int32_t stream, int status);
  TimePoint last_used() const { return last_used_; }

 private:
  struct Callback {
    std::string method, path, body;
  };

  static Connection& of(void* self) { return *static_cast<Connection*>(self); }
  static void set_callbacks(nghttp2_session_callbacks* callbacks);
  void on_readable();
  void on_whole(int32_t stream);
  // Returns false if the connection is of no more use.
  bool flush();

  N5Server& server_;
  const uint64_t number_;
  bufferevent* const socket_;
  nghttp2_session* session_ = nullptr;
  std::map<int32_t, Callback> callbacks_;  // by their stream, until they are whole
  bool is_reading_ = false;
  TimePoint last_used_;  // never, until a callback has named a session
};

N5Server::Connection::Connection(N5Server& server, uint64_t number, bufferevent* socket)
    : server_(server), number_(number), socket_(socket) {
  nghttp2_session_callbacks* callbacks = nullptr;
  if (nghttp2_session_callbacks_new(&callbacks) != 0) throw std::bad_alloc();
  set_callbacks(callbacks);
  const int failure = nghttp2_session_server_new(&session_, callbacks, this);
  nghttp2_session_callbacks_del(callbacks);
  if (failure != 0) throw std::bad_alloc();
  const nghttp2_settings_entry limit{NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, most_streams};
  nghttp2_submit_settings(session_, NGHTTP2_FLAG_NONE, &limit, 1);
  const auto on_event = [](bufferevent*, short what, void* self) {
    if ((what & BEV_EVENT_CONNECTED) == 0) of(self).server_.connections_.erase(uint64_t{of(self).number_});
  };
  bufferevent_setcb(
      socket_, [](bufferevent*, void* self) { of(self).on_readable(); }, nullptr, on_event, this);
  bufferevent_enable(socket_, EV_READ);
  flush();
}

void N5Server::Connection::set_callbacks(nghttp2_session_callbacks* callbacks) {
  nghttp2_session_callbacks_set_on_header_callback(
      callbacks, [](nghttp2_session*, const nghttp2_frame* frame, const uint8_t* name, size_t name_size,
                    const uint8_t* value, size_t size, uint8_t, void* self) {
        const std::string_view key(reinterpret_cast<const char*>(name), name_size);
        Callback& callback = of(self).callbacks_[frame->hd.stream_id];
        if (key == ":method" || key == ":path")
          (key == ":path" ? callback.path : callback.method)
              .assign(reinterpret_cast<const char*>(value), std::min<size_t>(size, 256));
        return 0;
      });
  nghttp2_session_callbacks_set_on_data_chunk_recv_callback(
      callbacks, [](nghttp2_session*, uint8_t, int32_t stream, const uint8_t* data, size_t size, void* self) {
        std::string& body = of(self).callbacks_[stream].body;
        if (body.size() <= largest_callback) body.append(reinterpret_cast<const char*>(data), size);
        return 0;
      });
  nghttp2_session_callbacks_set_on_frame_recv_callback(
      callbacks, [](nghttp2_session*, const nghttp2_frame* frame, void* self) {
        const bool is_request = frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA;
        if (is_request && (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0)
          of(self).on_whole(frame->hd.stream_id);
        return 0;
      });
  nghttp2_session_callbacks_set_on_stream_close_callback(
      callbacks, [](nghttp2_session*, int32_t stream, uint32_t, void* self) {
        of(self).callbacks_.erase(stream);
        return 0;
      });
}

void N5Server::Connection::on_readable() {
  evbuffer* input = bufferevent_get_input(socket_);
  const size_t size = evbuffer_get_length(input);
  is_reading_ = true;
  const bool is_sound = nghttp2_session_mem_recv(session_, evbuffer_pullup(input, -1), size) >= 0;
  is_reading_ = false;
  evbuffer_drain(input, size);
  if (!is_sound) server_.counters_.add(Counter::policy_messages_malformed);
  if (!is_sound || !flush()) server_.connections_.erase(uint64_t{number_});
}

void N5Server::Connection::on_whole(int32_t stream) {
  const Callback callback = std::move(callbacks_[stream]);
  if (callback.method != "POST" || callback.body.size() > largest_callback) {
    server_.counters_.add(Counter::policy_messages_malformed);
    return respond(stream, callback.method != "POST" ? 405 : 413);
  }
  server_.on_callback(number_, stream, callback.path, callback.body);
}

void N5Server::Connection::respond(int32_t stream, int status) {
  if (status < 300) last_used_ = Clock::now();
  std::string name = ":status", value = std::to_string(status);
  const nghttp2_nv header{reinterpret_cast<uint8_t*>(name.data()), reinterpret_cast<uint8_t*>(value.data()),
                          name.size(), value.size(), NGHTTP2_NV_FLAG_NONE};
  nghttp2_submit_response(session_, stream, &header, 1, nullptr);
  if (!is_reading_) flush();  // nghttp2 must not be told to send from within its own callback
}

bool N5Server::Connection::flush() {
  const uint8_t* bytes = nullptr;
  ssize_t size = 0;
  while ((size = nghttp2_session_mem_send(session_, &bytes)) > 0)
    bufferevent_write(socket_, bytes, static_cast<size_t>(size));
  return size == 0 && nghttp2_session_want_read(session_) != 0 &&
         evbuffer_get_length(bufferevent_get_output(socket_)) < most_unsent;
}

N5Server::N5Server(event_base* base, const config::N5& settings, Counters& counters, Deliver deliver)
    : base_(base),
      settings_(settings),
      counters_(counters),
      deliver_(std::move(deliver)),
      listener_(nullptr, evconnlistener_free) {}

N5Server::~N5Server() = default;

// Routing must not depend on this, so no failure ends the process.
void N5Server::listen() {
  std::string why;
  try {
    if (!tls_ && !settings_.certificate.empty())
      tls_.emplace(config::Tls{settings_.certificate, settings_.private_key, settings_.ca},
                   streams::TlsContexts::Use::http2);
    const system::SocketAddress address(settings_.notify);
    const auto on_accept = [](evconnlistener*, int socket, sockaddr*, int, void* self) {
      static_cast<N5Server*>(self)->on_accepted(socket);
    };
    listener_.reset(evconnlistener_new_bind(base_, on_accept, this,
                                            LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE,
                                            -1, address.get(), static_cast<int>(address.size())));
    if (!listener_) why = system::last_error();
    if (listener_) system::set_dscp(evconnlistener_get_fd(listener_.get()), settings_.dscp);
  } catch (const std::runtime_error& error) {
    why = error.what();
  }
  if (std::exchange(trouble_, why) != why && !why.empty())
    log::warning("cannot take the PCF's callbacks on {}: {}", settings_.notify.to_string(), why);
}

void N5Server::on_tick(TimePoint now) {
  if (now < next_check_) return;
  next_check_ = now + std::chrono::seconds(1);
  if (!listener_) listen();
  if (tls_) tls_->reload_if_changed();
}

// Idle connections must not keep a PCF out, so the one that has been of least use goes.
void N5Server::on_accepted(int socket) {
  system::set_option(socket, IPPROTO_TCP, TCP_NODELAY, 1);
  constexpr int options = BEV_OPT_CLOSE_ON_FREE | BEV_OPT_DEFER_CALLBACKS;
  bufferevent* buffered =
      tls_ ? bufferevent_openssl_socket_new(base_, socket, tls_->new_server(config::Side::core),
                                            BUFFEREVENT_SSL_ACCEPTING, options)
           : bufferevent_socket_new(base_, socket, options);
  if (buffered == nullptr) return void(::close(socket));
  if (connections_.size() == most_callback_connections)
    connections_.erase(std::ranges::min_element(connections_, {},
                                                [](const auto& entry) { return entry.second->last_used(); }));
  ++last_connection_;
  connections_[last_connection_] = std::make_unique<Connection>(*this, last_connection_, buffered);
}

void N5Server::on_callback(uint64_t connection, int32_t stream, std::string_view path,
                           std::string_view body) {
  if (const std::optional<Event> event = n5::read_callback(path, body))
    return deliver_(*event, [this, connection, stream](bool is_known) {
      respond(connection, stream, is_known ? 204 : 404);
    });
  const bool is_ours = n5::session_in(path).has_value();
  counters_.add(is_ours ? Counter::policy_messages_malformed : Counter::policy_messages_ignored);
  respond(connection, stream, is_ours ? 400 : 404);
}

void N5Server::respond(uint64_t connection, int32_t stream, int status) {
  if (const auto found = connections_.find(connection); found != connections_.end())
    found->second->respond(stream, status);
}

void N5Server::add_states(std::vector<ServerState>& states) const {
  if (!trouble_.empty()) states.push_back({output::PolicyInterface::n5, "notify", trouble_});
}

}  // namespace sos::policy
