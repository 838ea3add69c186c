#include "control/daemon/commands.h"

#include <pwd.h>

#include <algorithm>

#include "control/changes/area_edits.h"
#include "control/changes/list_edits.h"
#include "control/changes/pool_edits.h"
#include "control/changes/route_edits.h"
#include "control/daemon/dataplane_link.h"

namespace sos::control {
namespace {

using namespace std::chrono_literals;
using json::Value;

Change change_of(const Value& request, uid_t peer) {
  return {user_name(request, peer),
          request["what"].text(),
          request["force"].is_true(),
          request["dry_run"].is_true(),
          request["confirm_within_s"].integer(),
          request["if_version"].integer()};
}

// The pools go last, so that one keeps its settings if only the name of its area changes.
system::Result<> import_areas(Value& routing, const Value& request, std::vector<std::string>& warnings) {
  std::set<std::string> left_pools = remove_areas(routing, request["remove"]);
  left_pools.merge(remove_routes(routing, request["remove_routes"]));
  remove_cells(routing, request["remove_cells"]);
  return check_borders_stay(routing, request["areas"], request["keep_borders"])
      .and_then([&] {
        return merge_areas(routing, request["areas"], request["replace"].is_true(), request["ahead"]);
      })
      .and_then([&] { return route_areas(routing, request["psaps"]); })
      .map([&](std::vector<std::string> found) {
        warnings = std::move(found);
        remove_unused_imported_pools(routing, left_pools);
      });
}

Value area_merge(Controller& controller, const Value& request, uid_t peer) {
  std::vector<std::string> warnings;
  Value reply = controller.edit([&](Value& routing) { return import_areas(routing, request, warnings); },
                                Controller::Needs::areas_and_routes, change_of(request, peer));
  for (const std::string& warning : warnings) reply.find_or_set("warnings", Value::array()).push(warning);
  return reply;
}

// The commands that edit one part of the running routing.json.
system::RpcServer::Handlers edit_commands(Controller& controller) {
  using Needs = Controller::Needs;
  const auto editing = [&](system::Result<> (*edit)(Value & routing, const Value& request),
                           Needs needs = Needs::outline) {
    return [&controller, edit, needs](const Value& request, uid_t peer) {
      return controller.edit([&](Value& routing) { return edit(routing, request); }, needs,
                             change_of(request, peer));
    };
  };
  return {
      {"list-merge", editing([](Value& routing, const Value& request) {
         return merge_lists(routing, request["lists"], request["replace"].is_true());
       })},
      {"list-remove", editing([](Value& routing, const Value& request) {
         return remove_entry(routing, request["list"].text(), request["value"].text());
       })},
      {"area-merge",
       [&controller](const Value& request, uid_t peer) { return area_merge(controller, request, peer); }},
      {"area-remove", editing(
                          [](Value& routing, const Value& request) {
                            remove_unused_imported_pools(routing, remove_areas(routing, request["remove"]));
                            return system::Result<>();
                          },
                          Needs::areas_and_routes)},
      {"route-add",
       editing([](Value& routing, const Value& request) { return add_route(routing, request["route"]); },
               Needs::routes)},
      {"route-remove",
       editing([](Value& routing, const Value& request) { return remove_route(routing, request["route"]); },
               Needs::routes)},
      {"pool-create", editing([](Value& routing, const Value& request) {
         return create_pool(routing, request["pool"].text(), request["settings"]);
       })},
      {"pool-delete",
       editing(
           [](Value& routing, const Value& request) { return delete_pool(routing, request["pool"].text()); },
           Needs::routes)},
      {"pool-add", editing([](Value& routing, const Value& request) {
         return add_member(routing, request["pool"].text(), request["member"]);
       })},
      {"pool-remove", editing([](Value& routing, const Value& request) {
         return remove_member(routing, request["pool"].text(), request["uri"].text());
       })},
      {"pool-drain", editing([](Value& routing, const Value& request) {
         return set_drained(routing, request["pool"].text(), request["uri"].text(),
                            request["drained"].is_true());
       })},
  };
}

}  // namespace

std::string user_name(const Value& request, uid_t user) {
  const std::string& sudo_user = request["sudo_user"].text();
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwuid_r(user, &entry, strings.data(), strings.size(), &found);
  if (user == 0 && !sudo_user.empty()) return sudo_user + " (sudo)";
  return found != nullptr ? found->pw_name : "uid " + std::to_string(user);
}

Value status(const Controller& controller, Monitor& monitor) {
  Value reply = monitor.status();
  if (!system::is_refusal(reply)) controller.describe(reply);
  return reply;
}

system::RpcServer::Handlers commands(const config::Node& node, Controller& controller, Monitor& monitor) {
  const auto forward_to_dataplane = [&](const Value& request, uid_t) {
    return ask_dataplane(node.run_dir, request["command"].text(), request, {0s, 60s});
  };
  system::RpcServer::Handlers handlers{
      {"status", [&](const Value&, uid_t) { return status(controller, monitor); }},
      {"apply",
       [&](const Value& request, uid_t peer) {
         return controller.apply(request["routing"].text(), change_of(request, peer));
       }},
      {"rollback",
       [&](const Value& request, uid_t peer) {
         Change change = change_of(request, peer);
         change.what = request["comment"].text();
         return controller.roll_back(request["to"].integer(), change);
       }},
      {"confirm", [&](const Value&, uid_t) { return controller.confirm(); }},
      {"config",
       [&](const Value& request, uid_t) { return controller.config(request["version"].integer()); }},
      // Release 0.1.0 lacks this command, and would ignore those keys of a change.
      {"change-keys",
       [](const Value&, uid_t) {
         return Value::object({{"keys", Value::array_of({"if_version", "psaps", "remove"})}});
       }},
      {"area-names", [&](const Value&, uid_t) { return controller.area_names(); }},
      {"history",
       [&](const Value& request, uid_t) { return controller.history(request["limit"].integer()); }},
      {"calls", [&](const Value& request, uid_t) { return monitor.calls().find(request); }},
      {"call-ids",
       [&](const Value& request, uid_t) {
         return monitor.calls().call_ids(request["start"].text(), request["limit"].integer());
       }},
      {"call-counts",
       [&](const Value& request, uid_t) {
         constexpr int64_t far_future = int64_t{1} << 52;
         return monitor.calls().count_by_step(
             std::clamp(request["start_us"].integer(), -far_future, far_future),
             std::clamp<int64_t>(request["step_us"].integer(), 1, far_future),
             std::min<int64_t>(request["steps"].integer(), 1000));
       }},
      {"registrations", forward_to_dataplane},
      {"deny-resources", forward_to_dataplane},
      {"release", forward_to_dataplane},
      {"locate", forward_to_dataplane},
      {"trace-open", forward_to_dataplane},
      {"trace-read", forward_to_dataplane},
  };
  handlers.merge(edit_commands(controller));
  return handlers;
}

}  // namespace sos::control
