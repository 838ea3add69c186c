#include "dataplane/node/token_key.h"

#include <sodium.h>

#include <algorithm>
#include <stdexcept>

#include "parsers/text/hex.h"
#include "system/log.h"

namespace sos::node {
namespace {

bool read_keys(const json::Value& list, proxy::FleetKeys& keys) {
  return std::all_of(list.items().begin(), list.items().end(), [&](const json::Value& item) {
    proxy::Key key;
    return text::from_hex(item.text(), key) && keys.push(key);
  });
}

}  // namespace

TokenKeys::TokenKeys(const std::string& state_dir) : path_(state_dir + "/token-key.json") {
  if (sodium_init() < 0) throw std::runtime_error("libsodium did not start");
  if (system::exists(path_)) {
    const auto file = json::parse(system::read_file(path_).value_or(""));
    if (file && (*file)["version"].integer() == 1 && text::from_hex((*file)["key"].text(), own_) &&
        read_keys((*file)["shared"], shared_))
      return;
    log::warning(
        "{} is damaged or from a newer release; {}. Calls that began before this start can no longer be "
        "routed",
        path_, system::set_aside(path_));
  }
  shared_.clear();
  randombytes_buf(own_.data(), own_.size());
  if (const auto saved = save(); !saved) log::warning("{}; calls will not survive a restart", saved.error());
}

system::Result<> TokenKeys::save() const {
  json::Value file = json::Value::object({{"version", 1}, {"key", text::to_hex(own_)}});
  json::Value& list = file.set("shared", json::Value::array());
  for (const proxy::Key& key : shared_) list.push(text::to_hex(key));
  return system::replace_file(path_, file.pretty(), 0600);
}

proxy::FleetKeys TokenKeys::shared() const {
  const std::lock_guard lock(mutex_);
  return shared_;
}

system::Result<> TokenKeys::share(const json::Value& keys) {
  proxy::FleetKeys read;
  if (!read_keys(keys, read) || read.empty())
    return tl::make_unexpected("expected 1 to 4 keys of 32 hex digits");
  const std::lock_guard lock(mutex_);
  shared_ = read;
  if (const auto saved = save(); !saved)
    log::warning("{}; after a restart, sosrouter-control must send the shared keys again", saved.error());
  return {};
}

}  // namespace sos::node
