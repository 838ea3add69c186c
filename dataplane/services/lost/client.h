// The thread that queries LoST servers for the workers (RFC 5222). It contacts only the servers that
// routing.json lists, even after a redirect. The worker keeps its own deadline, so nothing here can delay a
// call.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <list>
#include <memory>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "dataplane/base/counters.h"
#include "dataplane/engine/routing/snapshot.h"
#include "dataplane/services/dns/resolver.h"
#include "dataplane/services/lost/mapping_cache.h"
#include "dataplane/services/messages.h"
#include "parsers/body/pidf.h"
#include "system/http.h"

namespace sos::lost {

class Client {
 public:
  using SnapshotSource = std::function<std::shared_ptr<const routing::Snapshot>()>;

  Client(services::LostChannels& channels, SnapshotSource snapshots, dns::Resolver& resolver, uint8_t dscp);
  ~Client();

  const Counters& counters() const { return counters_; }

 private:
  struct Lookup {
    uint64_t transaction = 0;
    size_t worker = 0;
    MappingCache::Question question;
    std::shared_ptr<const routing::Snapshot> snapshot;
    TimePoint deadline;
    std::vector<std::string> asked;  // the URLs tried so far, to detect a redirect loop
    std::unique_ptr<system::HttpPost> post;
  };

  void run();
  void on_question(const services::LostQuestion& message, std::string_view payload);
  // These three return true while the lookup goes on, and false once the worker has been answered.
  bool ask(Lookup& lookup, const std::string& server);
  bool on_answer(Lookup& lookup, const system::Result<std::string>& document);
  bool fail(const Lookup& lookup, const std::string& why);
  void reply(const Lookup& lookup, const std::vector<std::string>& uris);

  Counters counters_;
  services::LostChannels& channels_;
  SnapshotSource snapshots_;
  dns::Resolver& resolver_;
  const uint8_t dscp_;
  body::PidfReader reader_;
  MappingCache cache_;
  std::list<Lookup> lookups_;
  TimePoint next_warning_at_;
  void* transfers_;  // libcurl's multi handle, which keeps connections open
  std::atomic<bool> stopping_{false};
  std::thread thread_;
};

}  // namespace sos::lost
