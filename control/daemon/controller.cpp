#include "control/daemon/controller.h"

#include <fmt/core.h>

#include "control/changes/guards.h"
#include "control/daemon/dataplane_link.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::control {
namespace {

using json::Value;
using system::is_refusal;
using system::refusal;

Value no_config() { return refusal("there is no routing config yet; start with `sosctl apply FILE`"); }

}  // namespace

// Runs `attempt` on the current version. In a fleet, another node's change may be committed first; `attempt`
// then runs again on top of that change.
Value Controller::attempt_change(const std::function<Value(const BaseVersion&)>& attempt) {
  constexpr int most_attempts = 20;
  const std::lock_guard lock(change_mutex_);
  for (int count = 1;; ++count) {
    const auto base = versions_.prepare();
    Value result = base ? attempt(*base) : refusal(base.error());
    if (!result["overtaken"].is_true() || count == most_attempts) return result;
  }
}

Value Controller::apply(const std::string& file, const Change& change) {
  auto checked = routing::check_routing(file, &listeners_);
  if (!checked) return config::to_refusal(checked.error());
  const Parsed after{json::parse(file).value_or(Value()), std::move(*checked)};
  return attempt_change([&](const BaseVersion& base) { return change_to(file, after, base, change); });
}

Value Controller::edit(const Edit& edit, const Change& change) {
  return attempt_change([&](const BaseVersion& base) {
    if (!base.version) return no_config();
    auto document = json::parse(base.version->file);
    if (!document) return refusal("the stored config cannot be read: " + document.error().message);
    const std::string before = document->pretty();
    if (const auto edited = edit(*document); !edited) return refusal(edited.error());
    const std::string file = document->pretty();
    auto checked = routing::check_routing(file, &listeners_);
    // Leave out the line number: it refers to a generated file that the user has not seen.
    if (!checked) return refusal(checked.error().front().key + ": " + checked.error().front().message);
    return change_to(file == before ? base.version->file : file, {std::move(*document), std::move(*checked)},
                     base, change);
  });
}

Value Controller::roll_back(int64_t version, Change change) {
  change.is_rollback = true;
  return attempt_change([&](const BaseVersion& base) {
    if (!base.version) return no_config();
    const auto old = find(version != 0 ? version : versions_.number_of(*base.version) - 1, version != 0);
    if (!old) return refusal(old.error());
    const auto after = parse_valid(old->file);
    if (!after) return config::to_refusal(after.error());
    change.what = fmt::format("rollback to version {}", old->number);
    return change_to(old->file, *after, base, change);
  });
}

Value Controller::change_to(const std::string& file, const Parsed& after, const BaseVersion& base,
                            const Change& change) {
  Value result = Value::object({{"version", number_of(base.version)},
                                {"changed", false},
                                {"changes", Value::array()},
                                {"warnings", Value::array()},
                                {"objections", Value::array()}});
  if (change.dry_run) result.set("dry_run", true);
  if (!base.version || !base.is_in_force || base.version->file != file) {
    const Value reviewed = review(after, base);
    for (const Value& part : reviewed.items()) result.set(part.key(), part);
    if (const std::string why = reason_to_refuse(reviewed, base, change); !why.empty()) {
      result.set("error", why);
      return result;
    }
    if (!change.dry_run) {
      Value committed = versions_.commit(file, change);
      if (is_refusal(committed)) return committed;
      result.set("version", committed["version"]);
      result.set("changed", true);
      for (const Value& warning : committed["warnings"].items()) result.find("warnings")->push(warning);
    }
  }
  result.set("unconfirmed", versions_.unconfirmed());
  return result;
}

// Compares `after` with the base version. Returns {"changes", "warnings", "objections"}.
Value Controller::review(const Parsed& after, const BaseVersion& base) const {
  auto before = base.version ? parse_valid(base.version->file) : tl::make_unexpected(config::Errors{});
  const std::vector<std::string> objected =
      before ? objections(before->routing, after.routing, ask_dataplane(node_.run_dir, "status")["pools"])
             : std::vector<std::string>{};
  return Value::object({{"changes", diff(std::move(before).value_or(Parsed{}), after)},
                        {"warnings", Value::array_of(warnings(after.routing))},
                        {"objections", Value::array_of(objected)}});
}

// Empty if the change may be made.
std::string Controller::reason_to_refuse(const Value& reviewed, const BaseVersion& base,
                                         const Change& change) const {
  if (!reviewed["objections"].items().empty() && !change.force)
    return "the change is refused as unsafe; --force applies it anyway";
  if (!change.is_rollback && !versions_.unconfirmed().is_null())
    return "the last change still waits for `sosctl confirm` or `sosctl config rollback`";
  if (change.confirm_within_s > 0 && !base.version)
    return "there is no earlier version to go back to; leave out --confirm-within";
  return "";
}

Value Controller::confirm() {
  const std::lock_guard lock(change_mutex_);
  const auto confirmed = versions_.confirm();
  if (!confirmed) return refusal(confirmed.error());
  const auto latest = versions_.history(1);
  if (!latest) return refusal(latest.error());
  if (latest->items().empty()) return no_config();
  const Value& newest = latest->items().front();
  // A late confirmation must not look like a success.
  if (!*confirmed && newest["what"].text().starts_with("automatic rollback"))
    return refusal(
        fmt::format("too late: version {} is the {}", newest["version"].text(), newest["what"].text()));
  return Value::object({{"version", number_of(pusher_.current())}, {"confirmed", *confirmed}});
}

void Controller::tick() {
  if (const std::unique_lock lock(change_mutex_, std::try_to_lock); lock) versions_.tick();
}

system::Result<Version> Controller::find(int64_t number, bool exactly) const {
  auto found = versions_.at_most(number);
  if (!found) return tl::make_unexpected(found.error());
  Version version = std::move(*found).value_or(Version{});
  if (version.number == 0 || (exactly && version.number != number))
    return tl::make_unexpected(
        "there is no such version, or its file was deleted to save space; `sosctl config history` lists "
        "them");
  return version;
}

Value Controller::config(int64_t version) const {
  if (version != 0) {
    const auto found = find(version, true);
    return found ? Value::object({{"version", version}, {"routing", found->file}}) : refusal(found.error());
  }
  const auto running = pusher_.current();
  return running ? Value::object({{"version", number_of(running)}, {"routing", running->file}}) : no_config();
}

Value Controller::history(int64_t limit) const {
  const auto versions = versions_.history(limit);
  return versions ? Value::object({{"versions", *versions}}) : refusal(versions.error());
}

void Controller::describe(Value& status) const {
  status.set("unconfirmed", versions_.unconfirmed());
  status.set("config_version", number_of(pusher_.current()));
}

Value Controller::number_of(const std::shared_ptr<const Version>& version) const {
  return version ? Value(versions_.number_of(*version)) : Value();
}

}  // namespace sos::control
