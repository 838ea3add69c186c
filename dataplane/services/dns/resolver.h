// Keeps the addresses of host names fresh, on a thread of its own. When DNS fails the last good answer stays,
// also across a restart.
#pragma once

#include <condition_variable>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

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

  // Looks up those of `keys` that have no answer yet, and blocks until that is done.
  void prefetch(const std::vector<std::string>& keys);
  // Sets the pool members' host names, and forgets those of former members.
  void set_members(const std::vector<std::string>& keys);
  // Starts to resolve a host name from a Route header, and returns at once.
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
