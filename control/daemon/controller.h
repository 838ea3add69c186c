// Validates, pushes and stores routing config. Changes are made one at a time.
#pragma once

#include <mutex>

#include "control/daemon/store.h"
#include "dataplane/routing/listeners.h"
#include "system/rpc.h"

namespace sos::control {

// Any thread may call any function.
class Controller {
 public:
  explicit Controller(const config::Node& node);

  system::RpcServer::Handlers commands();
  // Brings a dataplane that has just started, and the store, into agreement.
  void reconcile();

 private:
  using Edit = std::function<system::Result<bool>(json::Value& routing)>;

  json::Value apply(const std::string& file, const std::string& what, uid_t who);
  json::Value edit(const Edit& change, const std::string& what, uid_t who);
  json::Value push_and_store(const std::string& file, const std::string& what, uid_t who);
  json::Value status();
  json::Value ask(std::string_view command, json::Value arguments, system::Patience patience = {}) const;
  json::Value reconcile_locked(system::Patience patience);
  std::optional<Version> current() const;
  void set_current(Version version);

  const config::Node& node_;
  const routing::Listeners listeners_;
  std::mutex one_change_;
  Store store_;
  std::optional<std::string> agreed_id_;  // the dataplane's id for its config, when we last agreed
  mutable std::mutex current_mutex_;      // so that reading never waits for a change
  std::optional<Version> current_;
};

}  // namespace sos::control
