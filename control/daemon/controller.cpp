#include "control/daemon/controller.h"

#include <fmt/core.h>

#include "control/changes/coverage.h"
#include "control/changes/guards.h"
#include "control/daemon/dataplane_link.h"
#include "dataplane/engine/routing/area_checks.h"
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
Value Controller::attempt_change(const Change& change,
                                 const std::function<Value(const BaseVersion&)>& attempt) {
  constexpr int most_attempts = 20;
  const std::lock_guard lock(change_mutex_);
  if (stopping_) return refusal("sosrouter-control is stopping, so nothing has changed");
  if (change.arrived < unready_at_) return refusal(why_unready_);
  for (int count = 1;; ++count) {
    const auto base = versions_.prepare();
    if (!base) {
      unready_at_ = std::chrono::steady_clock::now();
      return refusal(why_unready_ = base.error());
    }
    const int64_t running = number_of(base->version).integer();
    if (change.if_version != 0 && change.if_version != running)
      return refusal(changed_meanwhile(running, change.if_version));
    Value result = attempt(*base);
    if (!result["overtaken"].is_true() || count == most_attempts) return result;
  }
}

tl::expected<std::shared_ptr<const Parsed>, config::Errors> Controller::parse(
    const config::RoutingFile& file, const routing::Listeners* listeners) const {
  auto checked = routing::check_routing(file, listeners, latest_ ? &latest_->routing : nullptr);
  if (!checked) return tl::make_unexpected(std::move(checked.error()));
  return std::make_shared<const Parsed>(
      Parsed{json::parse(file.outline).value_or(Value()), std::move(*checked), file});
}

std::shared_ptr<const Parsed> Controller::parsed(const BaseVersion& base) {
  if (!base.version) return nullptr;
  if (!latest_ || latest_->file != base.version->file)
    latest_ = parse(base.version->file, nullptr).value_or(nullptr);
  return latest_;
}

Value Controller::apply(const std::string& file, const Change& change) {
  std::unique_lock lock(change_mutex_);
  const auto after = parse(pusher_.file_of(file), &listeners_);
  lock.unlock();
  if (!after) return config::to_refusal(after.error());
  return attempt_change(change, [&](const BaseVersion& base) { return change_to(*after, base, change); });
}

Value Controller::edit(const Edit& edit, Needs needs, const Change& change) {
  return attempt_change(change, [&](const BaseVersion& base) {
    if (!base.version) return no_config();
    const config::RoutingFile& old = base.version->file;
    auto document = json::parse(needs == Needs::outline  ? old.outline
                                : needs == Needs::routes ? old.with(config::RoutingFile::routes)
                                                         : old.whole());
    if (!document) return refusal("the stored config cannot be read: " + document.error().message);
    const std::string before = document->pretty();
    if (const auto edited = edit(*document); !edited) return refusal(edited.error());
    std::string text = std::exchange(*document, {}).pretty();
    if (text.size() > system::largest_file)
      return refusal("the config would have more than 256 MiB, which is the limit");
    parsed(base);  // so that its parts are read only once
    const auto after =
        parse(text == before ? old : config::RoutingFile::of(std::move(text), &old), &listeners_);
    // Leave out the line number: it refers to a generated file that the user has not seen.
    if (!after) return refusal(after.error().front().key + ": " + after.error().front().message);
    return change_to(*after, base, change);
  });
}

Value Controller::roll_back(int64_t version, Change change) {
  change.is_rollback = true;
  const std::string comment = change.what;
  return attempt_change(change, [&](const BaseVersion& base) {
    if (!base.version) return no_config();
    const auto old = find(version != 0 ? version : versions_.number_of(*base.version) - 1, version != 0);
    if (!old) return refusal(old.error());
    const auto after = parse(old->file, nullptr);
    if (!after) return config::to_refusal(after.error());
    change.what = fmt::format("rollback to version {}{}", old->number, comment);
    return change_to(*after, base, change);
  });
}

Value Controller::change_to(const std::shared_ptr<const Parsed>& after, const BaseVersion& base,
                            const Change& change) {
  const config::RoutingFile& file = after->file;
  Value result = Value::object({{"version", number_of(base.version)},
                                {"changed", false},
                                {"changes", Value::array()},
                                {"warnings", Value::array()},
                                {"objections", Value::array()}});
  if (change.dry_run) result.set("dry_run", true);
  if (!base.version || !base.is_in_force || base.version->file != file) {
    const Value reviewed = review(*after, parsed(base).get(), change);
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
      latest_ = after;
      for (const Value& warning : committed["warnings"].items()) result.find("warnings")->push(warning);
    }
  }
  result.set("unconfirmed", versions_.unconfirmed());
  return result;
}

// `before` may be null. Returns {"changes", "coverage", "warnings", "objections"}.
Value Controller::review(const Parsed& after, const Parsed* before, const Change& change) const {
  const Parsed nothing;
  const config::Routing& running = (before != nullptr ? *before : nothing).routing;
  const CoverageChange coverage = CoverageChange::between(running, after.routing);
  std::vector<std::string> objected;
  if (before != nullptr)
    objected = objections(running, after.routing, ask_dataplane(node_.run_dir, "status")["pools"]);
  const bool undoes_a_trial = change.is_rollback && !versions_.unconfirmed().is_null();
  if (const auto objection = coverage.objection(); objection && !undoes_a_trial)
    objected.push_back(*objection);
  return Value::object({{"changes", diff(before != nullptr ? *before : nothing, after)},
                        {"coverage", coverage.to_json()},
                        {"warnings", Value::array_of(warnings(after.routing, &running))},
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
    return found ? Value::object({{"version", version}, {"routing", found->file.whole()}})
                 : refusal(found.error());
  }
  const auto running = pusher_.current();
  return running ? Value::object({{"version", number_of(running)}, {"routing", running->file.whole()}})
                 : no_config();
}

Value Controller::area_names() {
  const std::lock_guard lock(change_mutex_);
  const auto version = pusher_.current();
  const auto running = parsed({version});
  if (!running) return no_config();
  const std::vector<routing::Services> services = routing::services_by_area(running->routing);
  Value areas = Value::object();
  for (size_t number = 0; number < services.size(); ++number) {
    const config::Area& area = running->routing.areas[number];
    areas.append(
        area.name,
        Value::object({{"has_geometry", !area.polygons.empty()},
                       {"services", Value::array_of({services[number].begin(), services[number].end()})}}));
  }
  return Value::object({{"version", number_of(version)}, {"areas", areas}});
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
