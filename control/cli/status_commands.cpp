// sosctl status, counters, registrations and call deny-resources.
#include "control/cli/command.h"
#include "control/cli/output.h"
#include "dataplane/tables/counters.h"
#include "parsers/text/ascii.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

int64_t sum(const Value& list, std::string_view key) {
  int64_t total = 0;
  for (const Value& item : list.items()) total += item[key].integer();
  return total;
}

void show_ports(const Value& status) {
  Table table{{"PORT", "DEVICE", "LINK", "MTU", "MISSED"}};
  for (const Value& port : status["ports"].items()) {
    const std::string vlan = port["vlan"].integer() != 0 ? " vlan " + port["vlan"].text() : "";
    table.push_back({port["name"].text(), port["device"].text() + vlan, port["link"].text(),
                     port["mtu"].text(), port["missed"].text()});
  }
  print_table(table);
}

void show_pools(const Value& status) {
  Table table{{"POOL", "MEMBER", "ADDRESS", "PRIORITY", "WEIGHT", "STATE"}};
  for (const Value& pool : status["pools"].items()) {
    for (const Value& member : pool["members"].items()) {
      std::string state = member["state"].text();
      if (!member["note"].is_null()) state += ": " + member["note"].text();
      if (member["drained"].is_true()) state += ", drained";
      table.push_back({pool["name"].text(), member["uri"].text(), member["address"].text(),
                       member["priority"].text(), member["weight"].text(), state});
    }
  }
  if (table.size() > 1) print_table(table);
}

// The counters under `prefix` that are not zero.
std::string counted(const Value& counters, std::string_view prefix) {
  std::string list;
  for (const Value& counter : counters.items()) {
    if (!counter.key().starts_with(prefix) || counter.integer() == 0) continue;
    list +=
        fmt::format("{}{} {}", list.empty() ? "" : ", ", counter.key().substr(prefix.size()), counter.text());
  }
  return list.empty() ? "none" : list;
}

void show_status(const Value& status) {
  const Value& counters = status["counters"];
  print_line(fmt::format("{}: {}, up {} s", status["node"].text(),
                         status["ready"].is_true()
                             ? "routing with config version " + status["config_version"].text()
                             : "NO ROUTING CONFIG: emergency calls get 380",
                         status["uptime_s"].text()));
  for (const Value& worker : status["workers"].items()) {
    if (!worker["responds"].is_true()) print_line("A WORKER DOES NOT RESPOND");
  }
  print_line("");
  show_ports(status);
  print_line("");
  show_pools(status);
  print_line("");
  print_line("emergency  " + counted(counters, "emergency_"));
  print_line(fmt::format("ordinary   requests {}, in dialogs {}", counters["ordinary_requests"].text(),
                         counters["dialog_requests"].text()));
  print_line("rejected   " + counted(counters, "rejected_"));
  print_line("dropped    " + counted(counters, "dropped_"));
  print_line(fmt::format("now        workers {}, transactions {}, registrations {}, connections {}",
                         status["workers"].items().size(), sum(status["workers"], "transactions"),
                         sum(status["workers"], "registrations"), status["connections"].text()));
}

Value counters(const Invocation& call) {
  Value status = call.ask_control("status");
  return system::is_refusal(status) ? status : status["counters"];
}

void show_counters(const Value& values) {
  Table table{{"COUNTER", "VALUE", "MEANING"}};
  for (const tables::CounterInfo& counter : tables::counter_table) {
    table.push_back({std::string(counter.name), values[counter.name].text(), std::string(counter.help)});
  }
  print_table(table);
}

Value registrations(const Invocation& call) {
  const auto limit = text::to_number(call.get("--limit", "1000"), 100000);
  if (!limit) return wrong_usage("--limit takes a whole number up to 100000");
  return call.ask_control("registrations", Value::object({{"match", call.get("MATCH")},
                                                          {"emergency", call.has("--emergency")},
                                                          {"limit", *limit}}));
}

void show_registrations(const Value& result) {
  Table table{{"USER", "KIND", "FLOW", "EXPIRES", "IDENTITIES"}};
  for (const Value& item : result["registrations"].items()) {
    table.push_back({item["address_of_record"].text(), item["kind"].text(), item["flow"].text(),
                     item["expires_in_s"].text() + " s", join(item["identities"], " ")});
  }
  if (table.size() > 1) print_table(table);
  const int64_t hidden = result["total"].integer() - static_cast<int64_t>(table.size() - 1);
  if (hidden > 0) print_line(fmt::format("and {} more; give a MATCH, or raise --limit", hidden));
  if (result["total"].integer() == 0) print_line("no registrations");
}

void show_denial(const Value& result) {
  print_line(result["redirected"].is_true()
                 ? "the attempt is cancelled, and the phone has a 380"
                 : "the call goes on: the phone sent a URN, so it handles the missing bearer itself");
}

}  // namespace

std::vector<Command> status_commands() {
  return {
      {"status",
       "Ports, pools and traffic on one screen",
       "sosctl status",
       {},
       [](const Invocation& call) { return call.ask_control("status"); },
       show_status},
      {"counters", "Every counter, with its meaning", "sosctl counters", {}, counters, show_counters},
      {"registrations",
       "Who is registered",
       "sosctl registrations +4915550100123",
       {{"MATCH", "only those with this text in an identity, contact or address"},
        {"--emergency", "only emergency registrations", Kind::flag},
        {"--limit", "list at most this many (1000)", Kind::optional, "N"}},
       registrations,
       show_registrations},
      {"call deny-resources",
       "Act as if the PCRF had refused the bearer for a call that is being set up",
       "sosctl call deny-resources 5b0e7c1a9d4f42c6@10.45.0.7",
       {{"ID", "the call's Call-ID", Kind::required}},
       [](const Invocation& call) {
         return call.ask_control("deny-resources", Value::object({{"call_id", call.get("ID")}}));
       },
       show_denial},
  };
}

}  // namespace sos::cli
