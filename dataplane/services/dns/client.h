// Asks the DNS servers one question at a time, through c-ares. Only its loop's thread may use it.
//
// c-ares 1.18 starts every query at the first server, and gives that server up when it tries the next. So
// each server has channels of its own here: a slow one is still listened to, and a dead one is asked last.
// TCP has a second channel, since a refused connection fails every query of its channel.
#pragma once

#include <functional>
#include <list>
#include <map>
#include <memory>
#include <tl/expected.hpp>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/base/time_point.h"
#include "dataplane/services/dns/answer.h"
#include "system/event_loop.h"

struct ares_channeldata;

namespace sos::dns {

class Client {
 public:
  // A server that is silent for this long is not waited for before the next is asked.
  static constexpr Duration turn_of_a_server = std::chrono::milliseconds(150);
  using Result = tl::expected<Answer, std::string>;
  using OnResult = std::function<void(const Question&, Result)>;

  // With no `servers`, those of /etc/resolv.conf are asked. `loop` must not have started.
  Client(system::EventLoop& loop, std::vector<inet::Endpoint> servers, uint8_t dscp, Counters& counters,
         OnResult on_result);
  ~Client();

  // The result comes later, from the loop, and within a few seconds. /etc/hosts goes before DNS.
  void ask(const Question& question);
  size_t pending() const { return exchanges_.size(); }

 private:
  struct Channel {
    event_base* base = nullptr;
    std::map<int, std::unique_ptr<event, void (*)(event*)>> sockets;
    std::unique_ptr<ares_channeldata, void (*)(ares_channeldata*)> handle{nullptr, nullptr};
  };
  struct Server {
    inet::Endpoint endpoint;
    TimePoint suspect_until;
    TimePoint heard;
    Channel udp, tcp;
  };
  // One question, with its copies to the servers.
  struct Exchange {
    Question question;
    std::vector<Server*> asked;
    TimePoint asked_at;
    TimePoint next_copy;
    int copies_out = 0;
    std::optional<Result> result;
    std::string error = "there is no DNS server";
    bool is_reported = false;
  };
  struct Copy {
    Client* client;
    Exchange* exchange;
    Server* server;
    bool is_over_tcp = false;
  };

  void use_servers(const std::vector<inet::Endpoint>& endpoints);
  void follow_resolv_conf();
  bool open(Channel& channel, const inet::Endpoint& server, int flags);
  static void watch(void* context, int socket, int readable, int writable);
  std::optional<Answer> from_hosts_file(const Question& question) const;
  void send_copy(Exchange& exchange, TimePoint now);
  static void send(const Copy& copy);
  void on_reply(const Copy& copy, int status, std::string_view message);
  void suspect(Server& server, TimePoint now);
  void advance();

  event_base* const base_;
  const uint8_t dscp_;
  Counters& counters_;
  const OnResult on_result_;
  const std::function<void(std::chrono::milliseconds)> schedule_;
  std::list<Exchange> exchanges_;
  std::list<Server> servers_;
};

}  // namespace sos::dns
