#include "dataplane/workers/rcu.h"

#include <rte_rcu_qsbr.h>

#include <cstdlib>
#include <mutex>
#include <thread>

namespace sos::workers {

Rcu::Rcu(size_t workers) : state_(nullptr, std::free) {
  const auto readers = static_cast<uint32_t>(workers);
  const size_t size = RTE_ALIGN_CEIL(rte_rcu_qsbr_get_memsize(readers), size_t{RTE_CACHE_LINE_SIZE});
  state_.reset(static_cast<rte_rcu_qsbr*>(std::aligned_alloc(RTE_CACHE_LINE_SIZE, size)));
  if (!state_) throw std::bad_alloc();
  rte_rcu_qsbr_init(state_.get(), readers);
  for (unsigned worker = 0; worker < readers; ++worker) rte_rcu_qsbr_thread_register(state_.get(), worker);
}

void Rcu::online(size_t worker) { rte_rcu_qsbr_thread_online(state_.get(), static_cast<unsigned>(worker)); }
void Rcu::offline(size_t worker) { rte_rcu_qsbr_thread_offline(state_.get(), static_cast<unsigned>(worker)); }
void Rcu::quiescent(size_t worker) { rte_rcu_qsbr_quiescent(state_.get(), static_cast<unsigned>(worker)); }

uint64_t Rcu::start() { return rte_rcu_qsbr_start(state_.get()); }

bool Rcu::has_passed(uint64_t token) {
  // DPDK 22.11 caches the last acknowledged token in a non-atomic variable, and several threads call this.
  static std::mutex check_mutex;
  const std::lock_guard lock(check_mutex);
  return rte_rcu_qsbr_check(state_.get(), token, false) == 1;
}

bool Rcu::wait(std::chrono::milliseconds timeout) {
  const uint64_t token = start();
  const auto deadline = std::chrono::steady_clock::now() + timeout;
  while (!has_passed(token)) {
    if (std::chrono::steady_clock::now() > deadline) return false;
    std::this_thread::sleep_for(std::chrono::microseconds(200));
  }
  return true;
}

}  // namespace sos::workers
