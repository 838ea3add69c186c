// The thread that asks LoST servers for the workers (RFC 5222). It asks only URLs that routing.json names: a
// redirect is followed if its target is among them. A worker keeps its own deadline, so nothing here can hold
// up a call.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <thread>

#include "dataplane/base/counters.h"
#include "dataplane/engine/routing/snapshot.h"
#include "dataplane/services/lost/mapping_cache.h"
#include "dataplane/services/messages.h"
#include "parsers/body/pidf.h"
#include "system/http.h"

namespace sos::lost {

class Client {
 public:
  using SnapshotSource = std::function<std::shared_ptr<const routing::Snapshot>()>;

  Client(services::LostChannels& channels, SnapshotSource snapshots);
  ~Client();

  const Counters& counters() const { return counters_; }

 private:
  struct Lookup {
    uint64_t transaction = 0;
    size_t worker = 0;
    MappingCache::Question question;
    std::shared_ptr<const routing::Snapshot> snapshot;
    TimePoint deadline;
    std::vector<std::string> asked;  // the servers so far
    std::unique_ptr<system::HttpPost> post;
  };

  void run();
  void on_question(const services::LostQuestion& message, std::string_view payload);
  // False if the lookup is over.
  bool ask(Lookup& lookup, const std::string& server);
  bool on_answer(Lookup& lookup, const system::Result<std::string>& document);
  bool fail(const Lookup& lookup, const std::string& why);
  void reply(const Lookup& lookup, const std::vector<std::string>& uris);

  Counters counters_;
  services::LostChannels& channels_;
  SnapshotSource snapshots_;
  body::PidfReader reader_;
  MappingCache cache_;
  std::list<Lookup> lookups_;
  TimePoint next_warning_at_;
  void* transfers_;  // libcurl's multi handle, which keeps connections open
  std::atomic<bool> stopping_{false};
  std::thread thread_;
};

}  // namespace sos::lost
