#include "dataplane/node/routing_store.h"

#include <unistd.h>
#include <algorithm>
#include <chrono>
#include <memory>
#include <mutex>
#include <random>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "dataplane/engine/routing/area_cache.h"
#include "parsers/text/hex.h"
#include "system/log.h"

namespace sos::node {

RoutingStore::RoutingStore(workers::SharedResources& shared)
    : shared_(shared),
      file_path_(shared.node.state_dir + "/routing.json"),
      matcher_path_(shared.node.state_dir + "/matcher.cache"),
      parts_(shared.node.state_dir + "/routing-parts"),
      resolver_(shared.node, [this] { on_names_changed(); }) {
  if (!system::exists(file_path_)) {
    log::warning("there is no routing config yet; emergency calls get 380 until `sosctl apply`");
    return;
  }
  restore();
}

void RoutingStore::restore() {
  auto file = system::read_file(file_path_).map([](const std::string& text) {
    return config::RoutingFile::of(text);
  });
  const auto cached = file.and_then([&](config::RoutingFile& read) { return load_parts(read); });
  const config::Errors errors =
      cached ? install(*file, &*cached, true).errors : config::Errors{{1, "", cached.error()}};
  for (const config::Error& error : errors) log::warning("{}", describe(error, file_path_));
  if (!errors.empty())
    log::warning(
        "the stored routing config cannot be used; {}. Emergency calls get 380 until a new one comes",
        system::set_aside(file_path_));
}

system::Result<config::Routing> RoutingStore::load_parts(config::RoutingFile& file) const {
  using File = config::RoutingFile;
  config::Routing cached;
  if (file.lacks(File::areas)) {
    const std::string path = parts_.path_of(file.digest(File::areas), ".cache");
    if (const auto areas = routing::unpack_areas(system::read_file(path).value_or(""))) {
      cached.areas = *areas;
      cached.areas_digest = file.digest(File::areas);
    } else {
      unlink(path.c_str());
    }
  }
  return (cached.areas_digest.empty() ? parts_.load(file) : parts_.load(file, File::routes)).map([&] {
    return cached;
  });
}

// The parts go first, so that the stored outline never names one that is not there.
system::Result<> RoutingStore::save(const config::RoutingFile& file) const {
  return parts_.store(file).and_then([&] { return system::replace_file(file_path_, file.outline); }).map([&] {
    parts_.remove_unless(
        [&](const std::string& digest) { return file.outline.find(digest) != std::string::npos; });
  });
}

void RoutingStore::cache_areas(const config::Routing& config) const {
  const std::string path = parts_.path_of(config.areas_digest, ".cache");
  if (system::exists(parts_.path_of(config.areas_digest, ".json")) && !system::exists(path))
    (void)system::replace_file(path, routing::pack_areas(config.areas));  // only a cache
}

RoutingStore::Applied RoutingStore::apply(const std::string& file) {
  const std::lock_guard lock(apply_mutex_);
  const auto running = shared_.routing.get();
  const auto wanted = config::RoutingFile::of(file, &running_file_);
  const std::string areas_path = parts_.path_of(wanted.digest(config::RoutingFile::areas), ".json");
  if (wanted.lacks(config::RoutingFile::areas) && !system::exists(areas_path))
    return {{{1, "areas", "they are not stored here; send the whole file"}}};
  return install(wanted, running ? &running->config() : nullptr, false);
}

// With `at_start`, this does not wait for DNS, and uses the cached matcher instead of compiling one. It also
// accepts a member that a changed node.json has made unreachable, since the other members can still take
// calls.
RoutingStore::Applied RoutingStore::install(const config::RoutingFile& file, const config::Routing* earlier,
                                            bool at_start) {
  auto checked = routing::check_routing(file, at_start ? nullptr : &shared_.listeners, earlier);
  if (!checked) return {std::move(checked.error())};
  const auto config = std::make_shared<const config::Routing>(std::move(*checked));
  std::vector<std::string> names = routing::member_names(*config);
  for (const config::Lost::Server& server : config->lost.servers) {
    if (std::string key = dns::key_of_url(server.url); !key.empty()) names.push_back(std::move(key));
  }

  const std::lock_guard lock(change_mutex_);
  if (!at_start) resolver_.prefetch(names);
  const auto previous = shared_.routing.get();
  if (const auto published = publish(config, at_start ? system::read_file(matcher_path_).value_or("") : "");
      !published) {
    return {{{1, "lists", published.error()}}};
  }
  resolver_.set_configured(names);
  {
    const std::lock_guard running_lock(running_mutex_);
    running_file_ = file;
    running_id_ = text::random_id();
  }

  Applied applied;
  const auto snapshot = shared_.routing.get();
  const routing::Matcher& matcher = snapshot->lists().matcher();
  if (const auto saved = at_start ? system::Result<>{} : save(file); !saved) {
    applied.warnings.push_back(saved.error() + "; a restart without control would lose this config");
  }
  cache_areas(*config);
  if (!matcher.came_from_cache() && (!previous || &previous->lists().matcher() != &matcher)) {
    (void)system::replace_file(matcher_path_, matcher.serialise());  // only a cache
  }
  for (const routing::Pool& pool : snapshot->pools()) {
    for (const config::Member& member : pool.config->members) {
      if (std::none_of(pool.members.begin(), pool.members.end(),
                       [&](const routing::Member& m) { return m.config == &member; })) {
        applied.warnings.push_back(fmt::format("{} in pool {} has no address that a core listener can reach",
                                               member.uri, pool.config->name));
      }
    }
  }
  if (!shared_.rcu.wait(std::chrono::seconds(5)))
    applied.warnings.emplace_back("a worker is stuck, and has not taken the new config");
  log::info("routing config {}{}", at_start ? "restored" : "applied",
            matcher.came_from_cache() && at_start ? ", with its cached matcher" : "");
  for (const std::string& warning : applied.warnings) log::warning("{}", warning);
  return applied;
}

system::Result<> RoutingStore::publish(std::shared_ptr<const config::Routing> config,
                                       std::string_view cached_matcher) {
  const size_t readers = size_t{shared_.node.workers} + shared_.node.streams.threads;
  auto snapshot = routing::Snapshot::build(
      {config, shared_.listeners, readers, resolver_.names(), shared_.routing.get().get(), cached_matcher});
  if (!snapshot) return tl::make_unexpected(snapshot.error());
  config_ = std::move(config);
  shared_.routing.publish(std::move(*snapshot));
  return {};
}

void RoutingStore::on_names_changed() {
  const std::lock_guard lock(change_mutex_);
  if (!config_) return;
  if (const auto published = publish(config_); !published) log::warning("{}", published.error());
}

RoutingStore::Running RoutingStore::running(bool as_outline) const {
  std::unique_lock lock(running_mutex_);
  config::RoutingFile file = running_file_;
  const std::string id = running_id_;
  lock.unlock();
  if (as_outline) return {file.outline, id};
  const auto loaded = parts_.load(file);
  if (!loaded) log::warning("{}", loaded.error());
  return {loaded ? file.whole() : "", id};
}

std::string RoutingStore::running_id() const {
  const std::lock_guard lock(running_mutex_);
  return running_id_;
}

}  // namespace sos::node
