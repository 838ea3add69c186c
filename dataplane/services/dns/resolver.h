// Keeps the targets of host names fresh, on a thread of its own (sos-dns). Each DNS question keeps its own
// last good answer, so a failure takes nothing away. The answers also outlast a restart.
#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "dataplane/services/dns/client.h"
#include "dataplane/services/dns/names_file.h"
#include "parsers/config/node.h"
#include "system/http.h"

namespace sos::dns {

// The key for the host of an HTTP URL; empty if that is an address.
std::string key_of_url(const std::string& url);

// Any thread may call any function.
class Resolver {
 public:
  // `on_change` runs on a thread of the resolver's, and may take its time and call names().
  Resolver(const config::Node& node, std::function<void()> on_change);
  ~Resolver() { stop(); }
  void stop();

  // Starts to resolve the names of a new config, and blocks until each has a first result.
  void prefetch(const std::vector<std::string>& keys);
  // Sets the names of the running config, and forgets those of earlier ones.
  void set_configured(const std::vector<std::string>& keys);
  // Starts to resolve a name from a message, and returns at once.
  void want(std::string_view key);
  // Gives the request the addresses that are known for its host, so that libcurl asks no resolver of its own.
  // Returns false while the first lookup of that host is under way.
  bool add_addresses(system::HttpRequest& request);
  // The next request goes first to the address that has answered, or else to the one after the silent one.
  void note_contact(const system::HttpContact& contact);

  // Those that have a result, which may be that they have no targets.
  routing::Names names() const;
  const Counters& counters() const { return counters_; }

 private:
  struct Name : SavedName {
    TimePoint wanted_at;
    bool is_configured = false;
    bool has_result = false;
    bool is_failing = false;
    size_t first_for_http = 0;  // a position in `targets`
  };
  struct Cached {
    std::optional<Answer> answer;  // the latest good one
    std::string error;             // of the latest try; empty if that succeeded
    TimePoint first_asked;
    TimePoint next_try;
    Duration pause{};  // after the latest failure
    bool is_pending = false;
    bool is_needed = false;
  };

  Name& add(std::string_view key);
  void on_result(const Question& question, Client::Result result);
  void update();
  // These two return when they must run again at the latest.
  TimePoint update(const std::string& key, Name& name, TimePoint now);
  TimePoint ask_what_is_due(TimePoint now);
  // Returns true if the workers must learn of it.
  bool take_result(const std::string& key, Name& name, Targets targets, const std::string& trouble);
  void publish_changes();

  Counters counters_;  // written by the loop's thread
  const std::string file_path_;
  const Transports usable_;
  const std::function<void()> on_change_;
  std::map<Question, Cached> cache_;  // only the loop's thread uses it

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  std::map<std::string, Name, std::less<>> names_;
  bool has_news_ = false;
  bool stopping_ = false;

  const system::Descriptor wakeup_;
  system::EventLoop loop_;
  const std::function<void(std::chrono::milliseconds)> schedule_update_;
  Client client_;
  std::thread publisher_;
};

}  // namespace sos::dns
