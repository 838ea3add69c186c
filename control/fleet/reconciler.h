// Makes this node run the config and keys that etcd names, publishes its status there, and advances a rollout
// or key rotation when that is due. While etcd is unreachable nothing changes, except that a canary whose
// calls fail still rolls back.
#pragma once

#include "control/fleet/canary.h"
#include "control/fleet/etcd_store.h"

namespace sos::fleet {

// What the reconciler needs of its own node.
class LocalNode {
 public:
  struct Running {
    int64_t number = 0;  // 0 unless it is a release of a fleet
    std::string digest;
  };

  virtual ~LocalNode() = default;
  // The dataplane's status, or a refusal.
  virtual json::Value status() = 0;
  virtual Running running() = 0;
  // The release's routing.json from the node's own store, if it has run that release before.
  virtual std::optional<std::string> file_of(const Release& release) = 0;
  // A refusal has "errors" if the dataplane has read the file and does not take it.
  virtual json::Value run(const Release& release, const std::string& file) = 0;
  virtual json::Value use_keys(const std::vector<std::string>& keys) = 0;
};

// The release's routing.json. The node's own store is tried first, so that a rollback needs no etcd. Returns
// nullopt if etcd's copy is missing or damaged.
Result<std::optional<std::string>> file_of(const Release& release, LocalNode& local,
                                           const ConfigFiles& config_files);

// Runs on its own thread. The destructor also stops the EtcdStore.
class Reconciler {
 public:
  Reconciler(const config::Node& node, EtcdStore& etcd_store, LocalNode& local);
  ~Reconciler();

 private:
  using TimePoint = std::chrono::steady_clock::time_point;
  struct CanaryRun {
    std::string tag;
    std::optional<TimePoint> since;  // when the release began to run here
  };

  void reconcile();
  void reconcile_keys(const json::Value& status);
  void reconcile_config(const json::Value& status);
  void run(const Release& release);
  void check_canary(const Rollout& rollout, const json::Value& status);
  void refuse(const Release& release, const std::string& why);
  void update_report(const json::Value& status);
  void advance_fleet();

  EtcdStore& etcd_store_;
  LocalNode& local_;
  View view_;
  Report report_;
  TimePoint refused_at_;
  KeyRing last_keys_;
  std::string fingerprints_;  // of the keys that we gave the dataplane
  Canary canary_;
  CanaryRun canary_run_;
  std::pair<std::string, TimePoint> rollout_seen_;  // the rollout's tag, and when we first saw it
  std::thread thread_;
};

}  // namespace sos::fleet
