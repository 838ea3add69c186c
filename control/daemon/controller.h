// Validates, guards, pushes and stores routing config. Changes are made one at a time.
#pragma once

#include "control/daemon/store.h"
#include "dataplane/routing/listeners.h"
#include "system/rpc.h"

namespace sos::control {

struct Change {
  std::string who;
  std::string what;
  bool force = false;
  bool dry_run = false;
  int64_t confirm_within_s = 0;  // 0: it needs no confirmation
};

// Any thread may call any function. Each change returns {"version", "changed", "changes", "warnings"}, or a
// refusal.
class Controller {
 public:
  using Edit = std::function<system::Result<>(json::Value& routing)>;

  explicit Controller(const config::Node& node);

  json::Value apply(const std::string& file, const Change& change);
  json::Value edit(const Edit& edit, const Change& change);
  // Version 0 is the one before the running one.
  json::Value roll_back(int64_t version, Change change);
  json::Value confirm();

  // Call a few times a second. Brings a dataplane that has just started and the store into agreement, and
  // undoes a change that was not confirmed in time.
  void tick();

  // Version 0 is the running one.
  json::Value config(int64_t version) const;
  json::Value history(int64_t limit) const {
    return json::Value::object({{"versions", store_.history(limit)}});
  }
  // Adds "config_version" and "unconfirmed".
  void describe(json::Value& status) const;

 private:
  struct Waiting {
    Probation probation;
    std::chrono::steady_clock::time_point deadline;
  };

  json::Value change_to(const std::string& file, const Change& change, bool is_rollback = false);
  json::Value push_and_store(const std::string& file, const Change& change);
  json::Value reconcile(system::Patience patience);
  system::Result<> set_probation(const std::optional<Probation>& probation);
  std::optional<Version> current() const;
  void set_current(Version version);
  json::Value unconfirmed() const;

  const config::Node& node_;
  const routing::Listeners listeners_;
  std::mutex one_change_;
  Store store_;
  std::optional<std::string> agreed_id_;  // the dataplane's id for its config, when we last agreed
  mutable std::mutex state_mutex_;        // so that reading never waits for a change
  std::optional<Version> current_;
  std::optional<Waiting> waiting_;
};

}  // namespace sos::control
