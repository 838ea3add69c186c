#include "control/cli/arguments.h"

#include <fmt/core.h>

#include "control/queries/explain.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::cli {

using json::Value;
using Kind = Parameter::Kind;

std::string contents_of(const std::string& path) {
  auto file = system::read_file(path);
  if (!file) throw Refusal{system::refusal(file.error())};
  return std::move(*file);
}

importing::Source source_of(const Invocation& call, const std::string& path) {
  const importing::Choices choices{.layers = call.all("--layer"),
                                   .crs = call.get("--crs"),
                                   .encoding = call.get("--encoding"),
                                   .takes_truncated = call.has("--force")};
  const bool is_code =
      text::starts_any_case(choices.crs, "EPSG:") && text::to_number(choices.crs.substr(5), 999999);
  if (!choices.crs.empty() && !is_code) throw Refusal{wrong_usage("--crs takes a code such as EPSG:25832")};
  auto source = importing::open_source(path, choices);
  if (!source) throw Refusal{system::refusal(source.error())};
  return std::move(*source);
}

config::Routing routing_option(const Invocation& call, const std::string& name) {
  const std::string file =
      call.has(name) ? contents_of(call.get(name)) : accepted(call.ask_control("config"))["routing"].text();
  return valid(routing::check_routing(file), call.get(name, "the running config"));
}

std::vector<config::Listener> listeners_of(const Invocation& call) {
  return queries::listeners_in(call.has("--routing") ? Value() : call.ask_control("status"));
}

Parameter routing_parameter() {
  return {"--routing", "use this routing.json, not the running one; needs no daemon", Kind::optional, "FILE"};
}
Parameter layer_parameter() {
  return {"--layer", "the layer or sheet to take, if the file has several", Kind::repeated, "NAME"};
}

std::vector<Parameter> with_change_options(std::vector<Parameter> own) {
  own.insert(
      own.end(),
      {{"--dry-run", "change nothing; say what would change, and whether that is safe", Kind::flag},
       {"--confirm-within", "undo the change unless `sosctl confirm` comes in time", Kind::optional, "SPAN"},
       {"--if-version", "refuse the change unless this version is running", Kind::optional, "N"},
       {"--comment", "the reason for the change, which is shown by `sosctl config history`", Kind::optional},
       {"--force", "make the change even if it is unsafe", Kind::flag}});
  return own;
}

Value ask_for_change(const Invocation& call, std::string_view command, const std::string& what,
                     Value arguments) {
  const char* sudo_user = std::getenv("SUDO_USER");
  arguments.set("sudo_user", sudo_user != nullptr ? sudo_user : "");
  if (call.get("--comment").size() > 500) throw Refusal{wrong_usage("--comment takes at most 500 bytes")};
  const std::string comment = call.has("--comment") ? " # " + call.get("--comment") : "";
  arguments.set("what", what + (call.has("--force") ? " --force" : "") + comment);
  arguments.set("comment", comment);
  if (call.has("--if-version"))
    arguments.set("if_version", number_option(call, "--if-version", 0, 1, UINT32_MAX));
  arguments.set("force", call.has("--force"));
  arguments.set("dry_run", call.has("--dry-run"));
  arguments.set("confirm_within_s", span_option(call, "--confirm-within").count());
  const bool needs_new_keys = arguments["if_version"].integer() != 0 || !arguments["psaps"].items().empty() ||
                              !arguments["remove"].items().empty();
  if (needs_new_keys && system::is_refusal(call.ask_control("change-keys"))) {
    accepted(call.ask_control("history"));
    return system::refusal("sosrouter-control is of an earlier release, which cannot do this; restart it");
  }
  return call.ask_control(command, std::move(arguments));
}

}  // namespace sos::cli
