// The fleet's routing.json files. Each is compressed, and cut into pieces that fit etcd's limit on a value.
#pragma once

#include "control/fleet/etcd.h"
#include "control/fleet/records.h"

namespace sos::fleet {

std::string digest_of(std::string_view file);

// Any thread may call any function.
class ConfigFiles {
 public:
  explicit ConfigFiles(Etcd& etcd) : etcd_(etcd) {}

  // For a change to the ledger of `view`.
  Result<StoredFile> store(std::string_view file, const View& view) const;
  // Nothing if it is missing or damaged.
  Result<std::optional<std::string>> fetch(const StoredFile& stored) const;
  // Removes each file that `view` does not need, and that no writer can still bring into the ledger.
  Result<> remove_unused(const View& view) const;

 private:
  Etcd& etcd_;
};

}  // namespace sos::fleet
