// The keys of our tokens' MACs, kept in `state_dir`: the node's own, and those that a fleet shares.
#pragma once

#include <mutex>
#include <string>

#include "dataplane/engine/proxy/tokens.h"
#include "parsers/json/value.h"
#include "system/files.h"

namespace sos::node {

class TokenKeys {
 public:
  // Makes a key of its own if there is none. Trouble with the file is logged and stops nothing: a new key
  // only costs the calls that are under way.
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
