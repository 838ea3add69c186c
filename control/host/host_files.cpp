#include "control/host/host_files.h"

#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <spawn.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <charconv>
#include <filesystem>

#include "parsers/text/ascii.h"
#include "system/files.h"

namespace sos::host {
namespace {

uint32_t ask_ethtool(const std::string& interface, uint32_t command) {
  const system::Descriptor any(socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  ethtool_value value{command, 0};
  ifreq request{};
  interface.copy(request.ifr_name, IFNAMSIZ - 1);
  request.ifr_data = reinterpret_cast<char*>(&value);
  return ioctl(any.get(), SIOCETHTOOL, &request) == 0 ? value.data : 0;
}

// Empty if the program is not installed.
std::string output_of(std::vector<std::string> command) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return "";
  const system::Descriptor reading(ends[0]);
  std::vector<char*> words(command.size() + 1);
  for (size_t i = 0; i < command.size(); ++i) words[i] = command[i].data();
  posix_spawn_file_actions_t actions{};
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  pid_t child = 0;
  const bool has_started = posix_spawnp(&child, words[0], &actions, nullptr, words.data(), environ) == 0;
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);
  std::string output;
  std::array<char, 4096> piece{};
  for (ssize_t size = 0; (size = read(reading.get(), piece.data(), piece.size())) > 0;)
    output.append(piece.data(), static_cast<size_t>(size));
  if (has_started) waitpid(child, nullptr, 0);
  return output;
}

}  // namespace

Cpus parse_cpus(std::string_view list) {
  constexpr uint32_t most = 8191;
  Cpus cpus;
  while (!list.empty()) {
    const std::string_view range = text::before<','>(list);
    const std::string_view start = text::before<'-'>(range);
    const auto first = text::to_number(start, most);
    const auto last = start == range ? first : text::to_number(range.substr(start.size() + 1), most);
    for (uint32_t cpu = first.value_or(0); first && last && cpu <= *last; ++cpu) cpus.insert(cpu);
    list = text::from(list, range.size() + 1);
  }
  return cpus;
}

bool HostFiles::has(const std::string& path) const { return system::exists(root_ + path); }

bool HostFiles::is_writable_only_by_root(const std::string& path) const {
  struct stat status {};
  return stat((root_ + path).c_str(), &status) == 0 && status.st_uid == 0 &&
         (status.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

std::string HostFiles::text(const std::string& path) const {
  std::string content = system::read_file(root_ + path).value_or("");
  content.erase(content.find_last_not_of(" \t\r\n") + 1);
  return content.erase(0, content.find_first_not_of(" \t\r\n"));
}

int64_t HostFiles::number(const std::string& path, int64_t fallback) const {
  const std::string digits = text(path);
  std::from_chars(digits.data(), digits.data() + digits.size(), fallback);
  return fallback;
}

std::string HostFiles::link(const std::string& path) const {
  std::error_code ignored;
  return std::filesystem::read_symlink(root_ + path, ignored).filename();
}

std::set<std::string> HostFiles::names_in(const std::string& folder) const {
  std::set<std::string> names;
  std::error_code failed;
  for (std::filesystem::directory_iterator entry(root_ + folder, failed), end; !failed && entry != end;
       entry.increment(failed))
    names.insert(entry->path().filename());
  return names;
}

std::string HostFiles::field(const std::string& path, std::string_view label) const {
  const std::string lines = "\n" + text(path);
  const size_t at = lines.find("\n" + std::string(label));
  if (at == std::string::npos) return "";
  return std::string(text::trim(text::before<'\n'>(text::from(lines, at + 1 + label.size()))));
}

std::set<std::string> HostFiles::offloads(const std::string& interface) const {
  struct Offload {
    const char* name;
    uint32_t command;
    uint32_t mask;
  };
  std::set<std::string> on;
  for (const Offload& offload : {Offload{"tx-checksumming", ETHTOOL_GTXCSUM, ~0U},
                                 {"large-receive-offload", ETHTOOL_GFLAGS, ETH_FLAG_LRO},
                                 {"rx-vlan-offload", ETHTOOL_GFLAGS, ETH_FLAG_RXVLAN}}) {
    const bool is_on =
        root_.empty() ? (ask_ethtool(interface, offload.command) & offload.mask) != 0
                      : field("/ethtool/" + interface, offload.name + std::string(":")).starts_with("on");
    if (is_on) on.insert(offload.name);
  }
  return on;
}

std::string HostFiles::link_settings(const std::string& interface) const {
  return root_.empty() ? output_of({"ip", "link", "show", "dev", interface}) : text("/ip-link/" + interface);
}

}  // namespace sos::host
