// Reads and writes the fleet's records in etcd. One thread renews this node's lease, and another watches for
// changes.
#pragma once

#include <condition_variable>
#include <thread>

#include "control/fleet/config_files.h"
#include "parsers/config/node.h"

namespace sos::fleet {

// Any thread may call any function.
class EtcdStore {
 public:
  struct Latest {
    View view;            // as it was last read
    std::string trouble;  // why the node is cut off from the fleet; empty if it is not
  };

  explicit EtcdStore(const config::Node& node);
  // Revokes the lease, so that the other nodes need not wait for it to expire.
  ~EtcdStore();

  const std::string& name() const { return node_.name; }
  const ConfigFiles& config_files() const { return config_files_; }

  Result<View> read();
  // The result of the last read(), without a request to etcd.
  Latest latest() const;
  // Whether this node holds the lease for its name. False if another node with the same name does.
  bool is_member(const View& view) const;

  // Compare-and-swap. Returns false if the record has changed since `view` was read.
  Result<bool> replace(const View& view, const Ledger& ledger);
  Result<bool> replace(const View& view, const KeyRing& ring);
  Result<> publish(const Report& report);
  Result<> forget(const std::string& node);

  // Waits until a record has changed since the last call with this `seen`, for at most `longest`. Returns
  // false after stop().
  bool wait(uint64_t& seen, std::chrono::milliseconds longest);
  // Reads again and again until `is_ready` accepts the view. After `longest` or stop() it returns the last
  // view anyway.
  Result<View> read_until(const std::function<bool(const View&)>& is_ready,
                          std::chrono::milliseconds longest);
  void stop();

 private:
  Result<View> read_records();
  void maintain_lease();
  void watch_records();
  bool pause(std::chrono::milliseconds span);

  const config::Node& node_;
  const std::string address_;  // distinguishes this node from another with the same name
  Etcd etcd_;
  const ConfigFiles config_files_{etcd_};

  mutable std::mutex mutex_;
  std::condition_variable woken_;
  Latest latest_{{}, "etcd has not answered yet"};
  uint64_t changes_ = 0;
  std::atomic<bool> stopping_{false};
  std::thread lease_keeper_, watcher_;
};

}  // namespace sos::fleet
