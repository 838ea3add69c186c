#include "control/cli/arguments.h"

#include <fmt/core.h>

#include <charconv>

#include "control/offline/explain.h"
#include "dataplane/engine/routing/snapshot.h"
#include "parsers/text/clock.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

// Returns the cell id as P-Access-Network-Info has it. `written` is in that form already, or is
// MCC-MNC[-TAC[-CELL]] with TAC and CELL in hex.
std::optional<std::string> cell_id_of(const std::string& written) {
  if (sip::parse_cell_id(written)) return written;
  const auto prefix = geo::CellPrefix::parse(written);
  if (!prefix) return std::nullopt;
  const sip::Cell& cell = prefix->cell;
  const bool nr = cell.area >> 16 != 0 || cell.id >> 28 != 0;
  return fmt::format("{}{:0{}X}{:0{}X}", cell.network.to_string().erase(3, 1), cell.area, nr ? 6 : 4, cell.id,
                     nr ? 9 : 7);
}

}  // namespace

Value accepted(Value reply) {
  if (system::is_refusal(reply)) throw Refusal{std::move(reply)};
  return reply;
}

std::string contents_of(const std::string& path) {
  auto file = system::read_file(path);
  if (!file) throw Refusal{system::refusal(file.error())};
  return std::move(*file);
}

importing::Source source_of(const Invocation& call, const std::string& path) {
  const auto takes = [&](const std::string& name) { return call.given.contains(name) && call.has(name); };
  importing::Choices choices{.crs = takes("--crs") ? call.get("--crs") : "",
                             .encoding = takes("--encoding") ? call.get("--encoding") : "",
                             .takes_truncated = takes("--force")};
  if (takes("--layer")) choices.layers = call.all("--layer");
  const bool is_code =
      text::starts_any_case(choices.crs, "EPSG:") && text::to_number(choices.crs.substr(5), 999999);
  if (!choices.crs.empty() && !is_code) throw Refusal{wrong_usage("--crs takes a code such as EPSG:25832")};
  auto source = importing::open_source(path, choices);
  if (!source) throw Refusal{system::refusal(source.error())};
  return std::move(*source);
}

int64_t number_option(const Invocation& call, const std::string& name, int64_t fallback, uint32_t least,
                      uint32_t most) {
  if (!call.has(name)) return fallback;
  const auto number = text::to_number(call.get(name), most);
  if (!number || *number < least)
    throw Refusal{wrong_usage(fmt::format("{} takes a whole number from {} to {}", name, least, most))};
  return *number;
}

std::chrono::seconds span_option(const Invocation& call, const std::string& name) {
  const std::chrono::seconds span = text::parse_span(call.get(name)).value_or(std::chrono::seconds(0));
  if (call.has(name) && (span.count() == 0 || span > std::chrono::days(36500)))
    throw Refusal{wrong_usage(name + " takes a span such as 30s, 5m, 1h or 2d")};
  return span;
}

std::string access_info_option(const Invocation& call) {
  if (!call.has("--cell")) return "";
  const auto id = cell_id_of(call.get("--cell"));
  if (!id)
    throw Refusal{wrong_usage("--cell takes MCC-MNC[-TAC[-CELL]], or a cell id as in P-Access-Network-Info")};
  if (id->size() <= 14) return "3GPP-GERAN; cgi-3gpp=" + *id;
  return (id->size() >= 20 ? "3GPP-NR-FDD; utran-cell-id-3gpp=" : "3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=") +
         *id;
}

std::string position_option(const Invocation& call) {
  if (!call.has("--position")) return "";
  const std::string written = call.get("--position");
  // A space may stand for the comma, as in a PIDF-LO.
  const size_t gap =
      written.find(',') != std::string::npos ? written.find(',') : text::find_any<' '>(written);
  const std::string_view latitude = text::trim(text::slice(written, 0, gap));
  const std::string_view longitude = text::trim(text::from(written, gap + 1));
  if (!geo::Position{geo::parse_decimal(latitude).value_or(1000),
                     geo::parse_decimal(longitude).value_or(1000)}
           .is_on_earth())
    throw Refusal{wrong_usage("--position takes LATITUDE,LONGITUDE in degrees, such as 53.55,9.99")};
  return fmt::format("{} {}", latitude, longitude);
}

config::Routing routing_option(const Invocation& call, const std::string& name) {
  const std::string file =
      call.has(name) ? contents_of(call.get(name)) : accepted(call.ask_control("config"))["routing"].text();
  return valid(routing::check_routing(file), call.get(name, "the running config"));
}

std::vector<config::Listener> listeners_of(const Invocation& call) {
  std::vector<config::Listener> listeners;
  const Value status = call.has("--routing") ? Value() : call.ask_control("status");
  for (const Value& item : status["listeners"].items()) {
    const auto port = [&](std::string_view transport) {
      return static_cast<uint16_t>(item[transport].integer());
    };
    listeners.push_back({item["side"].text() == "core" ? config::Side::core : config::Side::access,
                         inet::Prefix::parse(item["address"].text()).value_or(inet::Prefix{}),
                         {port("udp"), port("tcp"), port("tls")}});
  }
  return listeners.empty() ? offline::example_listeners() : listeners;
}

Parameter routing_parameter() {
  return {"--routing", "use this routing.json, not the running one; needs no daemon", Kind::optional, "FILE"};
}
Parameter layer_parameter() {
  return {"--layer", "the layer or sheet to take, if the file has several", Kind::repeated, "NAME"};
}
Parameter cell_parameter() {
  return {"--cell", "the caller's cell: MCC-MNC[-TAC[-CELL]], or as in P-Access-Network-Info", Kind::optional,
          "CELL"};
}
Parameter position_parameter() {
  return {"--position", "the caller's position, which it sends as a PIDF-LO", Kind::optional, "LAT,LON"};
}

std::vector<Parameter> with_change_options(std::vector<Parameter> own) {
  own.insert(
      own.end(),
      {{"--dry-run", "only say what would change, and whether that is safe", Kind::flag},
       {"--confirm-within", "undo the change unless `sosctl confirm` comes in time", Kind::optional, "SPAN"},
       {"--if-version", "refuse the change unless this version is running", Kind::optional, "N"},
       {"--comment", "why it is made, for `sosctl config history`", Kind::optional},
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
