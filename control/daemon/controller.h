// Validates and guards each change of the routing config. Changes are made one at a time.
#pragma once

#include <atomic>

#include "control/changes/diff.h"
#include "control/daemon/config_pusher.h"
#include "control/daemon/versions.h"
#include "dataplane/engine/routing/listeners.h"

namespace sos::control {

// Any thread may call any function. Each change returns {"version", "changed", "changes", "warnings"}, or a
// refusal.
class Controller {
 public:
  using Edit = std::function<system::Result<>(json::Value& routing)>;

  Controller(const config::Node& node, const ConfigPusher& pusher, Versions& versions)
      : node_(node), listeners_(node.listeners), pusher_(pusher), versions_(versions) {}

  json::Value apply(const std::string& file, const Change& change);
  // What an edit needs to see of the sections that may be apart.
  enum class Needs : uint8_t { outline, routes, areas_and_routes };
  json::Value edit(const Edit& edit, Needs needs, const Change& change);
  // Runs an earlier version again. `version` 0 means the one before the running one.
  json::Value roll_back(int64_t version, Change change);
  json::Value confirm();
  // Refuses the changes that still wait for their turn, and all later ones.
  void stop() { stopping_ = true; }

  // Call a few times a second. Synchronises a newly started dataplane with the stored config, and rolls back
  // a change that was not confirmed in time.
  void tick();

  // Returns {"version", "routing"}. `version` 0 means the running one.
  json::Value config(int64_t version) const;
  // Returns {"version", "areas": {NAME: {"has_geometry", "services"}, ...}} for the running version.
  json::Value area_names();
  json::Value history(int64_t limit) const;
  // Adds "config_version" and "unconfirmed".
  void describe(json::Value& status) const;

 private:
  json::Value attempt_change(const Change& change,
                             const std::function<json::Value(const BaseVersion&)>& attempt);
  // Null if there is no such version, or it is not valid.
  std::shared_ptr<const Parsed> parsed(const BaseVersion& base);
  tl::expected<std::shared_ptr<const Parsed>, config::Errors> parse(
      const config::RoutingFile& file, const routing::Listeners* listeners) const;
  json::Value change_to(const std::shared_ptr<const Parsed>& after, const BaseVersion& base,
                        const Change& change);
  json::Value review(const Parsed& after, const Parsed* before, const Change& change) const;
  std::string reason_to_refuse(const json::Value& reviewed, const BaseVersion& base,
                               const Change& change) const;
  system::Result<Version> find(int64_t number, bool exactly) const;
  json::Value number_of(const std::shared_ptr<const Version>& version) const;

  const config::Node& node_;
  const routing::Listeners listeners_;
  const ConfigPusher& pusher_;
  Versions& versions_;
  std::mutex change_mutex_;
  std::shared_ptr<const Parsed> latest_;  // kept, since the next change most likely starts from it
  std::atomic<bool> stopping_{false};
  // When a change last gave up waiting for the dataplane or the fleet. Those behind it have waited too, and
  // get the same refusal at once.
  std::chrono::steady_clock::time_point unready_at_;
  std::string why_unready_;
};

}  // namespace sos::control
