// Sends the requests of N5 through libcurl. A session is opened at the first PCF that works, and stays there.
#pragma once

#include <list>
#include <memory>
#include <unordered_map>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/services/dns/resolver.h"
#include "dataplane/services/policy/n5_messages.h"
#include "system/http_transfers.h"

namespace sos::policy {

// The sessions that a 308 has given a new URL. A worker goes on knowing each by its first one, the handle.
class MovedSessions {
 public:
  // When it is full, it forgets another one.
  void add(const std::string& handle, const std::string& url);
  void erase(const std::string& handle);
  // For a session that has not moved, these two return their argument.
  std::string url_of(const std::string& handle) const;
  std::string handle_of(const std::string& url) const;

 private:
  std::unordered_map<std::string, std::string> urls_, handles_;
};

class N5Client {
 public:
  N5Client(system::EventLoop& loop, const config::N5& settings, dns::Resolver& resolver, Counters& counters,
           Deliver deliver);

  void ask(std::string_view packed_request);
  void on_tick(TimePoint now);
  void add_states(std::vector<ServerState>& states) const;
  const MovedSessions& moved() const { return moved_; }

 private:
  struct Server {
    std::string root;
    std::string trouble = "not asked yet";
    TimePoint next_probe;
    TimePoint heard;
  };
  struct Question : policy::Question {
    using policy::Question::Question;

    TimePoint began = Clock::now();
    TimePoint latest_sent;
    std::vector<Server*> tried;  // for an `open`
    int redirects = 0;
  };

  struct Transfer {
    system::HttpRequest request;
    system::HttpTransfers::Done done;
    TimePoint began = Clock::now();
  };

  system::HttpRequest http_request(std::string url) const;
  // A request to a host name that is new to the resolver waits for its addresses.
  void start(Transfer transfer);
  Server* server_of(std::string_view url);
  void send(const std::shared_ptr<Question>& question, const std::string& url);
  void on_done(const std::shared_ptr<Question>& question, const std::string& url,
               const system::HttpAnswer& answer);
  // Sends an `open` to another server, or tells the worker that nobody has answered.
  void try_next(const std::shared_ptr<Question>& question);

  void give_up(Question& question);
  // Where the session is now.
  std::string url_of(const output::PolicyRequest& request) const;
  void note_move(const Question& question, const std::string& location);
  static void set_trouble(Server* server, const std::string& why);

  const config::N5& settings_;
  dns::Resolver& resolver_;
  Counters& counters_;
  const Deliver deliver_;
  std::vector<Server> servers_;
  MovedSessions moved_;
  std::list<std::shared_ptr<Question>> questions_;  // the oldest first, until a tick finds them settled
  std::vector<Transfer> awaiting_dns_;
  const std::function<void(std::chrono::milliseconds)> look_again_;
  system::HttpTransfers transfers_;
};

}  // namespace sos::policy
