// Keeps the addresses of host names fresh, on a thread of its own. When DNS fails the last good answer stays,
// also across a restart.
#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <thread>

#include "dataplane/base/counters.h"
#include "dataplane/base/time_point.h"
#include "dataplane/services/dns/lookup.h"

namespace sos::dns {

// Any thread may call any function.
class Resolver {
 public:
  // `on_change` runs on the resolver's thread, and may call names().
  Resolver(std::vector<inet::Endpoint> servers, std::string cache_path, std::function<void()> on_change);
  ~Resolver() { stop(); }
  void stop();

  // Blocks to look up those of `keys` that have no answer yet.
  void prefetch(const std::vector<std::string>& keys);
  // These are the members' names from now on. Those of former members are forgotten.
  void set_members(const std::vector<std::string>& keys);
  // A name from a Route. Returns at once.
  void want(std::string_view key);

  routing::Names names() const;
  const Counters& counters() const { return counters_; }

 private:
  struct Entry {
    std::vector<routing::NameTarget> targets;
    TimePoint refresh_at;
    TimePoint added_at;
    bool from_srv = false;
    bool for_member = false;
    bool for_route = false;
    bool failing = false;
  };

  void run();
  bool refresh(const std::vector<std::string>& keys);
  void load();
  void save();

  Counters counters_;  // written under the mutex
  const std::vector<inet::Endpoint> servers_;
  const std::string cache_path_;
  const std::function<void()> on_change_;
  mutable std::mutex mutex_;
  std::mutex file_mutex_;
  std::condition_variable wake_;
  std::map<std::string, Entry, std::less<>> entries_;
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace sos::dns
