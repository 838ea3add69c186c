// sosctl status, top, counters and registrations.
#include "control/cli/arguments.h"
#include "control/cli/command.h"
#include "control/cli/keyboard.h"
#include "control/cli/output.h"
#include "control/cli/status_view.h"
#include "control/queries/state.h"
#include "dataplane/base/counters.h"
#include "parsers/text/ascii.h"
#include "system/daemon.h"

namespace sos::cli {
namespace {

using json::Value;
using Clock = std::chrono::steady_clock;
using Kind = Parameter::Kind;

Value top(const Invocation& call) {
  const int64_t most = number_option(call, "--count", INT64_MAX, 1, UINT32_MAX);
  system::hold_stop_signals();
  const Keyboard keyboard;
  Value before;
  Clock::time_point then;
  int64_t count = 0;
  do {
    const Value status = call.ask_control("status");
    const Clock::time_point now = Clock::now();
    if (call.json) {
      fmt::print("{}\n", status.dump());
    } else if (system::is_refusal(status)) {
      print_screen([&] { print_labelled("ALARM ", status["error"].text(), Colour::red); }, 1);
    } else {
      print_screen([&] { show_status(status); }, 3);
      if (!before["counters"].is_null())
        show_rates(before, status, std::chrono::duration<double>(now - then).count());
    }
    if (!call.json && keyboard.is_there()) print_line("Press q to quit.");
    (void)std::fflush(stdout);
    before = status;
    then = now;
  } while (++count < most && !keyboard.wait_for_quit(std::chrono::seconds(1)));
  return system::is_refusal(before) ? failure_already_shown() : Value();
}

Value counters(const Invocation& call) {
  Value status = call.ask_control("status");
  return system::is_refusal(status) ? status : status["counters"];
}

void show_counters(const Value& values) {
  Table table{{"COUNTER", "VALUE", "MEANING"}};
  for (const CounterInfo& counter : counter_table) {
    table.push_back({std::string(counter.name), values[counter.name].text(), std::string(counter.help)});
  }
  print_table(table);
}

void show_registrations(const Value& result) {
  Table table{{"USER", "KIND", "FLOW", "EXPIRES", "IDENTITIES"}};
  for (const Value& item : result["registrations"].items()) {
    table.push_back({item["address_of_record"].text(), item["kind"].text(),
                     item["flow"].text() + (item["ipsec"].is_true() ? " in ESP" : ""),
                     item["expires_in_s"].text() + " s", join(item["identities"], " ")});
  }
  if (table.size() > 1) print_table(table);
  const int64_t hidden = result["total"].integer() - static_cast<int64_t>(table.size() - 1);
  if (hidden > 0) print_line(fmt::format("and {} more; give a MATCH, or raise --limit", hidden));
  if (result["total"].integer() == 0) print_line("no registrations");
}

}  // namespace

std::vector<Command> status_commands() {
  return {
      {"status",
       "Show the alarms, ports, pools and traffic on one screen",
       "sosctl status",
       {},
       queries::status().run,
       show_status},
      {"top",
       "Show the status and the rates each second, until you press q",
       "sosctl top",
       {{"--count", "stop after this many screens", Kind::optional, "N"}},
       top,
       show_status},
      {"counters", "List every counter, with its meaning", "sosctl counters", {}, counters, show_counters},
      {"registrations", "List the phones that are registered", "sosctl registrations +4915550100123",
       queries::registrations().parameters, queries::registrations().run, show_registrations},
  };
}

}  // namespace sos::cli
