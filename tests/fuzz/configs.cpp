// JSON, and node.json and routing.json as far as a snapshot that a worker could use.
#include "control/changes/diff.h"
#include "control/changes/guards.h"
#include "parsers/config/node.h"
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::fuzz {
namespace {

void use_routing(std::string_view file) {
  static const control::Parsed running = control::parse_valid(test::routing_with("{}")).value();
  static std::shared_ptr<const routing::Snapshot> previous;  // it spares most inputs a compile of their lists
  const auto checked = routing::check_routing(file, &test::listeners());
  if (!checked) return require(!config::describe(checked.error(), "").empty(), "a refusal says why");

  const control::Parsed wanted = control::parse_valid(file).value();
  require(control::diff(wanted, wanted).items().empty(), "a config does not differ from itself");
  control::diff(running, wanted);
  require(config::RoutingFile::of(std::string(file)).whole() == file, "a file comes back whole");
  control::objections(running.routing, wanted.routing, json::Value::array());
  control::warnings(wanted.routing);
  const auto snapshot = routing::Snapshot::build(
      {std::make_shared<config::Routing>(*checked), test::listeners(), 1, {}, previous.get()});
  if (!snapshot) return;
  previous = *snapshot;
  require(previous->route_for("urn:service:sos") != nullptr, "every valid config routes urn:service:sos");
}

void run_configs(std::string_view input) {
  const auto document = json::parse(input);
  if (!document) return;
  for (const std::string& written : {document->dump(), document->pretty()}) {
    const auto again = json::parse(written);
    require(again && again->dump() == document->dump(), "JSON reads back as it was written");
  }
  if (const auto node = config::parse_node(input)) routing::Listeners{node->listeners};
  use_routing(input);
}

Texts config_seeds() {
  const auto compact = [](const std::string& file) { return json::parse(file).value().dump(); };
  json::Value node = json::parse(test::contents_of("deploy/examples/node.json")).value();
  const json::Value more = json::parse(R"({"metrics": "127.0.0.1:9100", "dns_servers": ["10.60.0.53"],
      "tables": {"transactions": 1024, "registrations": 1000}, "streams": {}, "tls": {}, "fleet": {}})")
                               .value();
  const std::string plain_node = node.dump();
  for (const json::Value& setting : more.items()) node.set(setting.key(), setting);
  return {plain_node,
          node.dump(),
          compact(test::routing_with("{}")),
          compact(test::routing_with(test::as_ecscf())),
          compact(test::routing_with(R"({
        "lists": {"more": {"domains": ["example.org"], "entries": [{"pattern": "11[0-9]", "action": "redirect"}]}},
        "pools": {"border": {"kind": "ibcf", "failover_on": [503, "3xx"], "answer_timeout_ms": 400, "members": [
          {"uri": "sip:border.example.net;transport=tcp", "weight": 2, "max_calls_per_s": 9, "drained": true}]}},
        "routes": [{"service": "urn:service:sos", "pool": "ecscf", "via": "border"}],
        "policy": {"unregistered": "redirect", "privileged_senders": ["10.45.9.0/24"], "via_scscf": true}})")),
          compact(test::routing_with(
              test::as_ecscf(R"({"lost": {"servers": {"lost.example.net": "http://10.60.0.50/"}},
        "routes": [{"service": "urn:service:sos", "lost": "lost.example.net", "fallback_pool": "psap-default"}]})"))),
          std::string("\xFF\xFE[\0\"\0\\\0n\0\"\0,\0-\0001\0e\0003\0]\0", 24)};
}

}  // namespace

const Target configs{"configs", run_configs, config_seeds};

}  // namespace sos::fuzz
