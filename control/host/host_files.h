// A host's /sys and /proc, or a copy of them. It is only read.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

namespace sos::host {

using Cpus = std::set<uint32_t>;

// Parses a CPU list in the kernel's format, such as "0-3,8".
Cpus parse_cpus(std::string_view list);

// What cannot be read counts as absent.
class HostFiles {
 public:
  // An empty `root` is this host.
  explicit HostFiles(std::string root) : root_(std::move(root)) {}

  bool has(const std::string& path) const;
  // Whether it exists, and only root may write it.
  bool is_writable_only_by_root(const std::string& path) const;
  // The file's content, trimmed.
  std::string text(const std::string& path) const;
  int64_t number(const std::string& path, int64_t fallback = 0) const;
  Cpus cpus(const std::string& path) const { return parse_cpus(text(path)); }
  // The last part of what a symbolic link points to.
  std::string link(const std::string& path) const;
  std::set<std::string> names_in(const std::string& folder) const;
  // What follows `label` on the first line that starts with it.
  std::string field(const std::string& path, std::string_view label) const;

  // The interface's enabled offloads, by ethtool's long names. They are not in sysfs. For this host they come
  // from an ioctl; for a copy, from the output of `ethtool -k NAME` saved as /ethtool/NAME.
  std::set<std::string> offloads(const std::string& interface) const;

  // The output of `ip link show dev NAME`, which lists the settings of the interface's VFs. They are not in
  // sysfs either. For a copy it is saved as /ip-link/NAME.
  std::string link_settings(const std::string& interface) const;

 private:
  std::string root_;
};

}  // namespace sos::host
