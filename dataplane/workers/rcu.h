// DPDK's quiescent-state-based RCU, with one reader for each worker.
#pragma once

#include <chrono>
#include <cstdint>
#include <memory>

#include "dataplane/base/published.h"

struct rte_rcu_qsbr;

namespace sos::workers {

class Rcu final : public GracePeriods {
 public:
  explicit Rcu(size_t workers);

  // For a worker. Between online() and offline(), it calls quiescent() at the start of each turn of its poll
  // loop, before it reads any published pointer.
  void online(size_t worker);
  void offline(size_t worker);
  void quiescent(size_t worker);

  uint64_t start() override;
  bool has_passed(uint64_t token) override;
  bool wait(std::chrono::milliseconds timeout) override;

 private:
  std::unique_ptr<rte_rcu_qsbr, void (*)(void*)> state_;
};

}  // namespace sos::workers
