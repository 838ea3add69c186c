// Where the versions of the config are kept, and how a new one comes to run: on this node alone, or in a
// fleet.
#pragma once

#include "control/daemon/version_store.h"
#include "system/rpc.h"

namespace sos::control {

struct Change {
  std::string who;
  std::string what;
  bool force = false;
  bool dry_run = false;
  int64_t confirm_within_s = 0;  // 0: it needs no confirmation
  bool is_rollback = false;
};

// What a change starts from.
struct BaseVersion {
  std::shared_ptr<const Version> version;  // null if there is no config yet
  bool is_in_force = false;                // if not, even the same file is a change
};

// One thread at a time may call the functions that are not const, and any thread the others.
class Versions {
 public:
  virtual ~Versions() = default;

  // Waits until a change can be made.
  virtual system::Result<BaseVersion> prepare() = 0;
  // Makes `file` follow the base that was prepared last: {"version", "warnings"}, or a refusal. That has
  // "overtaken" if another change came first.
  virtual json::Value commit(const std::string& file, const Change& change) = 0;
  // Ends a probation. False if there was none.
  virtual system::Result<bool> confirm() = 0;
  // Call a few times a second.
  virtual void tick() = 0;

  // The newest that is no later than `number`.
  virtual system::Result<std::optional<Version>> at_most(int64_t number) const = 0;
  // [{"version", "at", "who", "what"}, ...], the newest first.
  virtual system::Result<json::Value> history(int64_t limit) const = 0;
  // What operators call a version of this node's store.
  virtual int64_t number_of(const Version& version) const = 0;
  // {"fallback", "seconds_left"} during a probation, else null.
  virtual json::Value unconfirmed() const = 0;
};

}  // namespace sos::control
