// The doctor's checks, and what several of them need.
#pragma once

#include "control/host/doctor.h"

namespace sos::host {

void check_cards(const config::Node& node, const HostFiles& files, Findings& findings);
void check_drivers(const config::Node& node, const HostFiles& files, Findings& findings);
void check_interfaces(const config::Node& node, const HostFiles& files, Findings& findings);
void check_memory(const config::Node& node, const HostFiles& files, Findings& findings);
void check_cpus(const config::Node& node, const HostFiles& files, Findings& findings);

// The node's devices, and the members of its bonds. One that several ports share is listed once.
std::vector<config::Card> cards_of(const config::Node& node);
std::vector<config::Port> ports_on(const config::Card& card, const config::Node& node);
// The largest that those ports set; 0 if none does.
uint16_t configured_mtu(const config::Card& card, const config::Node& node);
// The device's folder in sysfs.
std::string sysfs_folder(const config::Card& device);
// Returns -1 if the device has no NUMA node.
int64_t numa_node_of(const config::Card& device, const HostFiles& files);
// The shell commands that add `arguments` to the kernel command line, in a GRUB file named after `name`.
std::vector<std::string> add_kernel_arguments(const std::string& name, const std::string& arguments);

}  // namespace sos::host
