#include "control/daemon/fleet_versions.h"

#include <fmt/core.h>

#include "control/daemon/dataplane_link.h"
#include "control/fleet/transitions.h"
#include "parsers/text/clock.h"

namespace sos::control {
namespace {

using namespace std::chrono_literals;
using fleet::Release;
using fleet::View;
using json::Value;
using system::refusal;

class ThisNode : public fleet::LocalNode {
 public:
  ThisNode(const std::string& run_dir, ConfigPusher& pusher) : run_dir_(run_dir), pusher_(pusher) {}

  Value status() override {
    Value agreed = pusher_.reconcile();
    return is_unanswered(agreed) ? agreed : ask_dataplane(run_dir_, "status");
  }
  Running running() override {
    const auto current = pusher_.current();
    if (!current || !pusher_.is_in_force()) return {};
    if (std::exchange(digested_, current) != current) digest_ = fleet::digest_of(current->file.whole());
    return {current->release, digest_};
  }
  std::optional<std::string> file_of(const Release& release) override {
    return pusher_.store().file_of_release(release.number);
  }
  Value run(const Release& release, const std::string& file) override {
    return pusher_.run(pusher_.file_of(file), release.who, release.what, release.number);
  }
  Value use_keys(const std::vector<std::string>& keys) override {
    return ask_dataplane(run_dir_, "token-keys", Value::object({{"keys", Value::array_of(keys)}}));
  }

