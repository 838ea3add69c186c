#include "control/queries/calls.h"

#include <fmt/format.h>

#include <algorithm>

#include "control/queries/ladder.h"
#include "control/queries/options.h"
#include "parsers/table/csv.h"
#include "parsers/text/clock.h"

namespace sos::queries {
namespace {

using json::Value;
using Kind = Parameter::Kind;

constexpr int64_t most_calls = 1000000000;  // the highest records.max_count

// Scripts may rely on the order, so a new column goes last.
const std::vector<std::string> csv_columns{"started_at",    "outcome",     "status", "callback", "caller",
                                           "device",        "source",      "cell",   "dialled",  "service",
                                           "attempt_count", "elapsed_us",  "why",    "call_id",  "area",
                                           "confirmed",     "late_answer", "sent_to"};

// Adds "sent_to": the member that answered the call, or else the last one that was tried.
void add_sent_to(Value& record) {
  Value member;
  for (const Value& attempt : record["attempts"].items()) {
    member = attempt["member"];
    if (attempt["status"].integer() / 100 == 2) break;
  }
  record.set("sent_to", member);
}

// The filters that release 0.1.0 lacks.
Value newer_filters(const Request& request) {
  Value filters = Value::object();
  for (const std::string key : {"caller", "area", "psap", "outcome"}) {
    if (const std::string value = request.get("--" + key); !value.empty()) filters.set(key, value);
  }
  if (const auto until = time_option(request, "--until")) filters.set("until_us", *until);
  return filters;
}

// The control of release 0.1.0 would ignore a newer filter, and list the wrong calls.
void require_newer_control(const Value& reply) {
  if (reply["filters"].is_null())
    throw Refusal{
        system::refusal("sosrouter-control is of an earlier release, which cannot do this; restart it")};
}

int64_t start_of_period(const Request& request) {
  if (request.has("--since") && request.has("--from"))
    throw Refusal{wrong_usage("give either --since or --from")};
  const int64_t start = request.has("--since")
                            ? text::microseconds_now() - span_option(request, "--since").count() * 1000000
                            : time_option(request, "--from").value_or(0);
  if (start >= time_option(request, "--until").value_or(INT64_MAX))
    throw Refusal{wrong_usage("--until must be later than the start of the period")};
  return start;
}

// Passes the matching records to `take`, a page at a time and at least once. Returns how many match.
int64_t for_each_page(const Request& request, const std::function<void(std::vector<Value>&)>& take) {
  // --failed and --csv feed welfare checks, so by default they must list every call.
  const bool lists_all = request.has("--csv") || request.has("--failed");
  const int64_t limit = number_option(request, "--limit", lists_all ? most_calls : 100, 1, most_calls);
  Value query = newer_filters(request);
  const bool has_newer_filter = !query.items().empty();
  query.set("failed", request.has("--failed"));
  query.set("since_us", start_of_period(request));
  query.set("match", request.get("MATCH"));
  query.set("page", 5000);
  int64_t total = 0, listed = 0;
  do {
    // The control of release 0.1.0 knows no pages, and could not send more than this in one reply.
    query.set("limit", std::min<int64_t>(limit - listed, 100000));
    Value reply = accepted(request.ask_control("calls", query));
    if (has_newer_filter) require_newer_control(reply);
    if (listed == 0) total = reply["total"].integer();
    if (std::min(total, limit) > request.most_listed)
      throw Refusal{wrong_usage(fmt::format(
          "{} calls match, and at most {} can be listed here; choose a shorter period, or use `sosctl calls`",
          total, request.most_listed))};
    std::vector<Value>& records = reply.find_or_set("calls", Value::array()).items();
    listed += std::ssize(records);
    std::ranges::for_each(records, add_sent_to);
    take(records);
    query.set("from", reply["next"]);
  } while (listed < limit && !query["from"].is_null());
  return total;
}

Value find_calls(const Request& request) {
  Value records = Value::array();
  const int64_t total = for_each_page(request, [&](std::vector<Value>& page) {
    for (Value& record : page) records.push(std::move(record));
  });
  Value result = Value::object({{"total", total}});
  result.set("calls", std::move(records));
  return result;
}

// Returns the one Call-ID that begins with `start`. The control of release 0.1.0 cannot search for it.
std::string completed(const Request& request, const std::string& start, bool control_can) {
  const Value reply =
      control_can ? accepted(request.ask_control("call-ids", Value::object({{"start", start}, {"limit", 5}})))
                  : Value();
  std::vector<std::string> ids;
  for (const Value& id : reply["call_ids"].items()) ids.push_back(id.text());
  if (ids.empty() || start.empty())
    throw Refusal{not_found("there is no record with the Call-ID \"" + start +
                            "\"; a call has one once it is answered or has failed")};
  if (ids.size() > 1)
    throw Refusal{wrong_usage(fmt::format("several Call-IDs begin with \"{}\", such as {}; give more of it",
                                          start, fmt::join(ids, ", ")))};
  return ids.front();
}

Value find_call(const Request& request) {
  const auto records_of = [&](const std::string& id) {
    return accepted(request.ask_control("calls", Value::object({{"call_id", id}, {"limit", 20}})));
  };
  Value reply = records_of(request.get("ID"));
  if (reply["total"].integer() == 0)
    reply = records_of(completed(request, request.get("ID"), !reply["filters"].is_null()));
  Value result = Value::object({{"total", reply["total"]}, {"calls", reply["calls"]}});
  for (Value& record : result.find("calls")->items()) {
    add_sent_to(record);
    record.set("ladder", ladder_of(record));
  }
  return result;
}

// Steps begin at multiples of their length, so that a chart does not change shape with each refresh.
Value count_calls(const Request& request) {
  constexpr int64_t steps = 60;
  const int64_t step =
      (request.has("--since") ? span_option(request, "--since").count() : 3600) * 1000000 / steps;
  const int64_t start = (text::microseconds_now() / step + 1 - steps) * step;
  return request.ask_control("call-counts",
                             Value::object({{"start_us", start}, {"step_us", step}, {"steps", steps}}));
}

}  // namespace

Query calls() {
  return {
      {{"MATCH", "only those with this text anywhere in the record, such as a cell"},
       {"--failed", "only those that got no 2xx or never acknowledged it, without test calls", Kind::flag},
       {"--since", "only those of the last 30m, 1h or 2d", Kind::optional, "SPAN"},
       {"--from", "only those from this time on, such as 2026-03-01T09:30 (UTC)", Kind::optional, "TIME"},
       {"--until", "only those before this time", Kind::optional, "TIME"},
       {"--caller", "only those with this text in the caller's number, identities or device"},
       {"--area", "only those from this area", Kind::optional, "NAME"},
       {"--psap", "only those sent to this pool, or to a member with this name or address in its URI"},
       {"--outcome",
        "only those that ended so",
        Kind::optional,
        "",
        {"answered", "redirected", "failed", "cancelled", "ignored", "stateless", "interrupted"}},
       {"--csv", "print CSV that is safe to open in a spreadsheet", Kind::flag},
       {"--limit", "list only the newest N (default: 100, or all with --failed or --csv)", Kind::optional,
        "N"}},
      find_calls};
}

Value write_calls_csv(const Request& request, const std::function<void(const std::string&)>& write) {
  int64_t listed = 0;
  const int64_t total = for_each_page(request, [&](const std::vector<Value>& page) {
    if (listed == 0) write(table::csv_line(csv_columns));
    for (const Value& record : page) {
      std::vector<std::string> cells;
      cells.reserve(csv_columns.size());
      for (const std::string& column : csv_columns) cells.push_back(record[column].text());
      write(table::csv_line(cells));
    }
    listed += std::ssize(page);
  });
  return Value::object({{"total", total}, {"listed", listed}});
}

Query call() { return {{{"ID", "the call's Call-ID, or its beginning", Kind::required}}, find_call}; }

Query call_counts() { return {{{"--since", "the span (default: 1h)", Kind::optional, "SPAN"}}, count_calls}; }

}  // namespace sos::queries
