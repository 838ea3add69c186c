// sosctl calls and call.
#include "control/cli/arguments.h"
#include "control/cli/ladder.h"
#include "control/cli/location_text.h"
#include "control/cli/output.h"
#include "control/queries/calls.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

Value calls(const Invocation& call) {
  if (!call.has("--csv")) return queries::calls().run(call);
  if (call.json) return wrong_usage("give either --csv or --json");
  const Value counts =
      queries::write_calls_csv(call, [](const std::string& line) { fmt::print("{}", line); });
  if (counts["total"].integer() > counts["listed"].integer())
    print_error(fmt::format("warning: these are the newest {} of {}", counts["listed"].text(),
                            counts["total"].text()));
  return {};
}

bool is_unconfirmed(const Value& record) { return record["confirmed"].text() == "false"; }

// Such as "answered 200, no ACK".
std::string describe_outcome(const Value& record) {
  return record["outcome"].text() + (record["status"].is_null() ? "" : " " + record["status"].text()) +
         (record["late_answer"].is_true() ? ", answered late" : "") +
         (is_unconfirmed(record) ? ", no ACK" : "");
}

// The identity that the network asserted, or else the one that the phone claimed.
std::string describe_caller(const Value& record) {
  if (!record["callback"].is_null()) return record["callback"].text();
  return record["caller"].is_null() ? "-" : record["caller"].text() + " (claimed)";
}

void show_calls(const Value& result) {
  Table table{{"TIME", "OUTCOME", "CALLER", "CELL", "AREA", "SENT TO", "SERVICE", "TOOK", "CALL-ID"}};
  std::vector<Colour> colours;
  const auto& records = result["calls"].items();
  for (size_t i = records.size(); i-- > 0;) {
    const Value* record = &records[i];
    const auto text = [&](const char* key) { return (*record)[key].is_null() ? "-" : (*record)[key].text(); };
    table.push_back({text("started_at"), describe_outcome(*record), describe_caller(*record), text("cell"),
                     text("area"), text("sent_to"), text("service"), as_milliseconds((*record)["elapsed_us"]),
                     text("call_id")});
    colours.push_back(text("outcome") == "answered" && !is_unconfirmed(*record) ? Colour::none : Colour::red);
  }
  records.empty() ? print_line("no calls") : print_table(table, colours);
  const int64_t hidden = result["total"].integer() - static_cast<int64_t>(records.size());
  if (hidden > 0)
    print_line(fmt::format("and {} earlier ones; give --since, a MATCH, or a higher --limit", hidden));
}

void print_field(std::string_view name, std::string_view value) {
  print_labelled(fmt::format("{:12}", name), value);
}

void show_session(const Value& session) {
  if (session.is_null()) return;
  print_line(fmt::format("{:12}{}; {} session {}", "bearer", session["bearer"].text(),
                         session["interface"].text(), session["session"].text()));
  std::string facts;
  for (const char* key : {"number", "imsi", "imei", "cell"}) {
    if (!session[key].is_null())
      facts += fmt::format("{}{} {}", facts.empty() ? "" : ", ", key, session[key].text());
  }
  if (!facts.empty()) print_field("network", facts);
}

void show_records(const Value& result) {
  const auto& records = result["calls"].items();
  for (auto record = records.rbegin(); record != records.rend(); ++record) {
    if (record != records.rbegin()) print_line("");
    for (const char* key : {"call_id", "started_at", "caller", "callback", "device", "source", "cell",
                            "dialled", "service", "area", "outcome", "why"}) {
      if (!(*record)[key].is_null()) print_field(key, (*record)[key].text());
    }
    if (!(*record)["confirmed"].is_null())
      print_line(fmt::format(
          "{:12}{}", "confirmed",
          is_unconfirmed(*record) ? "NO: no ACK came, so the phone may not have got the answer" : "yes"));
    if ((*record)["late_answer"].is_true())
      print_line(fmt::format("{:12}a member answered after the phone had got {}", "late_answer",
                             (*record)["status"].text()));
    show_session((*record)["policy_control"]);
    for (const Value& location : (*record)["locations"].items())
      print_field("location", describe_location(location));
    print_line("");
    for (const std::string& line : ladder(*record)) print_line(line);
  }
}

void show_denial(const Value& result) {
  print_line(result["redirected"].is_true()
                 ? "the attempt is cancelled, and the phone has a 380"
                 : "the call goes on: the phone sent a URN, so it handles the missing bearer itself");
}

}  // namespace

std::vector<Command> call_commands() {
  const auto about_the_call = [](const char* command) {
    return [command](const Invocation& call) {
      return call.ask_control(command, Value::object({{"call_id", call.get("ID")}}));
    };
  };
  const Parameter id{"ID", "the call's Call-ID", Kind::required};
  return {
      {"calls", "List the records of emergency calls",
       "sosctl calls --failed --since 1h --csv > welfare-checks.csv", queries::calls().parameters, calls,
       show_calls},
      {"call show", "Show one call's record, with each attempt in a ladder diagram",
       "sosctl call show 5b0e7c1a", queries::call().parameters, queries::call().run, show_records},
      {"call deny-resources",
       "Act as if the PCRF had refused the bearer for a call that is being set up",
       "sosctl call deny-resources 5b0e7c1a9d4f42c6@10.45.0.7",
       {id},
       about_the_call("deny-resources"),
       show_denial},
      {"call release",
       "End an answered call with a BYE to both sides; for an E-CSCF",
       "sosctl call release 5b0e7c1a9d4f42c6@10.45.0.7",
       {id},
       about_the_call("release"),
       [](const Value&) { print_line("a BYE has gone to the phone and to the PSAP"); }},
      {"call locate",
       "Ask the phone in an answered call where it is now; for an E-CSCF",
       "sosctl call locate 5b0e7c1a9d4f42c6@10.45.0.7",
       {id},
       about_the_call("locate"),
       [](const Value&) { print_line("the phone has been asked; `sosctl call show` will have its answer"); }},
  };
}

}  // namespace sos::cli
