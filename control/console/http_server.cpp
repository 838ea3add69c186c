#include "control/console/http_server.h"

#include <fcntl.h>
#include <microhttpd.h>

#include <stdexcept>

#include "system/sockets.h"

namespace sos::console {
namespace {

using namespace std::chrono_literals;
using Body = std::shared_ptr<const std::string>;

constexpr intptr_t most_connections = 128, most_connections_per_address = 64;
constexpr intptr_t largest_request = 32768;
// libmicrohttpd's own timeout starts again with each byte, so a client that trickles would never meet it.
constexpr auto time_for_request = 10s, time_for_response = 120s;

system::Descriptor listening_socket(const inet::Endpoint& local) {
  const std::string failure = "the console cannot listen on " + local.to_string();
  const system::SocketAddress address(local);
  system::Descriptor listener(
      system::checked(socket(address.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), failure));
  system::set_option(listener.get(), SOL_SOCKET, SO_REUSEADDR, 1);
  system::set_option(listener.get(), IPPROTO_IP, IP_FREEBIND, 1);  // at boot the address may come later
  system::checked(bind(listener.get(), address.get(), address.size()), failure);
  system::checked(listen(listener.get(), most_connections), failure);
  return listener;
}

HttpRequest request_of(MHD_Connection* connection, const char* method, const char* path) {
  const char* authorization = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Authorization");
  HttpRequest request{method, path, {}, authorization != nullptr ? authorization : ""};
  const auto add = [](void* target, MHD_ValueKind, const char* key, size_t key_size, const char* value,
                      size_t value_size) {
    static_cast<HttpRequest*>(target)->query.emplace_back(
        std::string(key, key_size), value != nullptr ? std::string(value, value_size) : "");
    return MHD_YES;
  };
  MHD_get_connection_values_n(connection, MHD_GET_ARGUMENT_KIND, add, &request);
  return request;
}

bool queue(MHD_Connection* connection, const HttpResponse& response) {
  auto body = std::make_unique<Body>(response.body);
  MHD_Response* made = MHD_create_response_from_buffer_with_free_callback_cls(
      (*body)->size(), const_cast<char*>((*body)->data()),
      [](void* held) { delete static_cast<Body*>(held); }, body.get());
  if (made == nullptr) return false;
  (void)body.release();  // NOLINT(bugprone-unused-return-value): the response owns it now
  MHD_add_response_header(made, "Content-Type", response.content_type.c_str());
  MHD_add_response_header(made, "Connection", "close");
  for (const auto& [name, value] : response.headers)
    MHD_add_response_header(made, name.c_str(), value.c_str());
  const bool is_queued = MHD_queue_response(connection, response.status, made) == MHD_YES;
  MHD_destroy_response(made);
  return is_queued;
}

}  // namespace

HttpServer::HttpServer(const inet::Endpoint& local, Tls tls, Handler handler)
    : tls_(std::move(tls)), handler_(std::move(handler)) {
  const MHD_NotifyConnectionCallback on_connection = [](void* self, MHD_Connection* connection, void**,
                                                        MHD_ConnectionNotificationCode code) {
    static_cast<HttpServer*>(self)->note_connection(connection, code == MHD_CONNECTION_NOTIFY_STARTED);
  };
  // The response is queued as soon as the head is there, so no body is ever read.
  const MHD_AccessHandlerCallback on_request = [](void* self, MHD_Connection* connection, const char* path,
                                                  const char* method, const char*, const char*, size_t*,
                                                  void**) {
    return static_cast<HttpServer*>(self)->serve(connection, method, path) ? MHD_YES : MHD_NO;
  };
  const system::Descriptor listener = listening_socket(local);
  std::vector<MHD_OptionItem> options{
      {MHD_OPTION_LISTEN_SOCKET, fcntl(listener.get(), F_DUPFD_CLOEXEC, 0)},
      {MHD_OPTION_CONNECTION_LIMIT, most_connections},
      {MHD_OPTION_PER_IP_CONNECTION_LIMIT, most_connections_per_address},
      {MHD_OPTION_CONNECTION_MEMORY_LIMIT, largest_request},
      {MHD_OPTION_NOTIFY_CONNECTION, reinterpret_cast<intptr_t>(on_connection), this}};
  unsigned flags = MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC;
  if (!local.address.is_v4()) flags |= MHD_USE_IPv6;
  if (!tls_.certificate.empty()) {
    flags |= MHD_USE_TLS;
    for (const auto& [option, text] :
         {std::pair{MHD_OPTION_HTTPS_MEM_CERT, tls_.certificate.c_str()},
          {MHD_OPTION_HTTPS_MEM_KEY, tls_.private_key.c_str()},
          {MHD_OPTION_HTTPS_PRIORITIES, "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"}})
      options.push_back({option, 0, const_cast<char*>(text)});
  }
  options.push_back({MHD_OPTION_END});
  daemon_ = MHD_start_daemon(flags, 0, nullptr, nullptr, on_request, this, MHD_OPTION_ARRAY, options.data(),
                             MHD_OPTION_END);
  if (daemon_ == nullptr)
    throw std::runtime_error(
        tls_.certificate.empty()
            ? "the console's server does not start"
            : "console.certificate and console.private_key must be PEM files that belong together, "
              "and the key must have no passphrase");
  loop_.every(500ms, [this] { cut_off_slow_clients(); });
  loop_.start("sos-console");
}

HttpServer::~HttpServer() {
  loop_.stop();
  MHD_stop_daemon(daemon_);
}

void HttpServer::note_connection(MHD_Connection* connection, bool is_open) {
  const std::lock_guard lock(clients_mutex_);
  clients_.erase(connection);
  if (!is_open) return;
  const int socket = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
  clients_.emplace(connection, Client{system::Descriptor(fcntl(socket, F_DUPFD_CLOEXEC, 0)),
                                      Clock::now() + time_for_request});
}

bool HttpServer::serve(MHD_Connection* connection, const char* method, const char* path) {
  const HttpRequest request = request_of(connection, method, path);
  {
    const std::lock_guard lock(clients_mutex_);
    if (const auto client = clients_.find(connection); client != clients_.end())
      client->second.deadline = Clock::now() + time_for_response;
  }
  return queue(connection, handler_(request));
}

void HttpServer::cut_off_slow_clients() {
  const std::lock_guard lock(clients_mutex_);
  for (const auto& [connection, client] : clients_) {
    if (Clock::now() > client.deadline) shutdown(client.socket.get(), SHUT_RDWR);
  }
}

}  // namespace sos::console
