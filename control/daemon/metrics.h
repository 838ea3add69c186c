// The status, as Prometheus wants it.
#pragma once

#include <functional>
#include <memory>

#include "parsers/inet/address.h"
#include "parsers/json/value.h"

namespace prometheus {
class Collectable;
class Exposer;
}  // namespace prometheus

namespace sos::control {

class MetricsServer {
 public:
  // Serves /metrics, and calls `status` for each scrape. Throws if the address cannot be used.
  MetricsServer(const inet::Endpoint& address, std::function<json::Value()> status);
  ~MetricsServer();

 private:
  std::shared_ptr<prometheus::Collectable> source_;
  std::unique_ptr<prometheus::Exposer> exposer_;
};

}  // namespace sos::control
