#include "control/daemon/node_commands.h"

#include "control/daemon/commands.h"
#include "control/daemon/dataplane_link.h"
#include "control/fleet/overview.h"
#include "control/fleet/operations.h"
#include "system/log.h"

namespace sos::control {
namespace {

using namespace std::chrono_literals;
using json::Value;

Value drain_node(const config::Node& node, fleet::Board* board, const Value& request, uid_t peer) {
  const bool drained = request["drained"].is_true();
  if (board != nullptr && drained && !request["force"].is_true() &&
      ask_dataplane(node.run_dir, "status")["can_route"].is_true()) {
    if (const std::string why = fleet::objection_to_drain(*board); !why.empty())
      return system::refusal(why + "; --force drains this node all the same");
  }
  Value reply = ask_dataplane(node.run_dir, "drain", Value::object({{"drained", drained}}));
  if (system::is_refusal(reply)) return reply;
  log::info("{} by {}", drained ? "drained" : "enabled", user_name(request, peer));
  reply.set("node", node.name);
  // So that a drain on another node, right after this one, knows of it.
  const auto is_known = [&](const fleet::View& view) {
    return view.reports.contains(node.name) && view.reports.at(node.name).drained == drained;
  };
  if (board != nullptr) (void)board->read_until(is_known, 5s);
  return reply;
}

}  // namespace

system::RpcServer::Handlers node_commands(const config::Node& node, fleet::Board* board) {
  const auto in_fleet = [board](const system::RpcServer::Handler& handler) -> system::RpcServer::Handler {
    if (board != nullptr) return handler;
    return [](const Value&, uid_t) {
      return system::refusal(R"(this node is in no fleet: its node.json has no "fleet")");
    };
  };
  return {
      {"node-drain",
       [&node, board](const Value& request, uid_t peer) { return drain_node(node, board, request, peer); }},
      {"node-show", in_fleet([board](const Value&, uid_t) {
         (void)board->read();
         return fleet::overview(board->latest(), board->name());
       })},
      {"node-forget", in_fleet([board](const Value& request, uid_t) {
         return fleet::forget_node(*board, request["node"].text());
       })},
      {"rotate-key", in_fleet([board](const Value& request, uid_t) {
         return fleet::rotate_key(*board, request["force"].is_true());
       })},
      {"retire-keys", in_fleet([board](const Value&, uid_t) { return fleet::retire_old_keys(*board); })},
      {"abort", in_fleet([board](const Value& request, uid_t peer) {
         return fleet::abort_rollout(*board, user_name(request, peer));
       })},
  };
}

}  // namespace sos::control
