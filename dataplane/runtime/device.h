// One DPDK Ethernet device: a NIC, or a Linux interface under AF_XDP or AF_PACKET.
#pragma once

#include <memory>

#include "dataplane/kernel/interfaces.h"

struct rte_mempool;

namespace sos::runtime {

// What is known of a device before DPDK starts.
struct DevicePlan {
  config::Device config;
  std::unique_ptr<kernel::BorrowedInterface> interface;  // null for a NIC
  uint16_t mtu = 1500;
  uint16_t queues = 1;
  size_t workers = 1;

  // One for each distinct device among the ports. Throws.
  static std::vector<DevicePlan> of(const config::Node& node);

  size_t buffer_size() const;
  size_t buffer_count() const;
};

// Worker w receives from queues w, w + workers, and so on. It sends on queue w, if there is one.
class Device {
 public:
  // Configures and starts the device. Throws.
  explicit Device(const DevicePlan& plan);
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  ~Device();

  const DevicePlan& plan() const { return plan_; }
  uint16_t id() const { return id_; }
  uint16_t queues() const { return queues_; }
  rte_mempool* pool() const { return pool_; }
  const net::Mac& mac() const { return mac_; }
  bool is_virtual() const { return plan_.interface != nullptr; }
  bool offloads_checksums() const { return offloads_checksums_; }
  bool is_up() const;
  // Frames that the device had no room for.
  uint64_t missed() const;

 private:
  void attach();
  void configure();
  void check(int result, std::string_view step) const;

  const DevicePlan& plan_;
  uint16_t id_ = 0;
  uint16_t queues_;
  rte_mempool* pool_ = nullptr;
  net::Mac mac_{};
  bool offloads_checksums_ = false;
};

}  // namespace sos::runtime
