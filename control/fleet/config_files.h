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

  // Uploads a file, which the caller then tries to add to the ledger of `view`.
  Result<StoredFile> store(std::string_view file, const View& view) const;
  // Returns nullopt if the file is missing or damaged.
  Result<std::optional<std::string>> fetch(const StoredFile& stored) const;
  // Deletes the files that the ledger of `view` does not need, except those that a writer may still add to
  // it.
  Result<> remove_unused(const View& view) const;

 private:
  Etcd& etcd_;
};

}  // namespace sos::fleet
