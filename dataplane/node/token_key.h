// The keys that sign our tokens, stored in `state_dir`: the node's own key, and those that a fleet shares.
#pragma once

#include <mutex>
#include <string>

#include "dataplane/engine/proxy/tokens.h"
#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::node {

class TokenKeys {
 public:
  // Generates the node's key if none is stored. A problem with the file is only logged, since a new key
  // affects no more than the calls already in progress.
  explicit TokenKeys(const std::string& state_dir);

  const proxy::Key& own() const { return own_; }
  // Any thread may call these. `keys` is an array of keys in hex.
  proxy::FleetKeys shared() const;
  system::Result<> share(const json::Value& keys);

 private:
  system::Result<> save() const;

  const std::string path_;
  proxy::Key own_{};
  mutable std::mutex mutex_;
  proxy::FleetKeys shared_;
};

}  // namespace sos::node
