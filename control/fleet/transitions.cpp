#include "control/fleet/transitions.h"

#include <fmt/core.h>
#include <sodium.h>

#include <algorithm>

#include "parsers/text/hex.h"

namespace sos::fleet {
namespace {

constexpr size_t most_releases = 50;
constexpr int64_t most_stored_bytes = int64_t{256} << 20;  // an eighth of etcd's default quota
constexpr size_t most_keys = 4;

// The running release and the one before it stay, whatever their size or age.
void drop_old_releases(Ledger& ledger) {
  std::vector<Release> kept;
  int64_t bytes = 0;
  size_t rolled_out = 0;
  for (const Release& release : ledger.releases) {
    if (release.stopped.empty()) bytes += release.file.stored_size;
    const bool needed = release.stopped.empty() && ++rolled_out <= 2;
    if (needed || (kept.size() < most_releases && bytes <= most_stored_bytes)) kept.push_back(release);
  }
  ledger.releases = std::move(kept);
}

Ledger close_rollout(Ledger ledger, Release release) {
  ledger.releases.insert(ledger.releases.begin(), std::move(release));
  ledger.rollout.reset();
  drop_old_releases(ledger);
  return ledger;
}

Ledger finish_rollout(Ledger ledger, int64_t now_s) {
  const Rollout rollout = ledger.rollout.value_or(Rollout{});
  const bool needs_confirmation = rollout.confirm_within_s > 0 && ledger.stable() != nullptr;
  ledger.fallback = needs_confirmation ? ledger.stable()->number : 0;
  ledger.deadline_s = needs_confirmation ? now_s + rollout.confirm_within_s : 0;
  return close_rollout(std::move(ledger), rollout.release);
}

std::optional<Ledger> advance_rollout(const View& view, Rollout rollout, int64_t now_s) {
  const std::string tag = rollout.release.tag();
  size_t running = 0;
  size_t awaited = 0;
  for (const auto& [node, report] : view.reports) {
    if (report.refused == tag) return stop_rollout(view.ledger, node + " " + report.why);
    if (view.is_active_node(node)) ++(report.running == tag ? running : awaited);
  }
  if (rollout.canary.empty())
    return awaited == 0 && running > 0 ? std::optional(finish_rollout(view.ledger, now_s)) : std::nullopt;
  // The new config may be what made the canary stop answering.
  if (!view.is_active_node(rollout.canary))
    return stop_rollout(view.ledger, rollout.canary + " went first, and then stopped answering");
  if (view.reports.at(rollout.canary).passed != tag) return std::nullopt;
  Ledger ledger = view.ledger;
  rollout.canary.clear();
  ledger.rollout = rollout;
  return ledger;
}

// Begins the automatic rollback once the confirmation deadline has passed. It is not retried: a node that
// refuses the old config would refuse it every time.
std::optional<Ledger> undo_unconfirmed(const View& view, const std::string& node, int64_t now_s) {
  const Release* old = view.ledger.stable(view.ledger.fallback);
  if (old == nullptr || now_s < view.ledger.deadline_s || !view.is_active_node(node)) return std::nullopt;
  const std::string what =
      fmt::format("automatic rollback to version {}, for want of a confirmation", old->number);
  Ledger ledger = view.ledger;
  ledger.fallback = 0;
  return begin_rollout(std::move(ledger), {{0, old->file, now_s, "sosrouter-control", what}});
}

std::string new_key() {
  std::array<uint8_t, 16> key;
  randombytes_buf(key.data(), key.size());
  return text::to_hex(key);
}

}  // namespace

std::string choose_canary(const View& view, const std::string& preferred) {
  std::string best;
  int best_score = 0;
  for (const auto& [node, report] : view.reports) {
    const int score = 1 + (report.can_route ? 2 : 0) + (node == preferred ? 1 : 0);
    if (!view.is_active_node(node) || score <= best_score) continue;
    best = node;
    best_score = score;
  }
  return best;
}

Ledger begin_rollout(Ledger ledger, Rollout rollout) {
  const int64_t newest = ledger.releases.empty() ? 0 : ledger.releases.front().number;
  rollout.release.number = std::max(rollout.release.number, newest + 1);
  ledger.rollout = std::move(rollout);
  return ledger;
}

Ledger stop_rollout(Ledger ledger, const std::string& why) {
  Release release = ledger.rollout.value_or(Rollout{}).release;
  release.stopped = why;
  return close_rollout(std::move(ledger), std::move(release));
}

std::optional<Ledger> next_ledger(const View& view, const std::string& node, int64_t now_s) {
  return view.ledger.rollout ? advance_rollout(view, *view.ledger.rollout, now_s)
                             : undo_unconfirmed(view, node, now_s);
}

const Release* release_for(const Ledger& ledger, const std::string& node) {
  const auto& rollout = ledger.rollout;
  return rollout && (rollout->canary.empty() || rollout->canary == node) ? &rollout->release
                                                                         : ledger.stable();
}

KeyRing begin_rotation(KeyRing ring, KeyRing::Awaited awaited) {
  if (ring.awaited == KeyRing::Awaited::nobody) ring.keys.insert(ring.keys.begin() + 1, new_key());
  ring.keys.resize(std::min(ring.keys.size(), most_keys));
  return {text::random_id(), std::move(ring.keys), awaited};
}

KeyRing without_old_keys(KeyRing ring) { return {text::random_id(), {std::move(ring.keys.front())}}; }

std::vector<std::string> nodes_without_keys(const View& view, KeyRing::Awaited awaited) {
  std::vector<std::string> nodes;
  for (const auto& [node, report] : view.reports) {
    if (report.key_ring != view.key_ring.id &&
        (awaited == KeyRing::Awaited::all_nodes || view.is_active_node(node)))
      nodes.push_back(node);
  }
  return nodes;
}

std::optional<KeyRing> next_key_ring(const View& view, const KeyRing& last_known) {
  KeyRing ring = view.key_ring;
  if (ring.id.empty()) return last_known.id.empty() ? KeyRing{text::random_id(), {new_key()}} : last_known;
  if (ring.awaited == KeyRing::Awaited::nobody || !nodes_without_keys(view, ring.awaited).empty())
    return std::nullopt;
  std::swap(ring.keys[0], ring.keys[1]);
  return KeyRing{text::random_id(), std::move(ring.keys)};
}

}  // namespace sos::fleet
