// sosctl calls and call.
#include "control/cli/arguments.h"
#include "control/cli/ladder.h"
#include "control/cli/location_text.h"
#include "control/cli/output.h"
#include "parsers/table/csv.h"
#include "parsers/text/clock.h"

namespace sos::cli {
namespace {

using json::Value;
using Kind = Parameter::Kind;

constexpr int64_t most_calls = 1000000000;  // the highest records.max_count

// Scripts may rely on the order, so a new column goes last.
const std::vector<std::string> csv_columns{"started_at",    "outcome",    "status", "callback", "caller",
                                           "device",        "source",     "cell",   "dialled",  "service",
                                           "attempt_count", "elapsed_us", "why",    "call_id",  "area",
                                           "confirmed",     "late_answer"};

void print_csv_row(const Value& record) {
  std::vector<std::string> cells;
  cells.reserve(csv_columns.size());
  for (const std::string& column : csv_columns) cells.push_back(record[column].text());
  fmt::print("{}", table::csv_line(cells));
}

Value calls(const Invocation& call) {
  const bool csv = call.has("--csv");
  if (csv && call.json) return wrong_usage("give either --csv or --json");
  const int64_t since =
      call.has("--since") ? text::microseconds_now() - span_option(call, "--since").count() * 1000000 : 0;
  // --failed and --csv feed welfare checks, so by default they must list every call.
  const int64_t limit =
      number_option(call, "--limit", csv || call.has("--failed") ? most_calls : 100, 1, most_calls);
  Value query = Value::object(
      {{"failed", call.has("--failed")}, {"since_us", since}, {"match", call.get("MATCH")}, {"page", 5000}});
  Value records = Value::array();
  int64_t total = 0, listed = 0;
  do {
    // The control of release 0.1.0 knows no pages, and could not send more than this in one reply.
    query.set("limit", std::min<int64_t>(limit - listed, 100000));
    Value reply = accepted(call.ask_control("calls", query));
    if (listed == 0) total = reply["total"].integer();
    if (listed == 0 && csv) fmt::print("{}", table::csv_line(csv_columns));
    for (Value& record : reply.find_or_set("calls", Value::array()).items()) {
      ++listed;
      if (csv) {
        print_csv_row(record);
      } else {
        records.push(std::move(record));
      }
    }
    query.set("from", reply["next"]);
  } while (listed < limit && !query["from"].is_null());
  if (csv && total > listed)
    print_error(fmt::format("warning: these are the newest {} of {}", listed, total));
  if (csv) return {};
  Value result = Value::object({{"total", total}});
  result.set("calls", std::move(records));
  return result;
}

bool is_unconfirmed(const Value& record) { return record["confirmed"].text() == "false"; }

// Such as "answered 200, no ACK".
std::string describe_outcome(const Value& record) {
  return record["outcome"].text() + (record["status"].is_null() ? "" : " " + record["status"].text()) +
         (record["late_answer"].is_true() ? ", answered late" : "") +
         (is_unconfirmed(record) ? ", no ACK" : "");
}

void show_calls(const Value& result) {
  Table table{{"TIME", "OUTCOME", "CALLBACK", "CELL", "SERVICE", "TOOK", "CALL-ID"}};
  std::vector<Colour> colours;
  const auto& records = result["calls"].items();
  for (size_t i = records.size(); i-- > 0;) {
    const Value* record = &records[i];
    const auto text = [&](const char* key) { return (*record)[key].is_null() ? "-" : (*record)[key].text(); };
    table.push_back({text("started_at"), describe_outcome(*record), text("callback"), text("cell"),
                     text("service"), as_milliseconds((*record)["elapsed_us"]), text("call_id")});
    colours.push_back(text("outcome") == "answered" && !is_unconfirmed(*record) ? Colour::none : Colour::red);
  }
  records.empty() ? print_line("no calls") : print_table(table, colours);
  const int64_t hidden = result["total"].integer() - static_cast<int64_t>(records.size());
  if (hidden > 0)
    print_line(fmt::format("and {} earlier ones; give --since, a MATCH, or a higher --limit", hidden));
}

Value call_show(const Invocation& call) {
  Value reply =
      accepted(call.ask_control("calls", Value::object({{"call_id", call.get("ID")}, {"limit", 20}})));
  if (reply["total"].integer() == 0)
    return system::refusal("there is no record with the Call-ID \"" + call.get("ID") +
                           "\"; a call has one once it is answered or has failed");
  return reply;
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
  if (!facts.empty()) print_line(fmt::format("{:12}{}", "network", facts));
}

void show_records(const Value& result) {
  const auto& records = result["calls"].items();
  for (auto record = records.rbegin(); record != records.rend(); ++record) {
    if (record != records.rbegin()) print_line("");
    for (const char* key : {"call_id", "started_at", "caller", "callback", "device", "source", "cell",
                            "dialled", "service", "area", "outcome", "why"}) {
      if (!(*record)[key].is_null()) print_line(fmt::format("{:12}{}", key, (*record)[key].text()));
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
      print_line(fmt::format("{:12}{}", "location", describe_location(location)));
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
      {"calls",
       "The records of emergency requests",
       "sosctl calls --failed --since 1h --csv > welfare-checks.csv",
       {{"MATCH", "only those with this text, such as a number or a cell"},
        {"--failed", "only those that got no 2xx or never acknowledged it, without test calls", Kind::flag},
        {"--since", "only those of the last 30m, 1h or 2d", Kind::optional, "SPAN"},
        {"--csv", "print CSV that is safe to open in a spreadsheet", Kind::flag},
        {"--limit", "list the newest this many (100; all with --failed or --csv)", Kind::optional, "N"}},
       calls,
       show_calls},
      {"call show",
       "One call's record, with each attempt in a ladder diagram",
       "sosctl call show 5b0e7c1a9d4f42c6@10.45.0.7",
       {id},
       call_show,
       show_records},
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
