// Takes the PCF's callbacks, over HTTP/2 with or without TLS.
#pragma once

#include <map>
#include <memory>

#include "dataplane/base/counters.h"
#include "dataplane/services/policy/n5_messages.h"
#include "dataplane/services/streams/tls_contexts.h"

struct event_base;
struct evconnlistener;

namespace sos::policy {

class N5Server {
 public:
  N5Server(event_base* base, const config::N5& settings, Counters& counters, Deliver deliver);
  ~N5Server();

  // It listens as soon as it can, and takes a renewed certificate.
  void on_tick(TimePoint now);
  void add_states(std::vector<ServerState>& states) const;

 private:
  class Connection;

  void listen();
  void on_accepted(int socket);
  void on_callback(uint64_t connection, int32_t stream, std::string_view path, std::string_view body);
  void respond(uint64_t connection, int32_t stream, int status);

  event_base* const base_;
  const config::N5& settings_;
  Counters& counters_;
  const Deliver deliver_;
  std::optional<streams::TlsContexts> tls_;
  std::unique_ptr<evconnlistener, void (*)(evconnlistener*)> listener_;
  std::string trouble_;
  TimePoint next_check_;
  uint64_t last_connection_ = 0;
  std::map<uint64_t, std::unique_ptr<Connection>> connections_;
};

}  // namespace sos::policy
