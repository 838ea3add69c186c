// The Linux interfaces around a port: the one that a virtual driver borrows, and the tap that mirrors it.
#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "dataplane/packets/packet.h"
#include "dataplane/services/kernel/netlink.h"
#include "parsers/config/node.h"
#include "system/descriptor.h"

namespace sos::kernel {

// Makes the kernel leave an interface to AF_PACKET or AF_XDP, and puts it back as it was on destruction. The
// old settings are also kept in a file in `run_dir`, so that a run after a crash still knows them.
class BorrowedInterface {
 public:
  // An `mtu` of 0 keeps the interface's own. Throws.
  BorrowedInterface(std::string name, uint16_t mtu, const std::string& run_dir);
  BorrowedInterface(const BorrowedInterface&) = delete;
  BorrowedInterface& operator=(const BorrowedInterface&) = delete;
  ~BorrowedInterface();

  packets::Mac mac() const;
  uint16_t mtu() const;
  // The number of queues that AF_XDP must serve. Throws if the interface has queues that it cannot serve.
  uint16_t receive_queues() const;
  bool has_carrier() const;
  // True once it has been removed, even if another has taken its name.
  bool is_gone() const;

 private:
  using Settings = std::map<std::string, int>;
  Settings read_settings() const;
  void apply(const Settings& settings) const;

  std::string name_;
  unsigned index_;
  std::string record_path_;
  Settings original_;
};

// A tap with the port's addresses and routes. It goes away with this object, or with the process.
class Mirror {
 public:
  // `position` is the port's index in node.json. It sets the metric of the port's routes, so that each port
  // can have a default route. Throws if the tap cannot be set up.
  Mirror(const config::Port& port, size_t position, const packets::Mac& mac, uint16_t mtu);
  // Whether any process has a mirror for that borrowed interface and driver.
  static bool exists_for(const config::Card& card);

  int descriptor() const { return tap_.get(); }
  int index() const { return index_; }
  const packets::Mac& mac() const { return mac_; }
  // Sets the port's routes from node.json, without the `dead` gateways. A prefix with no other keeps those.
  system::Result<> set_routes(Netlink& netlink, const std::vector<inet::Address>& dead) const;
  // The multicast groups that the kernel has joined on it.
  std::vector<packets::Mac> groups() const;

 private:
  const config::Port& port_;
  uint32_t base_metric_;
  packets::Mac mac_;
  system::Descriptor tap_;
  int index_ = 0;
};

}  // namespace sos::kernel
