// One DPDK Ethernet device: a NIC, a bond of them, or a Linux interface under AF_XDP or AF_PACKET.
#pragma once

#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/packets/packet.h"
#include "dataplane/services/kernel/interfaces.h"
#include "dataplane/services/kernel/xdp_program.h"
#include "dataplane/workers/bond.h"
#include "dataplane/workers/card.h"
#include "parsers/config/node.h"

struct rte_eth_conf;
struct rte_eth_dev_info;
struct rte_mempool;

namespace sos::workers {

// What is known of a device before DPDK starts.
struct DevicePlan {
  config::Device named;   // as node.json has it
  config::Device config;  // the same, or a stand-in that carries nothing while that one is missing
  std::unique_ptr<kernel::BorrowedInterface> interface;  // null unless the driver is AF_XDP or AF_PACKET
  uint16_t mtu = 1500;
  uint16_t queues = 1;
  size_t workers = 1;
  std::vector<inet::Address> access_addresses;  // those of the access listeners on its ports
  std::vector<uint16_t> vlans;
  std::unique_ptr<kernel::XdpWatch> xdp_watch;  // null unless the driver is AF_XDP
  std::unique_ptr<kernel::XdpProgram> xdp;  // null unless the driver is AF_XDP, and our program can be used

  // Returns one plan for each distinct device among the node's ports. Throws if an interface cannot be used.
  // With `may_be_missing`, a device that the machine does not have gets a stand-in.
  static std::vector<DevicePlan> of(const config::Node& node, bool may_be_missing);

  bool is_missing() const { return config != named; }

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
  rte_mempool* pool() const { return pool_.get(); }
  const packets::Mac& mac() const { return mac_; }
  bool is_virtual() const { return plan_.interface != nullptr; }
  bool offloads_checksums() const { return offloads_checksums_; }

  // Any thread may call the rest.
  bool is_up() const;
  // The number of received frames that the device dropped for lack of descriptors or buffers.
  uint64_t missed() const;
  // What has made it useless until it is opened again, as in "0000:3b:00.0 was reset"; empty if nothing has.
  std::string fault() const;
  // Has each VF receive these multicast groups. Other cards take all multicast anyway.
  void join(std::vector<packets::Mac> groups);

  struct Member {
    std::string name;
    bool is_present = false;
    bool has_link = false;
    bool is_distributing = false;  // the switch has agreed to use it
  };
  // Empty unless it is a bond from node.json.
  std::vector<Member> members() const;

 private:
  void open_cards();
  void start();
  bool can_start_alone(const Card& card) const;
  void configure();
  rte_eth_conf negotiate(const rte_eth_dev_info& info);
  int numa_node() const;
  void make_pool();
  void take_address();
  void join_vlans() const;
  bool is_pci() const { return plan_.config.first().is_pci(); }
  bool steer_phones(const rte_eth_dev_info& info) const;
  void check(int result, std::string_view step) const;

  const DevicePlan& plan_;
  std::unique_ptr<rte_mempool, void (*)(rte_mempool*)> pool_;  // it must outlast the cards
  std::list<Card> cards_;
  std::optional<Bond> bond_;
  uint16_t id_ = 0;
  uint16_t queues_;
  bool filters_vlans_ = false;
  std::vector<packets::Mac> groups_;
  packets::Mac mac_{};
  bool offloads_checksums_ = false;
  mutable std::mutex control_mutex_;  // DPDK's control-path calls take no lock of their own
};

}  // namespace sos::workers
