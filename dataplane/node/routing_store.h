// The running routing config. It builds each snapshot on the caller's thread, where that delays no worker,
// and keeps the last good file in state_dir, so that the dataplane can start without control.
#pragma once

#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/services/dns/resolver.h"
#include "dataplane/workers/shared_resources.h"
#include "system/files.h"
#include "system/part_folder.h"

namespace sos::node {

// Any thread may call any function.
class RoutingStore {
 public:
  // Publishes the stored config, if there is one.
  explicit RoutingStore(workers::SharedResources& shared);
  ~RoutingStore() { resolver_.stop(); }

  struct Applied {
    config::Errors errors;  // if there are any, nothing has changed
    std::vector<std::string> warnings;
  };
  // Returns once the workers use `file`. That may be an outline whose parts are those of the running config.
  Applied apply(const std::string& file);

  struct Running {
    std::string file;  // empty if there is no config
    std::string id;    // different after each apply, and after a restart
  };
  Running running(bool as_outline) const;
  std::string running_id() const;

  dns::Resolver& resolver() { return resolver_; }

 private:
  void restore();
  // Returns the areas of a file that lacks their text. Without a usable cache it loads that text instead.
  system::Result<config::Routing> load_parts(config::RoutingFile& file) const;
  Applied install(const config::RoutingFile& file, const config::Routing* earlier, bool at_start);
  system::Result<> save(const config::RoutingFile& file) const;
  void cache_areas(const config::Routing& config) const;
  system::Result<> publish(std::shared_ptr<const config::Routing> config,
                           std::string_view cached_matcher = "");
  void on_names_changed();

  workers::SharedResources& shared_;
  const std::string file_path_;
  const std::string matcher_path_;
  const system::PartFolder parts_;
  std::mutex apply_mutex_;
  std::mutex change_mutex_;
  std::shared_ptr<const config::Routing> config_;
  mutable std::mutex running_mutex_;
  config::RoutingFile running_file_;
  std::string running_id_;
  dns::Resolver resolver_;
};

}  // namespace sos::node
