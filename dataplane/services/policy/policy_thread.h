// The thread (sos-policy) that speaks Rx and N5 for the workers. A worker keeps its own deadlines, so nothing
// here can delay a call by more than `wait_ms`.
#pragma once

#include <map>
#include <mutex>

#include "dataplane/services/messages.h"
#include "dataplane/services/policy/n5_client.h"
#include "dataplane/services/policy/n5_server.h"
#include "dataplane/services/policy/rx_client.h"
#include "system/event_loop.h"

namespace sos::policy {

class PolicyThread {
 public:
  // It starts no thread unless `settings` turn policy control on.
  PolicyThread(const config::PolicyControl& settings, services::PolicyChannels& channels,
               dns::Resolver& resolver);
  ~PolicyThread();

  // Any thread may call these.
  std::vector<ServerState> servers() const;
  const Counters& counters() const { return counters_; }

 private:
  void on_message(const services::PolicyQuestion& message, std::string_view packed);
  void on_message(const services::PolicyReceipt& message, std::string_view /*payload*/);
  void deliver(const Event& event, std::function<void(bool)> then);
  void poll();
  void on_tick();

  Counters counters_;
  services::PolicyChannels& channels_;
  const std::chrono::milliseconds poll_interval_;  // a small part of wait_ms
  system::EventLoop loop_;
  const std::function<void(std::chrono::milliseconds)> schedule_poll_ = loop_.timer([this] { poll(); });
  std::optional<RxClient> rx_;
  std::optional<N5Client> n5_;
  std::optional<N5Server> n5_callbacks_;
  uint64_t last_ticket_ = 0;
  std::map<uint64_t, std::function<void(bool)>> awaiting_receipt_;  // by ticket
  mutable std::mutex mutex_;
  std::vector<ServerState> servers_;
};

}  // namespace sos::policy
