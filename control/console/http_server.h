// An HTTP server for GET requests, on libmicrohttpd. Each connection has a thread of its own and carries one
// request. Connections are bounded in number, in the size of the request, and in time.
#pragma once

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "parsers/inet/address.h"
#include "system/event_loop.h"

struct MHD_Connection;
struct MHD_Daemon;

namespace sos::console {

struct HttpRequest {
  std::string method;
  std::string path;  // this and the query are decoded
  std::vector<std::pair<std::string, std::string>> query;
  std::string authorization;
};

struct HttpResponse {
  unsigned status = 200;
  std::string content_type;
  std::shared_ptr<const std::string> body;  // shared, since the areas of a country take many megabytes
  std::vector<std::pair<std::string, std::string>> headers;
};

class HttpServer {
 public:
  struct Tls {
    std::string certificate, private_key;  // as PEM text; both are empty for plain HTTP
  };
  // Several threads call it at once. It must not throw.
  using Handler = std::function<HttpResponse(const HttpRequest&)>;

  // Throws if it cannot listen.
  HttpServer(const inet::Endpoint& local, Tls tls, Handler handler);
  HttpServer(const HttpServer&) = delete;
  HttpServer& operator=(const HttpServer&) = delete;
  // Closes all connections, and waits for the handlers that are running.
  ~HttpServer();

 private:
  using Clock = std::chrono::steady_clock;
  struct Client {
    system::Descriptor socket;  // a duplicate, so that its number cannot come to mean another socket
    Clock::time_point deadline;
  };

  void note_connection(MHD_Connection* connection, bool is_open);
  bool serve(MHD_Connection* connection, const char* method, const char* path);
  void cut_off_slow_clients();

  const Tls tls_;
  const Handler handler_;
  std::mutex clients_mutex_;
  std::map<MHD_Connection*, Client> clients_;
  MHD_Daemon* daemon_ = nullptr;
  system::EventLoop loop_;
};

}  // namespace sos::console
