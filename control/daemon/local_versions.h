// The versions of a node that stands alone, in its own store.
#pragma once

#include "control/daemon/config_pusher.h"
#include "control/daemon/versions.h"

namespace sos::control {

class LocalVersions : public Versions {
 public:
  explicit LocalVersions(Runner& runner);

  system::Result<Base> prepare() override;
  json::Value commit(const std::string& file, const Change& change) override;
  system::Result<bool> confirm() override;
  void tick() override;

  system::Result<std::optional<Version>> at_most(int64_t number) const override {
    return runner_.store().at_most(number);
  }
  system::Result<json::Value> history(int64_t limit) const override { return runner_.store().history(limit); }
  int64_t number_of(const Version& version) const override { return version.number; }
  json::Value unconfirmed() const override;

 private:
  struct Waiting {
    int64_t fallback;
    std::chrono::steady_clock::time_point deadline;
  };

  // Nothing changes unless the store takes it.
  system::Result<> set_probation(const std::optional<Probation>& probation);
  // Even if the store does not take it.
  void drop_probation();

  Runner& runner_;
  mutable std::mutex mutex_;
  std::optional<Waiting> waiting_;
};

}  // namespace sos::control
