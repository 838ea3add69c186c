#include "control/fleet/etcd_store.h"

#include <sodium.h>

#include "system/log.h"

namespace sos::fleet {
namespace {

using namespace std::chrono_literals;

const std::string records_prefix = "records/";
const std::string ledger_key = records_prefix + "ledger";
const std::string key_ring_key = records_prefix + "keys";
const std::string reports_prefix = records_prefix + "nodes/";
const std::string leases_prefix = records_prefix + "live/";

// There is always a core listener that is not shared.
std::string own_address(const config::Node& node) {
  for (const config::Listener& listener : node.listeners) {
    if (listener.side == config::Side::core && !listener.shared) return listener.address.address.to_string();
  }
  return "";
}

std::string lease_holder(const Etcd::Entry& entry) {
  return json::parse(entry.value).value_or(json::Value())["address"].text();
}

}  // namespace

EtcdStore::EtcdStore(const config::Node& node) : node_(node), address_(own_address(node)), etcd_(node.fleet) {
  if (sodium_init() < 0) throw std::runtime_error("libsodium did not start");
  if (node.name == config::Node().name)
    throw std::runtime_error(R"(each node of a fleet needs a "name" of its own in node.json)");
  for (const std::string& path : {node.fleet.ca, node.fleet.certificate, node.fleet.private_key}) {
    if (const auto file = path.empty() ? Result<std::string>() : system::read_file(path); !file)
      throw std::runtime_error("fleet: " + file.error());
  }
  for (const std::string& endpoint : node.fleet.etcd) {
    if (endpoint.starts_with("http:"))
      log::warning("{} has no TLS; the token keys travel in the clear", endpoint);
  }
  lease_keeper_ = std::thread([this] { maintain_lease(); });
  watcher_ = std::thread([this] { watch_records(); });
}

EtcdStore::~EtcdStore() {
  stop();
  lease_keeper_.join();
  watcher_.join();
}

void EtcdStore::stop() {
  const std::lock_guard lock(mutex_);
  stopping_ = true;
  woken_.notify_all();
}

bool EtcdStore::pause(std::chrono::milliseconds span) {
  std::unique_lock lock(mutex_);
  return !woken_.wait_for(lock, span, [&] { return stopping_.load(); });
}

bool EtcdStore::wait(uint64_t& seen, std::chrono::milliseconds longest) {
  std::unique_lock lock(mutex_);
  woken_.wait_for(lock, longest, [&] { return stopping_ || changes_ != seen; });
  seen = changes_;
  return !stopping_;
}

// Runs on its own thread, so that the lease does not expire while the node compiles a large config.
void EtcdStore::maintain_lease() {
  const std::string key = leases_prefix + node_.name;
  const std::string record = json::Value::object({{"version", 1}, {"address", address_}}).dump();
  int64_t lease = 0;
  do {
    if (lease != 0 && !etcd_.renew_lease(lease).value_or(true)) lease = 0;
    // The key may have been deleted while its lease lives.
    const auto entries = etcd_.read(key);
    if (!entries) continue;
    const auto holder = std::find_if(entries->begin(), entries->end(),
                                     [&](const Etcd::Entry& entry) { return entry.key == key; });
    if (holder != entries->end() && (lease != 0 || lease_holder(*holder) != address_)) continue;
    const auto granted = lease != 0 ? Result<int64_t>(lease) : etcd_.grant_lease(node_.fleet.node_timeout);
    if (granted && etcd_.put(key, record, *granted)) lease = *granted;
  } while (pause(std::min(1000ms, std::chrono::milliseconds(node_.fleet.node_timeout) / 4)));
  if (lease != 0) (void)etcd_.revoke_lease(lease);
}

// A watch event only wakes the readers, which then read all records. They also poll, so a missed event delays
// them by at most a second.
void EtcdStore::watch_records() {
  const auto changed = [&] {
    const std::lock_guard lock(mutex_);
    ++changes_;
    woken_.notify_all();
  };
  int64_t revision = 0;
  do {
    const int64_t before = revision;
    if (etcd_.watch(records_prefix, revision, changed, stopping_) == Etcd::WatchEnd::compacted) {
      log::info("etcd has compacted its history past revision {}; reading the records afresh", revision);
      revision = 0;
    } else if (revision == before && before != 0 && latest().view.ledger_revision == 0) {
      revision = 0;  // an etcd that has lost its data counts from 1 again
    }
  } while (pause(500ms));
}

Result<View> EtcdStore::read_records() {
  const auto entries = etcd_.read(records_prefix);
  if (!entries) return tl::make_unexpected(entries.error());
  View view;
  for (const Etcd::Entry& entry : *entries) {
    bool understood = true;
    if (entry.key == ledger_key) {
      understood = decode(entry.value, view.ledger);
      view.ledger_revision = entry.revision;
    } else if (entry.key == key_ring_key) {
      understood = decode(entry.value, view.key_ring);
      view.key_ring_revision = entry.revision;
    } else if (entry.key.starts_with(leases_prefix)) {
      view.live[entry.key.substr(leases_prefix.size())] = lease_holder(entry);
    } else if (entry.key.starts_with(reports_prefix)) {
      (void)decode(entry.value,
                   view.reports[entry.key.substr(reports_prefix.size())]);  // a bad report is inactive
    }
    if (!understood)
      return tl::make_unexpected(
          fmt::format("{}{} in etcd is damaged, or from a newer release", node_.fleet.prefix, entry.key));
  }
  return view;
}

Result<View> EtcdStore::read() {
  auto view = read_records();
  const std::lock_guard lock(mutex_);
  latest_.trouble = view ? "" : view.error();
  if (!view) return view;
  latest_.view = *view;
  if (view->live.contains(name()) && !is_member(*view))
    latest_.trouble = fmt::format("the node at {} is also named {}", view->live.at(name()), name());
  return view;
}

Result<View> EtcdStore::read_until(const std::function<bool(const View&)>& is_ready,
                                   std::chrono::milliseconds longest) {
  const auto deadline = std::chrono::steady_clock::now() + longest;
  for (uint64_t seen = 0;;) {
    auto view = read();
    if (!view || is_ready(*view) || std::chrono::steady_clock::now() >= deadline || !wait(seen, 1s))
      return view;
  }
}

EtcdStore::Latest EtcdStore::latest() const {
  const std::lock_guard lock(mutex_);
  return latest_;
}

bool EtcdStore::is_member(const View& view) const {
  return view.live.contains(name()) && view.live.at(name()) == address_;
}

Result<bool> EtcdStore::replace(const View& view, const Ledger& ledger) {
  auto replaced = etcd_.put_if(ledger_key, encode(ledger), view.ledger_revision);
  // Files that this fails to remove are removed after the next rollout.
  if (replaced.value_or(false) && !ledger.rollout)
    (void)read().and_then([&](const View& after) { return config_files_.remove_unused(after); });
  return replaced;
}

Result<bool> EtcdStore::replace(const View& view, const KeyRing& ring) {
  return etcd_.put_if(key_ring_key, encode(ring), view.key_ring_revision);
}

Result<> EtcdStore::publish(const Report& report) {
  return etcd_.put(reports_prefix + name(), encode(report));
}

Result<> EtcdStore::forget(const std::string& node) { return etcd_.erase(reports_prefix + node); }

}  // namespace sos::fleet