 private:
  const std::string& run_dir_;
  ConfigPusher& pusher_;
  std::shared_ptr<const Version> digested_;  // only the reconciler's thread uses these two
  std::string digest_;
};

// The release's entry in the ledger once its rollout has ended; null until then.
const Release* outcome_of(const View& view, const Release& release) {
  const auto& releases = view.ledger.releases;
  const auto found = std::find_if(releases.begin(), releases.end(),
                                  [&](const Release& ended) { return ended.tag() == release.tag(); });
  return found != releases.end() ? &*found : nullptr;
}

bool is_in_ledger(const View& view, const Release& release) {
  const auto& rollout = view.ledger.rollout;
  const Release* entry =
      rollout && rollout->release.number == release.number ? &rollout->release : outcome_of(view, release);
  return entry != nullptr && entry->file.folder == release.file.folder;
}

// Whether no active node still runs the stopped `release`. Also true if it was the fleet's first config,
// since the nodes then have no version to return to.
bool all_have_left(const View& view, const Release& release) {
  return view.ledger.stable() == nullptr ||
         std::none_of(view.reports.begin(), view.reports.end(), [&](const auto& entry) {
           return view.is_active_node(entry.first) && entry.second.running == release.tag();
         });
}

}  // namespace

FleetVersions::FleetVersions(const config::Node& node, ConfigPusher& pusher, fleet::EtcdStore& etcd_store)
    : node_(node),
      pusher_(pusher),
      etcd_store_(etcd_store),
      local_(std::make_unique<ThisNode>(node.run_dir, pusher)),
      reconciler_(node, etcd_store, *local_) {}

system::Result<Version> FleetVersions::load(const Release& release) const {
  auto file = fleet::file_of(release, *local_, etcd_store_.config_files());
  if (!file) return tl::make_unexpected(file.error());
  if (!*file)
    return tl::make_unexpected(fmt::format("version {} is damaged or missing in etcd", release.number));
  return Version{release.number, pusher_.file_of(std::move(**file)), release.number};
}

system::Result<BaseVersion> FleetVersions::prepare() {
  // Daemons that have just started need a moment to join.
  const auto has_canary = [&](const View& read) { return !fleet::choose_canary(read, "").empty(); };
  auto view = etcd_store_.read_until(has_canary, 10s).and_then([&](const View&) {
    return etcd_store_.read_until([](const View& read) { return !read.ledger.rollout; }, 5min);
  });
  if (!view) return tl::make_unexpected(view.error() + "; nothing has changed, and the nodes route on");
  if (view->ledger.rollout)
    return tl::make_unexpected("another rollout is still under way; `sosctl config abort` ends it");
  prepared_ = std::move(*view);
  if (const Release* stable = prepared_.ledger.stable()) {
    auto file = fleet::file_of(*stable, *local_, etcd_store_.config_files());
    if (!file) return tl::make_unexpected(file.error());
    if (*file)
      return BaseVersion{
          std::make_shared<const Version>(Version{0, pusher_.file_of(std::move(**file)), stable->number}),
          true};
  }
  // etcd has no config, or has lost it, so the change starts from the one that this node runs.
  return BaseVersion{pusher_.current(), false};
}

Value FleetVersions::commit(const config::RoutingFile& file, const Change& change) {
  const std::string canary = fleet::choose_canary(prepared_, node_.name);
  const bool is_first = prepared_.ledger.stable() == nullptr;
  if (canary.empty()) return refusal("no node of the fleet has a running dataplane to try the change on");
  if (is_first && change.confirm_within_s > 0)
    return refusal("the fleet has no earlier version to go back to; leave out --confirm-within");
  const auto stored = etcd_store_.config_files().store(file.whole(), prepared_);
  if (!stored) return refusal(stored.error() + "; nothing has changed");

  // Number the release above this node's own, in case etcd has lost its data.
  const int64_t least = pusher_.current() ? pusher_.current()->release + 1 : 1;
  const bool is_watched = !is_first && !change.force && !change.is_rollback;
  const fleet::Ledger ledger =
      fleet::begin_rollout(prepared_.ledger, {{least, *stored, text::seconds_now(), change.who, change.what},
                                              canary,
                                              is_watched ? node_.fleet.canary.count() : 0,
                                              change.confirm_within_s});
  const Release release = ledger.rollout.value_or(fleet::Rollout{}).release;
  const auto taken = etcd_store_.replace(prepared_, ledger).and_then([&](bool replaced) {
    return replaced ? system::Result<bool>(true)
                    : etcd_store_.read().map([&](const View& view) { return is_in_ledger(view, release); });
  });
  if (!taken) return refusal(taken.error() + "; `sosctl status` will show whether it took the change");
  if (*taken) return await(release);
  return Value::object({{"error", "other changes keep coming first; try again"}, {"overtaken", true}});
}

Value FleetVersions::await(const Release& release) {
  const auto view =
      etcd_store_.read_until([&](const View& read) { return outcome_of(read, release) != nullptr; }, 9min);
  const Release* outcome = view ? outcome_of(*view, release) : nullptr;
  if (outcome == nullptr) {
    return refusal(
        fmt::format("{}the rollout of version {} goes on without this command; `sosctl status` shows it",
                    view ? "" : view.error() + "; ", release.number));
  }
  if (!outcome->stopped.empty()) {
    (void)etcd_store_.read_until([&](const View& read) { return all_have_left(read, release); }, 1min);
    const Release* stable = view->ledger.stable();
    return refusal(fmt::format("the rollout of version {} is stopped{}: {}", release.number,
                               stable != nullptr ? fmt::format(", and version {} stays", stable->number) : "",
                               outcome->stopped));
  }
  Value warnings = Value::array();
  for (const auto& [node, report] : view->reports) {
    if (report.number < release.number)
      warnings.push(node + " does not answer; it gets the change when it is back");
  }
  return Value::object({{"version", release.number}, {"warnings", warnings}});
}

system::Result<bool> FleetVersions::confirm() {
  const auto view = etcd_store_.read_until([](const View& read) { return !read.ledger.rollout; }, 5min);
  if (!view) return tl::make_unexpected(view.error());
  if (view->ledger.fallback == 0) return false;
  fleet::Ledger ledger = view->ledger;
  ledger.fallback = 0;
  auto replaced = etcd_store_.replace(*view, ledger);
  if (replaced && !*replaced)
    return tl::make_unexpected("another change was made at the same time; see `sosctl status`");
  return replaced;
}

system::Result<std::optional<Version>> FleetVersions::at_most(int64_t number) const {
  return etcd_store_.read().and_then([&](const View& view) -> system::Result<std::optional<Version>> {
    const Release* release = view.ledger.stable(number);
    if (release == nullptr) return std::nullopt;
    return load(*release);
  });
}

system::Result<Value> FleetVersions::history(int64_t limit) const {
  return etcd_store_.read().map([&](const View& view) {
    Value versions = Value::array();
    for (const Release& release : view.ledger.releases) {
      if (std::ssize(versions.items()) == limit) break;
      Value& entry =
          versions.push(Value::object({{"version", release.number},
                                       {"at", text::utc_time(release.at_s * 1000000).substr(0, 19) + "Z"},
                                       {"who", release.who},
                                       {"what", release.what}}));
      if (!release.stopped.empty()) entry.set("stopped", release.stopped);
    }
    return versions;
  });
}

Value FleetVersions::unconfirmed() const {
  const fleet::Ledger ledger = etcd_store_.latest().view.ledger;
  if (ledger.fallback == 0) return {};
  const int64_t left = ledger.deadline_s - text::seconds_now();
  return Value::object({{"fallback", ledger.fallback}, {"seconds_left", std::max<int64_t>(left, 0)}});
}

}  // namespace sos::control
