#include "control/daemon/node_commands.h"

#include "control/daemon/commands.h"
#include "control/daemon/dataplane_link.h"
#include "control/fleet/operations.h"
#include "control/fleet/overview.h"
#include "system/log.h"

namespace sos::control {
namespace {

using namespace std::chrono_literals;
using json::Value;

Value drain_node(const config::Node& node, fleet::EtcdStore* etcd_store, const Value& request, uid_t peer) {
  const bool drained = request["drained"].is_true();
  if (etcd_store != nullptr && drained && !request["force"].is_true() &&
      ask_dataplane(node.run_dir, "status")["can_route"].is_true()) {
    if (const std::string why = fleet::objection_to_drain(*etcd_store); !why.empty())
      return system::refusal(why + "; --force drains this node anyway");
  }
  Value reply = ask_dataplane(node.run_dir, "drain", Value::object({{"drained", drained}}));
  if (system::is_refusal(reply)) return reply;
  log::info("{} by {}", drained ? "drained" : "enabled", user_name(request, peer));
  reply.set("node", node.name);
  // Wait until etcd shows the new state, so that a drain of another node right after this one takes it into
  // account.
  const auto is_known = [&](const fleet::View& view) {
    return view.reports.contains(node.name) && view.reports.at(node.name).drained == drained;
  };
  if (etcd_store != nullptr) (void)etcd_store->read_until(is_known, 5s);
  return reply;
}

}  // namespace

system::RpcServer::Handlers node_commands(const config::Node& node, fleet::EtcdStore* etcd_store) {
  const auto in_fleet =
      [etcd_store](const system::RpcServer::Handler& handler) -> system::RpcServer::Handler {
    if (etcd_store != nullptr) return handler;
    return [](const Value&, uid_t) {
      return system::refusal(R"(this node is in no fleet: its node.json has no "fleet")");
    };
  };
  return {
      {"node-drain", [&node, etcd_store](const Value& request,
                                         uid_t peer) { return drain_node(node, etcd_store, request, peer); }},
      {"node-show", in_fleet([etcd_store](const Value&, uid_t) {
         (void)etcd_store->read();
         return fleet::overview(etcd_store->latest(), etcd_store->name());
       })},
      {"node-forget", in_fleet([etcd_store](const Value& request, uid_t) {
         return fleet::forget_node(*etcd_store, request["node"].text());
       })},
      {"rotate-key", in_fleet([etcd_store](const Value& request, uid_t) {
         return fleet::rotate_key(*etcd_store, request["force"].is_true());
       })},
      {"retire-keys",
       in_fleet([etcd_store](const Value&, uid_t) { return fleet::retire_old_keys(*etcd_store); })},
      {"abort", in_fleet([etcd_store](const Value& request, uid_t peer) {
         return fleet::abort_rollout(*etcd_store, user_name(request, peer));
       })},
  };
}

}  // namespace sos::control
