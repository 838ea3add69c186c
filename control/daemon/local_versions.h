// The config versions of a standalone node, kept in its own VersionStore.
#pragma once

#include "control/daemon/config_pusher.h"
#include "control/daemon/versions.h"

namespace sos::control {

class LocalVersions : public Versions {
 public:
  explicit LocalVersions(ConfigPusher& pusher);

  system::Result<BaseVersion> prepare() override;
  json::Value commit(const config::RoutingFile& file, const Change& change) override;
  system::Result<bool> confirm() override;
  void tick() override;

  system::Result<std::optional<Version>> at_most(int64_t number) const override {
    return pusher_.store().at_most(number);
  }
  system::Result<json::Value> history(int64_t limit) const override { return pusher_.store().history(limit); }
  int64_t number_of(const Version& version) const override { return version.number; }
  json::Value unconfirmed() const override;

 private:
  struct RollbackTimer {
    int64_t fallback;
    std::chrono::steady_clock::time_point deadline;
  };

  // Stores `pending`, then starts or stops the rollback timer. If the write fails, the timer is unchanged.
  system::Result<> set_pending_confirmation(const std::optional<PendingConfirmation>& pending);
  // Stops the rollback timer, even if the write to the store fails.
  void drop_pending_confirmation();

  ConfigPusher& pusher_;
  std::shared_ptr<const Version> fallback_;  // so that the rollback needs no disk; null after a restart
  mutable std::mutex mutex_;
  std::optional<RollbackTimer> rollback_timer_;
};

}  // namespace sos::control
