// Pushes routing config to this node's dataplane, and keeps the VersionStore in step with what it runs.
#pragma once

#include <memory>

#include "control/daemon/version_store.h"
#include "parsers/config/node.h"
#include "system/rpc.h"

namespace sos::control {

// Any thread may call any function.
class ConfigPusher {
 public:
  // The dataplane may still be starting, and a large list takes it seconds to compile.
  static constexpr system::Timeouts change_timeouts{std::chrono::seconds(10), std::chrono::minutes(10)};

  explicit ConfigPusher(const config::Node& node);

  // Pushes the file, and stores it as a new version: {"version", "warnings"}, or a refusal.
  json::Value run(const config::RoutingFile& file, const std::string& who, const std::string& what,
                  int64_t release = 0);
  // Compares the dataplane's config with the newest stored version. A config that the store has never held is
  // stored as a new version; on any other difference the stored one is pushed. Returns a refusal if that
  // fails.
  json::Value reconcile(system::Timeouts timeouts = {std::chrono::seconds(0), std::chrono::seconds(2)});

  // The newest version; null if there is none. Does not wait for a push in progress.
  std::shared_ptr<const Version> current() const;
  // As RoutingFile::of, sharing parts with current().
  config::RoutingFile file_of(std::string text) const;
  // Whether the dataplane has accepted current().
  bool is_in_force() const { return in_force_; }
  VersionStore& store() { return store_; }

 private:
  json::Value push(const config::RoutingFile& file);
  void set_current(Version version);
  system::Result<> store_current();

  const std::string& run_dir_;
  VersionStore store_;
  std::mutex push_mutex_;
  std::optional<std::string> agreed_id_;  // the dataplane's config id at the last push or reconcile()
  std::optional<std::pair<std::string, std::string>>
      unstored_;  // who made current(), and how, until it is stored
  std::atomic<bool> in_force_{false};
  mutable std::mutex current_mutex_;
  std::shared_ptr<const Version> current_;
};

}  // namespace sos::control
