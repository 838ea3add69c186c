// The few calls of etcd's v3 API that a fleet needs, over its JSON gateway.
#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include "parsers/config/node_fleet.h"
#include "system/http.h"

namespace sos::fleet {

using system::Result;

// Any thread may call any function. Keys are relative to the fleet's prefix. A call tries each endpoint once,
// from the one that answered last.
class Etcd {
 public:
  struct Entry {
    std::string key;
    std::string value;
    int64_t revision = 0;  // of its last change
  };
  enum class Part : uint8_t { keys, keys_and_values };
  enum class WatchEnd : uint8_t { interrupted, compacted };

  explicit Etcd(config::Fleet settings) : settings_(std::move(settings)) {}

  // All entries whose key starts with `prefix`, from one revision.
  Result<std::vector<Entry>> read(const std::string& prefix, Part part = Part::keys_and_values);
  Result<> put(const std::string& key, std::string_view value, int64_t lease = 0);
  // Writes only if the key's last change was in `revision`; 0 means that the key must be absent. Returns
  // false if not. False can also mean that the write succeeded through an endpoint whose response was lost.
  Result<bool> put_if(const std::string& key, std::string_view value, int64_t revision);
  Result<> erase(const std::string& key);
  Result<> erase_all(const std::string& prefix);

  Result<int64_t> grant_lease(std::chrono::seconds span);
  // Returns false if the lease has expired.
  Result<bool> renew_lease(int64_t lease);
  Result<> revoke_lease(int64_t lease);

  // Calls `changed` for each change under `prefix` after `revision`, and advances `revision`; 0 starts from
  // the current one. Returns once `stop` is set, and after a minute at most so that a dead connection is
  // replaced.
  WatchEnd watch(const std::string& prefix, int64_t& revision, const std::function<void()>& changed,
                 const std::atomic<bool>& stop);

 private:
  Result<json::Value> call(const std::string& path, const json::Value& request);
  system::HttpRequest blank_request() const;
  json::Value key_of(const std::string& key) const;
  json::Value range_of(const std::string& prefix) const;

  const config::Fleet settings_;
  std::atomic<size_t> preferred_{0};
  std::mutex mutex_;
  std::vector<std::unique_ptr<system::HttpPost>> idle_;  // each keeps its connections open
};

}  // namespace sos::fleet
