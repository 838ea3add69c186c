// The fleet's records, as this node reads and writes them. One thread keeps the node's lease, and another
// watches for changes.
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
  // Gives the lease up, so that the others need not wait for it to run out.
  ~EtcdStore();

  const std::string& name() const { return node_.name; }
  const ConfigFiles& config_files() const { return config_files_; }

  Result<View> read();
  // Asks nobody.
  Latest latest() const;
  // Whether this node, and no other of the same name, is live in `view`.
  bool is_member(const View& view) const;

  // False if the record has changed since `view`.
  Result<bool> replace(const View& view, const Ledger& ledger);
  Result<bool> replace(const View& view, const KeyRing& ring);
  Result<> publish(const Report& report);
  Result<> forget(const std::string& node);

  // Until a record has changed since the last call with this `seen`, or for `longest`. False after stop().
  bool wait(uint64_t& seen, std::chrono::milliseconds longest);
  // Reads until `is_ready`, and returns that view; or the last one, after `longest` or a stop().
  Result<View> read_until(const std::function<bool(const View&)>& is_ready,
                          std::chrono::milliseconds longest);
  void stop();

 private:
  Result<View> read_records();
  void maintain_lease();
  void watch_records();
  bool pause(std::chrono::milliseconds span);

  const config::Node& node_;
  const std::string address_;  // tells us from another node with our name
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
