// What the console works out from the running routing.json. Each result is made when it is first asked for,
// and kept until the config changes. It has its own copy of the config, so it never holds up a change.
#pragma once

#include <mutex>

#include "control/offline/explain.h"
#include "control/queries/request.h"
#include "parsers/config/routing_file.h"

namespace sos::console {

// Any thread may call any function. Each throws a queries::Refusal if no config is running.
class RunningConfig {
 public:
  // Returns an empty outline while there is no config.
  using Source = std::function<config::RoutingFile()>;
  using Text = std::shared_ptr<const std::string>;

  explicit RunningConfig(Source source) : source_(std::move(source)) {}

  json::Value explain(const queries::Request& request);
  // These return a GeoJSON FeatureCollection.
  Text areas(const queries::Request& request);
  Text gaps();

 private:
  using Routing = std::shared_ptr<const config::Routing>;
  // Each has its own lock, so that a click on the map does not wait for the gaps.
  struct Layer {
    std::mutex mutex;
    Routing made_from;
    Text text;
  };

  Routing routing();
  Text layer(Layer& kept, std::string (*make)(const config::Routing&));

  const Source source_;
  std::mutex routing_mutex_, explainer_mutex_;
  std::string outline_;  // of the file that routing_ was read from
  Routing routing_;
  offline::Explainer explainer_;
  Layer areas_, gaps_;
};

}  // namespace sos::console
