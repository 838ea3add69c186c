#include "control/daemon/controller.h"

#include <pwd.h>

#include "control/daemon/list_edits.h"
#include "dataplane/routing/snapshot.h"
#include "system/log.h"

namespace sos::control {
namespace {

using namespace std::chrono_literals;
using json::Value;
using system::is_refusal;

// The dataplane may still be starting, and a large list takes it seconds to compile.
constexpr system::Patience for_a_change{10s, 10min};

std::string user_name(uid_t user) {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwuid_r(user, &entry, strings.data(), strings.size(), &found);
  return found != nullptr ? found->pw_name : "uid " + std::to_string(user);
}

Value no_config() {
  return system::refusal("there is no routing config yet; start with `sosctl apply FILE`");
}

Value result(int64_t version, bool changed, const Value& warnings = Value::array()) {
  return Value::object({{"version", version}, {"changed", changed}, {"warnings", warnings}});
}

ListEdit list_edit_of(const Value& request) {
  ListEdit edit{request["list"].text(), request["value"].text(), request["pattern"].is_true(),
                request["service"].text(), request["action"].text()};
  for (const Value& network : request["networks"].items()) edit.networks.push_back(network.text());
  return edit;
}

}  // namespace

Controller::Controller(const config::Node& node)
    : node_(node),
      listeners_(node.listeners),
      store_(node.state_dir + "/control.db"),
      current_(store_.latest()) {}

system::RpcServer::Handlers Controller::commands() {
  const auto list_command = [this](const char* verb, auto change) {
    return [this, verb, change](const Value& request, uid_t who) {
      const ListEdit wanted = list_edit_of(request);
      return edit([&](Value& routing) { return change(routing, wanted); },
                  fmt::format("list {} {} {}", verb, wanted.list, wanted.value), who);
    };
  };
  const auto pass_on = [this](const Value& request, uid_t) {
    return ask(request["command"].text(), request, {0s, 60s});
  };
  return {
      {"status", [this](const Value&, uid_t) { return status(); }},
      {"apply",
       [this](const Value& request, uid_t who) {
         return apply(request["routing"].text(), "apply " + request["name"].text(), who);
       }},
      {"config",
       [this](const Value&, uid_t) {
         const auto version = current();
         return version ? Value::object({{"version", version->number}, {"routing", version->file}})
                        : no_config();
       }},
      {"list-add", list_command("add", add_entry)},
      {"list-remove", list_command("remove", remove_entry)},
      {"registrations", pass_on},
      {"deny-resources", pass_on},
  };
}

Value Controller::ask(std::string_view command, Value arguments, system::Patience patience) const {
  Value reply =
      system::call(system::dataplane_socket(node_.run_dir), command, std::move(arguments), patience);
  if (!reply["unreachable"].is_true()) return reply;
  return system::refusal("the dataplane does not answer (" + reply["error"].text() +
                         "); is sosrouter-dataplane running?");
}

Value Controller::apply(const std::string& file, const std::string& what, uid_t who) {
  if (const auto checked = routing::check_routing(file, &listeners_); !checked)
    return config::to_refusal(checked.error());
  const std::lock_guard lock(one_change_);
  if (Value agreed = reconcile_locked(for_a_change); is_refusal(agreed) && agreed["errors"].is_null())
    return agreed;
  const auto running = current();
  if (running && agreed_id_ != "" && running->file == file) return result(running->number, false);
  return push_and_store(file, what, who);
}

Value Controller::edit(const Edit& change, const std::string& what, uid_t who) {
  const std::lock_guard lock(one_change_);
  if (Value agreed = reconcile_locked(for_a_change); is_refusal(agreed)) return agreed;
  const auto running = current();
  if (!running) return no_config();
  auto document = json::parse(running->file);
  if (!document) return system::refusal("the stored config cannot be read: " + document.error().message);
  const auto changed = change(*document);
  if (!changed) return system::refusal(changed.error());
  if (!*changed) return result(running->number, false);
  const std::string file = document->pretty();
  if (const auto checked = routing::check_routing(file);
      !checked) {  // its lines are of a file that nobody has seen
    return system::refusal(checked.error().front().key + ": " + checked.error().front().message);
  }
  return push_and_store(file, what, who);
}

// In this order, the store never holds a version that did not run. If we crash between the two steps,
// reconcile() takes the config over from the dataplane.
Value Controller::push_and_store(const std::string& file, const std::string& what, uid_t who) {
  Value pushed = ask("apply", Value::object({{"routing", file}}), for_a_change);
  if (is_refusal(pushed)) return pushed;
  agreed_id_ = pushed["id"].text();
  const auto stored = store_.add(file, user_name(who), what);
  if (!stored)
    pushed.find("warnings")
        ->push(stored.error() + "; the change is running, but is missing from the history");
  const int64_t number = stored.value_or(current().value_or(Version{}).number);
  set_current({number, file});
  log::info("version {}: {} by {}", number, what, user_name(who));
  return result(number, true, pushed["warnings"]);
}

void Controller::reconcile() {
  const std::lock_guard lock(one_change_);
  reconcile_locked({0s, 2s});
}

Value Controller::reconcile_locked(system::Patience patience) {
  Value seen = ask("routing-id", Value::object(), patience);
  if (is_refusal(seen) || agreed_id_ == seen["id"].text()) return seen;
  Value running = ask("routing", Value::object(), patience);
  if (is_refusal(running)) return running;
  const std::string& file = running["routing"].text();
  const auto ours = current();
  agreed_id_ = running["id"].text();
  if (ours ? ours->file == file : file.empty()) return running;

  if (!file.empty() && (!ours || !store_.has_ever_held(file))) {
    const auto stored = store_.add(file, "sosrouter-control", "taken over from the dataplane");
    set_current({stored.value_or(0), file});
    log::info("version {}: taken over from the dataplane", stored.value_or(0));
    return running;
  }
  const Version version = ours.value_or(Version{});
  Value pushed = ask("apply", Value::object({{"routing", version.file}}), for_a_change);
  if (is_refusal(pushed)) {
    log::warning("the dataplane did not take version {}: {}", version.number, pushed["error"].text());
    if (pushed["errors"].is_null()) agreed_id_.reset();  // it went away, so try again
    return pushed;
  }
  agreed_id_ = pushed["id"].text();
  log::info("pushed version {} to the dataplane", version.number);
  return pushed;
}

Value Controller::status() {
  Value reply = ask("status", Value::object());
  if (!is_refusal(reply)) {
    const auto version = current();
    reply.set("config_version", version ? Value(version->number) : Value());
  }
  return reply;
}

std::optional<Version> Controller::current() const {
  const std::lock_guard lock(current_mutex_);
  return current_;
}

void Controller::set_current(Version version) {
  const std::lock_guard lock(current_mutex_);
  current_ = std::move(version);
}

}  // namespace sos::control
