// Watches the dataplane from a thread of its own: it stores the call records, and keeps the alarms.
#pragma once

#include <set>

#include "control/daemon/alarms.h"
#include "control/daemon/call_store.h"
#include "control/fleet/etcd_store.h"
#include "system/event_loop.h"

namespace sos::control {

// How long to wait before asking the dataplane again, once it has handed over `bytes` of records.
std::chrono::milliseconds pause_after_fetching(size_t bytes, const config::Records& records);

class Monitor {
 public:
  // `etcd_store` is null for a standalone node.
  Monitor(const config::Node& node, const fleet::EtcdStore* etcd_store);
  ~Monitor();

  // For any thread. The dataplane's status with "fleet" and "alarms", or a refusal.
  json::Value status();
  const CallStore& calls() const { return calls_; }
  // False if its thread has been stuck for a minute.
  bool is_alive() const {
    return std::chrono::steady_clock::now() - heartbeat_.load() < std::chrono::minutes(1);
  }

 private:
  struct Fetched {
    size_t bytes = 0;
    bool has_more = false;
  };

  Fetched fetch_batch();
  std::chrono::milliseconds fetch_records();
  void forget_old_records();
  void log_alarms();

  const config::Node& node_;
  const fleet::EtcdStore* etcd_store_;
  std::atomic<std::chrono::steady_clock::time_point> heartbeat_{std::chrono::steady_clock::now()};
  CallStore calls_;
  json::Value next_request_ = json::Value::object({{"batch", system::record_batch_version}});
  bool store_fails_ = false;
  std::optional<std::chrono::nanoseconds> clock_offset_;  // wall clock minus steady clock
  std::chrono::steady_clock::time_point distrust_clock_until_;
  std::set<std::string> raised_;
  std::mutex alarms_mutex_;
  Alarms alarms_;
  system::EventLoop loop_;
  std::function<void(std::chrono::milliseconds)> schedule_fetch_ =
      loop_.timer([this] { schedule_fetch_(fetch_records()); });
};

}  // namespace sos::control
