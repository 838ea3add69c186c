#include "control/fleet/overview.h"

#include <fmt/core.h>

namespace sos::fleet {
namespace {

using json::Value;

std::string state_of(const View& view, const std::string& node, const Report& report) {
  if (!view.live.contains(node)) return "silent";
  if (!report.has_dataplane) return "no dataplane";
  if (report.drained) return "drained";
  return report.can_route ? "routing" : "not routing";
}

// How the node differs from the fleet in a way that needs an operator; empty if it does not.
std::string inconsistency_of(const View& view, const Report& report, const std::string& own_name) {
  const Release* stable = view.ledger.stable();
  if (stable != nullptr && report.refused == stable->tag())
    return fmt::format("lacks version {}, since it {}", stable->number, report.why);
  if (view.reports.contains(own_name) && report.layout != view.reports.at(own_name).layout)
    return "has other shared or core listeners than " + own_name + ", or lists them in another order";
  return "";
}

Value or_null(const std::string& text) { return text.empty() ? Value() : Value(text); }

}  // namespace

Value overview(const EtcdStore::Latest& latest, const std::string& own_name) {
  const View& view = latest.view;
  const Release* stable = view.ledger.stable();
  Value result = Value::object({{"trouble", or_null(latest.trouble)},
                                {"version", stable != nullptr ? Value(stable->number) : Value()},
                                {"rollout", Value()},
                                {"token_keys", view.key_ring.keys.size()},
                                {"rotating", view.key_ring.awaited != KeyRing::Awaited::nobody}});
  if (const auto& rollout = view.ledger.rollout) {
    result.set("rollout", Value::object({{"version", rollout->release.number},
                                         {"canary", or_null(rollout->canary)},
                                         {"who", rollout->release.who},
                                         {"what", rollout->release.what}}));
  }
  Value& nodes = result.set("nodes", Value::array());
  for (const auto& [node, report] : view.reports) {
    const bool live = view.live.contains(node);
    nodes.push(Value::object({{"name", node},
                              {"address", live ? Value(view.live.at(node)) : Value()},
                              {"state", state_of(view, node, report)},
                              {"version", report.number != 0 ? Value(report.number) : Value()},
                              {"has_keys", !report.key_ring.empty() && report.key_ring == view.key_ring.id},
                              {"note", or_null(live ? inconsistency_of(view, report, own_name) : "")}}));
  }
  return result;
}

}  // namespace sos::fleet
