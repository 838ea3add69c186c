// The key "device" of a port in node.json.
#pragma once

#include <string>
#include <vector>

#include "parsers/config/field.h"

namespace sos::config {

// AF_XDP takes a frame only if its buffer fits one page, together with DPDK's and the kernel's headroom.
constexpr uint16_t largest_af_xdp_mtu = 3400;

// One thing that DPDK can open.
struct Card {
  enum class Driver : uint8_t { pci, af_xdp, af_packet, vdev };
  Driver driver = Driver::pci;
  std::string name;       // a PCI address, a Linux interface, or the name of any DPDK virtual device
  std::string suffix;     // what DPDK's name for the port has behind a PCI address, such as "_mlx5_bond_0"
  std::string arguments;  // for DPDK's driver

  bool is_pci() const { return driver == Driver::pci; }
  bool borrows_interface() const { return driver == Driver::af_xdp || driver == Driver::af_packet; }
  std::string to_string() const;
  bool operator==(const Card&) const = default;
};

// One card, or an LACP bond of them.
struct Device {
  static constexpr size_t most_members = 8;

  std::vector<Card> cards;  // never empty in a valid config; all have the same driver
  bool is_bond = false;

  const Card& first() const { return cards.front(); }
  std::string to_string() const;
  bool operator==(const Device&) const = default;
};

// It has no cards if the field is wrong.
Device read_device(const Field& field);

}  // namespace sos::config
