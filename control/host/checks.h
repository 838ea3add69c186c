// The doctor's checks, and what several of them need.
#pragma once

#include "control/host/doctor.h"

namespace sos::host {

void check_cards(const config::Node& node, const HostFiles& files, Findings& findings);
void check_interfaces(const config::Node& node, const HostFiles& files, Findings& findings);
void check_memory(const config::Node& node, const HostFiles& files, Findings& findings);
void check_cpus(const config::Node& node, const HostFiles& files, Findings& findings);

// Each once, however many ports share it.
std::vector<config::Device> devices_of(const config::Node& node);
// The folder of its hardware in sysfs.
std::string sysfs_folder(const config::Device& device);
// -1 if it has none.
int64_t numa_node_of(const config::Device& device, const HostFiles& files);
// The commands that add these arguments to the kernel's, under a `name` of their own.
std::vector<std::string> add_kernel_arguments(const std::string& name, const std::string& arguments);

}  // namespace sos::host
