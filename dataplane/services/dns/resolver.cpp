#include "dataplane/services/dns/resolver.h"

#include <algorithm>
#include <chrono>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "parsers/json/value.h"
#include "system/files.h"
#include "system/log.h"

namespace sos::dns {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr size_t most_names = 1024;

std::string host_of(const std::string& key) { return key.substr(key.rfind('/') + 1); }

}  // namespace

Resolver::Resolver(std::vector<inet::Endpoint> servers, std::string cache_path,
                   std::function<void()> on_change)
    : servers_(std::move(servers)), cache_path_(std::move(cache_path)), on_change_(std::move(on_change)) {
  load();
  thread_ = std::thread([this] { run(); });
}

void Resolver::stop() {
  if (const std::lock_guard lock(mutex_); std::exchange(stopping_, true)) return;
  wake_.notify_all();
  thread_.join();
}

void Resolver::prefetch(const std::vector<std::string>& keys) {
  std::vector<std::string> missing;
  {
    const std::lock_guard lock(mutex_);
    for (const std::string& key : keys) {
      if (entries_[key].targets.empty()) missing.push_back(key);
    }
  }
  refresh(missing);
}

void Resolver::set_members(const std::vector<std::string>& keys) {
  const std::lock_guard lock(mutex_);
  for (auto& [key, entry] : entries_) entry.for_member = false;
  for (const std::string& key : keys) entries_[key].for_member = true;
  std::erase_if(entries_, [](const auto& item) { return !item.second.for_member && !item.second.for_route; });
  wake_.notify_all();
}

void Resolver::want(std::string_view key) {
  const std::lock_guard lock(mutex_);
  if (entries_.size() >= most_names && !entries_.contains(key)) {
    const auto oldest = std::min_element(entries_.begin(), entries_.end(), [](const auto& a, const auto& b) {
      return std::pair(a.second.for_member, a.second.added_at) <
             std::pair(b.second.for_member, b.second.added_at);
    });
    if (!oldest->second.for_member) entries_.erase(oldest);
  }
  Entry& entry = entries_[std::string(key)];
  entry.for_route = true;
  entry.added_at = Clock::now();
  wake_.notify_all();
}

routing::Names Resolver::names() const {
  const std::lock_guard lock(mutex_);
  routing::Names names;
  for (const auto& [key, entry] : entries_) names[key] = entry.targets;
  return names;
}

void Resolver::run() {
  std::unique_lock lock(mutex_);
  while (!stopping_) {
    std::vector<std::string> due;
    for (const auto& [key, entry] : entries_) {
      if (entry.refresh_at <= Clock::now()) due.push_back(key);
    }
    if (due.empty()) {
      wake_.wait_for(lock, 200ms);
      continue;
    }
    lock.unlock();
    if (refresh(due)) on_change_();
    lock.lock();
  }
}

// Returns true if a new snapshot is needed: a name has new addresses, or has turned out to have none. The
// workers must learn the latter too, or they would keep asking for the name.
bool Resolver::refresh(const std::vector<std::string>& keys) {
  bool changed = false;
  for (auto& [key, answer] : look_up(keys, servers_)) {
    const std::lock_guard lock(mutex_);
    const auto found = entries_.find(key);
    if (found == entries_.end()) continue;
    Entry& entry = found->second;
    const bool doubtful = answer.incomplete || (answer.srv_failed && entry.from_srv);
    if (answer.targets.empty() || (doubtful && !entry.targets.empty())) {
      counters_.add(Counter::dns_failures);
      entry.refresh_at = Clock::now() + (entry.for_member ? 2s : 10s);
      if (std::exchange(entry.failing, true)) continue;
      changed = changed || entry.targets.empty();
      log::warning(
          "DNS has no answer for {} ({}); {}", host_of(key),
          answer.error.empty() ? "no SRV answer" : answer.error,
          entry.targets.empty() ? "it has no address until there is one" : "the last good answer stays");
      continue;
    }
    entry.refresh_at = Clock::now() + std::max<std::chrono::seconds>(doubtful ? 2s : answer.lifetime, 1s);
    entry.failing = false;
    entry.from_srv = answer.from_srv;
    if (entry.targets == answer.targets) continue;
    entry.targets = std::move(answer.targets);
    changed = true;
    std::string list;
    for (const routing::NameTarget& target : entry.targets) list += " " + target.endpoint.to_string();
    log::info("{} is at{}", host_of(key), list);
  }
  if (changed) save();
  return changed;
}

void Resolver::load() {
  const auto file = system::read_file(cache_path_);
  if (!file) return;
  const auto cache = json::parse(*file);
  if (!cache || (*cache)["version"].integer() != 1) {
    return log::warning("{} is damaged or from a newer release; {}", cache_path_,
                        system::set_aside(cache_path_));
  }
  for (const json::Value& name : (*cache)["names"].items()) {
    if (!routing::NameQuery::from_key(name.key())) continue;
    Entry& entry = entries_[name.key()];
    entry.from_srv = name["srv"].is_true();
    entry.for_route = name["route"].is_true();
    for (const json::Value& target : name["targets"].items()) {
      const auto number = [&](std::string_view key) { return static_cast<uint16_t>(target[key].integer()); };
      const auto address = inet::Address::parse(target["address"].text());
      if (address)
        entry.targets.push_back(
            {{*address, number("port")}, number("priority"), std::max<uint16_t>(number("weight"), 1)});
    }
  }
}

void Resolver::save() {
  const std::lock_guard one_writer(file_mutex_);
  json::Value names = json::Value::object();
  {
    const std::lock_guard lock(mutex_);
    for (const auto& [key, entry] : entries_) {
      json::Value targets = json::Value::array();
      for (const routing::NameTarget& target : entry.targets) {
        targets.push(json::Value::object({{"address", target.endpoint.address.to_string()},
                                          {"port", target.endpoint.port},
                                          {"priority", target.priority},
                                          {"weight", target.weight}}));
      }
      if (!entry.targets.empty())
        names.set(key, json::Value::object(
                           {{"srv", entry.from_srv}, {"route", entry.for_route}, {"targets", targets}}));
    }
  }
  const auto saved =
      system::replace_file(cache_path_, json::Value::object({{"version", 1}, {"names", names}}).pretty());
  if (!saved) log::warning("{}", saved.error());
}

}  // namespace sos::dns
