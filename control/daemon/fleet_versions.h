// The versions of a fleet, in etcd. A change is written there once, and runs here as on every other node.
#pragma once

#include "control/daemon/config_pusher.h"
#include "control/daemon/versions.h"
#include "control/fleet/reconciler.h"

namespace sos::control {

class FleetVersions : public Versions {
 public:
  FleetVersions(const config::Node& node, ConfigPusher& pusher, fleet::EtcdStore& etcd_store);

  system::Result<BaseVersion> prepare() override;
  json::Value commit(const config::RoutingFile& file, const Change& change) override;
  system::Result<bool> confirm() override;
  void tick() override {}  // the reconciler has its own thread

  system::Result<std::optional<Version>> at_most(int64_t number) const override;
  system::Result<json::Value> history(int64_t limit) const override;
  int64_t number_of(const Version& version) const override { return version.release; }
  json::Value unconfirmed() const override;

 private:
  system::Result<Version> load(const fleet::Release& release) const;
  json::Value await(const fleet::Release& release);

  const config::Node& node_;
  ConfigPusher& pusher_;
  fleet::EtcdStore& etcd_store_;
  fleet::View prepared_;
  const std::unique_ptr<fleet::LocalNode> local_;
  const fleet::Reconciler reconciler_;
};

}  // namespace sos::control
