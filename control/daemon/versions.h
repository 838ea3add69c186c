// The interface for storing and committing config versions. LocalVersions implements it for a standalone
// node, and FleetVersions for a fleet.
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
  int64_t if_version = 0;        // unless 0, the change is refused if another version runs
  bool is_rollback = false;
  std::chrono::steady_clock::time_point arrived = std::chrono::steady_clock::now();
};

inline std::string changed_meanwhile(int64_t running, int64_t expected) {
  return "version " + std::to_string(running) + " is running, not version " + std::to_string(expected) +
         ", so nothing has changed; `sosctl config history` shows who came first";
}

// What a change starts from.
struct BaseVersion {
  std::shared_ptr<const Version> version;  // null if there is no config yet
  bool is_in_force = false;                // the dataplane runs it; if not, the same file is pushed again
};

// The const functions are thread-safe. Only one thread at a time may call the others.
class Versions {
 public:
  virtual ~Versions() = default;

  // Waits until a change can be made.
  virtual system::Result<BaseVersion> prepare() = 0;
  // Commits `file` on top of the version that prepare() last returned. Returns {"version", "warnings"}, or a
  // refusal, which has "overtaken": true if another node's change came first.
  virtual json::Value commit(const config::RoutingFile& file, const Change& change) = 0;
  // Confirms the change that waits for it. Returns false if none does.
  virtual system::Result<bool> confirm() = 0;
  // Call a few times a second.
  virtual void tick() = 0;

  // The newest version up to `number`.
  virtual system::Result<std::optional<Version>> at_most(int64_t number) const = 0;
  // [{"version", "at", "who", "what"}, ...], the newest first.
  virtual system::Result<json::Value> history(int64_t limit) const = 0;
  // The version number that operators see. In a fleet it is the release's, not that of this node's store.
  virtual int64_t number_of(const Version& version) const = 0;
  // {"fallback", "seconds_left"} while a change waits for confirmation, else null.
  virtual json::Value unconfirmed() const = 0;
};

}  // namespace sos::control
