#include "control/fleet/operations.h"

#include <fmt/format.h>

#include "control/fleet/transitions.h"
#include "system/rpc.h"

namespace sos::fleet {
namespace {

using namespace std::chrono_literals;
using json::Value;
using system::refusal;
using Awaited = KeyRing::Awaited;

Value overtaken() { return refusal("another change was made at the same time; try again"); }

Result<View> view_with_keys(EtcdStore& etcd_store) {
  auto view = etcd_store.read_until([](const View& read) { return !read.key_ring.id.empty(); }, 5s);
  if (view && view->key_ring.id.empty()) return tl::make_unexpected("the fleet has no token key yet");
  return view;
}

Value distribute_keys(EtcdStore& etcd_store, const View& view, const KeyRing& ring) {
  const auto replaced = etcd_store.replace(view, ring);
  if (!replaced) return refusal(replaced.error());
  if (!*replaced) return overtaken();
  const auto is_done = [](const View& read) {
    return read.key_ring.awaited == Awaited::nobody && nodes_without_keys(read, Awaited::live_nodes).empty();
  };
  const auto after = etcd_store.read_until(is_done, 30s);
  if (!after) return refusal(after.error() + "; the change goes on when etcd is back");
  if (is_done(*after)) return Value::object({{"token_keys", after->key_ring.keys.size()}});
  return refusal(fmt::format("the change still waits for {}, and goes on by itself",
                             fmt::join(nodes_without_keys(*after, after->key_ring.awaited), ", ")));
}

}  // namespace

Value rotate_key(EtcdStore& etcd_store, bool force) {
  const auto view = view_with_keys(etcd_store);
  if (!view) return refusal(view.error());
  for (const auto& [node, report] : view->reports) {
    if (force || view->is_active_node(node)) continue;
    return refusal(node +
                   " does not answer, and if it still routes it would refuse the new key's tokens; bring "
                   "it back, or use `sosctl node forget` or --force");
  }
  return distribute_keys(etcd_store, *view,
                         begin_rotation(view->key_ring, force ? Awaited::live_nodes : Awaited::all_nodes));
}

Value retire_old_keys(EtcdStore& etcd_store) {
  const auto view = view_with_keys(etcd_store);
  if (!view) return refusal(view.error());
  if (view->key_ring.awaited != Awaited::nobody || !nodes_without_keys(*view, Awaited::live_nodes).empty())
    return refusal("a rotation is under way, so some node may still sign with an old key");
  return distribute_keys(etcd_store, *view, without_old_keys(view->key_ring));
}

Value forget_node(EtcdStore& etcd_store, const std::string& node) {
  const auto view = etcd_store.read();
  if (!view) return refusal(view.error());
  if (view->live.contains(node)) return refusal(node + " is running; stop its daemons first");
  const auto forgotten = etcd_store.forget(node).and_then([&] { return etcd_store.read(); });
  return forgotten ? Value::object({{"node", node}, {"forgotten", view->reports.contains(node)}})
                   : refusal(forgotten.error());
}

Value abort_rollout(EtcdStore& etcd_store, const std::string& who) {
  for (int tries = 0; tries < 5; ++tries) {
    const auto view = etcd_store.read();
    if (!view) return refusal(view.error());
    const auto& rollout = view->ledger.rollout;
    if (!rollout) return Value::object({{"aborted", Value()}});
    const auto replaced = etcd_store.replace(*view, stop_rollout(view->ledger, who + " aborted it"));
    if (!replaced) return refusal(replaced.error());
    if (*replaced) return Value::object({{"aborted", rollout->release.number}});
  }
  return overtaken();
}

std::string objection_to_drain(EtcdStore& etcd_store) {
  const auto view = etcd_store.read();
  if (!view) return "cannot tell whether another node can route: " + view.error();
  for (const auto& [node, report] : view->reports) {
    if (node != etcd_store.name() && view->is_active_node(node) && report.can_route) return "";
  }
  return "no other node of the fleet can route";
}

}  // namespace sos::fleet
