#include "dataplane/runtime/token_key.h"

#include <sodium.h>

#include "parsers/json/value.h"
#include "system/files.h"
#include "system/log.h"

namespace sos::runtime {

proxy::Key load_token_key(const std::string& state_dir) {
  if (sodium_init() < 0) throw std::runtime_error("libsodium did not start");
  const std::string path = state_dir + "/token-key.json";
  proxy::Key key{};
  if (system::exists(path)) {
    const auto file = json::parse(system::read_file(path).value_or(""));
    const std::string hex = file && (*file)["version"].integer() == 1 ? (*file)["key"].text() : "";
    size_t size = 0;
    if (sodium_hex2bin(key.data(), key.size(), hex.data(), hex.size(), nullptr, &size, nullptr) == 0 &&
        size == key.size())
      return key;
    log::warning("{} is damaged or from a newer release; {}. Calls from before this start cannot go on", path,
                 system::set_aside(path));
  }
  randombytes_buf(key.data(), key.size());
  std::array<char, 2 * sizeof key + 1> hex{};
  sodium_bin2hex(hex.data(), hex.size(), key.data(), key.size());
  const auto saved =
      system::replace_file(path, json::Value::object({{"version", 1}, {"key", hex.data()}}).pretty(), 0600);
  if (!saved) log::warning("{}; calls will not survive a restart", saved.error());
  return key;
}

}  // namespace sos::runtime
