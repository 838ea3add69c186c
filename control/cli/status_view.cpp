#include "control/cli/status_view.h"

#include <fmt/core.h>

#include <algorithm>

#include "control/cli/output.h"

namespace sos::cli {
namespace {

using json::Value;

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
    for (const Value& member : port["members"].items()) {
      const bool lacks_lacp = member["link"].text() == "up" && !member["in_use"].is_true();
      table.push_back(
          {"", "member " + member["device"].text(), lacks_lacp ? "no LACP" : member["link"].text(), "", ""});
    }
    for (const Value& gateway : port["gateways"].items())
      table.push_back({"", "gateway " + gateway["address"].text(), gateway["state"].text(), "", ""});
  }
  print_table(table);
}

void show_policy_servers(const Value& status) {
  Table table{{"POLICY", "SERVER", "STATE"}};
  std::vector<Colour> colours;
  for (const Value& server : status["policy_servers"].items()) {
    const Value& note = server["note"];
    table.push_back({server["interface"].text(), server["name"].text(),
                     server["state"].text() + (note.is_null() ? "" : ": " + note.text())});
    colours.push_back(note.is_null() ? Colour::none : Colour::red);
  }
  if (table.size() == 1) return;
  print_table(table, colours);
  print_line("");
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

}  // namespace

void show_pools(const Value& status) {
  Table table{{"POOL", "MEMBER", "ADDRESS", "PRIORITY", "WEIGHT", "TAKEN", "MISSED", "STATE"}};
  std::vector<Colour> colours;
  for (const Value& pool : status["pools"].items()) {
    for (const Value& member : pool["members"].items()) {
      std::string state = member["state"].text();
      const bool unproven = state == "up" && !member["has_answered"].is_true();
      colours.push_back(state != "up"                             ? Colour::red
                        : unproven || member["drained"].is_true() ? Colour::yellow
                                                                  : Colour::none);
      if (unproven) state = "no answer yet";
      if (!member["note"].is_null()) state += ": " + member["note"].text();
      if (member["drained"].is_true()) state += ", drained";
      table.push_back({pool["name"].text(), member["uri"].text(), member["address"].text(),
                       member["priority"].text(), member["weight"].text(), member["calls_taken"].text(),
                       member["calls_missed"].text(), state});
    }
  }
  // Where room is short, the addresses go, unless DNS has given some that the URIs do not show.
  const auto shows_address = [](const std::vector<std::string>& row) {
    const size_t start = row[2].find(':') + 1;
    return row[1].find(row[2].substr(start, row[2].rfind(':') - start)) != std::string::npos;
  };
  if (!fits_terminal(table) && std::all_of(table.begin() + 1, table.end(), shows_address)) {
    for (std::vector<std::string>& row : table) row.erase(row.begin() + 2);
  }
  if (table.size() > 1) print_table(table, colours);
}

void show_fleet(const Value& fleet) {
  Table table{{"NODE", "ADDRESS", "VERSION", "KEYS", "STATE"}};
  std::vector<Colour> colours;
  for (const Value& node : fleet["nodes"].items()) {
    const std::string& state = node["state"].text();
    colours.push_back(state == "drained"                             ? Colour::yellow
                      : state == "routing" && node["note"].is_null() ? Colour::none
                                                                     : Colour::red);
    table.push_back({node["name"].text(), node["address"].text(), node["version"].text(),
                     node["has_keys"].is_true() ? "current" : "behind",
                     state + (node["note"].is_null() ? "" : "; " + node["note"].text())});
  }
  if (!fleet["trouble"].is_null())
    print_labelled("", "the fleet as last seen; " + fleet["trouble"].text(), Colour::red);
  if (table.size() > 1) print_table(table, colours);
  if (const Value& rollout = fleet["rollout"]; !rollout.is_null())
    print_labelled(
        "",
        fmt::format("version {} is rolling out, {}: {} by {}", rollout["version"].text(),
                    rollout["canary"].is_null() ? "on all nodes" : "first on " + rollout["canary"].text(),
                    rollout["what"].text(), rollout["who"].text()),
        Colour::yellow);
  if (fleet["rotating"].is_true())
    print_line("a key rotation is waiting for the nodes whose keys are behind", Colour::yellow);
}

void show_status(const Value& status) {
  const Value& counters = status["counters"];
  print_line(fmt::format("{}: {}, up {} s", status["node"].text(),
                         status["ready"].is_true()
                             ? "routing with config version " + status["config_version"].text()
                             : "not routing",
                         status["uptime_s"].text()));
  if (status["drained"].is_true()) print_line("drained; `sosctl node enable` ends that", Colour::yellow);
  if (const Value& waiting = status["unconfirmed"]; !waiting.is_null())
    print_line(fmt::format("version {} comes back in {} s, unless `sosctl confirm` comes first",
                           waiting["fallback"].text(), waiting["seconds_left"].text()),
               Colour::yellow);
  if (status["alarms"].items().empty()) print_line("no alarms", Colour::green);
  for (const Value& alarm : status["alarms"].items())
    print_labelled("ALARM ", alarm["text"].text(), Colour::red);
  print_line("");
  if (!status["fleet"].is_null()) {
    show_fleet(status["fleet"]);
    print_line("");
  }
  show_ports(status);
  print_line("");
  show_pools(status);
  print_line("");
  show_policy_servers(status);
  print_labelled("emergency  ", counted(counters, "emergency_"));
  if (!status["policy_servers"].items().empty())
    print_labelled("policy     ",
                   fmt::format("sessions now {}; {}", sum(status["workers"], "policy_sessions"),
                               counted(counters, "policy_")));
  if (counters["test_calls"].integer() > 0) print_line("test       calls " + counters["test_calls"].text());
  print_line(fmt::format("ordinary   requests {}, in dialogs {}", counters["ordinary_requests"].text(),
                         counters["dialog_requests"].text()));
  print_labelled("rejected   ", counted(counters, "rejected_"));
  print_labelled("dropped    ", counted(counters, "dropped_"));
  print_labelled("now        ",
                 fmt::format("workers {}, transactions {}, registrations {}, connections {}",
                             status["workers"].items().size(), sum(status["workers"], "transactions"),
                             sum(status["workers"], "registrations"), status["connections"].text()));
}

void show_rates(const Value& before, const Value& after, double seconds) {
  const auto rate = [&](const Value& from, const Value& to) {
    return static_cast<double>(std::max<int64_t>(0, to.integer() - from.integer())) / seconds;
  };
  const auto of = [&](const char* counter) {
    return rate(before["counters"][counter], after["counters"][counter]);
  };
  const double busy =
      rate(before["histograms"]["worker_turn"]["sum_ns"], after["histograms"]["worker_turn"]["sum_ns"]) / 1e7;
  print_labelled(
      "a second   ",
      fmt::format("emergency {:.0f}, ordinary {:.0f}, frames in {:.0f}, out {:.0f}; workers {:.0f} % busy",
                  of("emergency_requests"), of("ordinary_requests"), of("packets_received"),
                  of("packets_sent"), busy / static_cast<double>(after["workers"].items().size())));
}

}  // namespace sos::cli
