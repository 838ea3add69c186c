#include "control/queries/ladder.h"

#include <algorithm>

namespace sos::queries {
namespace {

using json::Value;

enum Rail : size_t { of_phone, of_router };

struct Arrow {
  int64_t at_us;
  size_t from, to;
  std::string label;
};

void add_attempt(const Value& record, const Value& attempt, size_t column, int64_t left_at,
                 std::vector<Arrow>& arrows) {
  const auto add = [&](const char* time, size_t from, size_t to, const std::string& label) {
    if (!attempt[time].is_null()) arrows.push_back({attempt[time].integer(), from, to, label});
  };
  add("sent_us", of_router, column, record["method"].text());
  add("trying_us", column, of_router, "100");
  add("progress_us", column, of_router, attempt["progress_status"].text());
  if (attempt["cancelled_us"].is_null() ||
      attempt["progress_us"].integer() < attempt["cancelled_us"].integer())
    add("progress_us", of_router, of_phone, attempt["progress_status"].text());
  add("cancelled_us", of_router, column, "CANCEL");
  const char* without_status = attempt["result"].text() == "garbled" ? "garbled" : "unreachable";
  add("ended_us", column, of_router, attempt["status"].is_null() ? without_status : attempt["status"].text());
  if (const std::string& result = attempt["result"].text(); result == "silent" || result == "stalled")
    arrows.push_back({left_at, column, column, result});
}

void add_session(const Value& session, size_t column, std::vector<Arrow>& arrows) {
  for (const Value& step : session["steps"].items()) {
    const std::string& what = step["step"].text();
    const bool is_ours = what == "open" || what == "update" || what == "close";
    const bool is_silence =
        step["code"].is_null() && (what == "unanswered" || what == "unreachable" || what == "stranded");
    arrows.push_back({step["at_us"].integer(), is_ours ? of_router : column,
                      is_ours || is_silence ? column : of_router,
                      step["code"].is_null() ? what : step["code"].text()});
  }
}

}  // namespace

Value ladder_of(const Value& record) {
  std::vector<std::string> names{"phone", "router"};
  std::vector<Arrow> arrows{{0, of_phone, of_router, record["method"].text()}};
  const auto& attempts = record["attempts"].items();
  for (size_t i = 0; i < attempts.size(); ++i) {
    names.push_back(attempts[i]["member"].text());
    add_attempt(record, attempts[i], names.size() - 1,
                (i + 1 < attempts.size() ? attempts[i + 1]["sent_us"] : record["elapsed_us"]).integer(),
                arrows);
    if (i == 0 && record["method"].text() == "INVITE")
      arrows.insert(arrows.begin() + 2, {0, of_router, of_phone, "100"});
  }
  if (const Value& session = record["policy_control"]; !session.is_null()) {
    names.emplace_back(session["interface"].text() == "rx" ? "PCRF" : "PCF");
    add_session(session, names.size() - 1, arrows);
  }
  // An attempt's times are rounded up, so its response may seem later than the one that we relayed. The sort
  // below therefore keeps the order of arrows that are within 2 microseconds.
  if (!record["status"].is_null())
    arrows.push_back({record["elapsed_us"].integer(), of_router, of_phone, record["status"].text()});
  std::stable_sort(arrows.begin(), arrows.end(),
                   [](const Arrow& a, const Arrow& b) { return a.at_us + 2 < b.at_us; });

  Value ladder = Value::object({{"rails", Value::array_of(names)}});
  Value& listed = ladder.set("arrows", Value::array());
  for (const Arrow& arrow : arrows)
    listed.push(Value::object(
        {{"at_us", arrow.at_us}, {"from", arrow.from}, {"to", arrow.to}, {"label", arrow.label}}));
  return ladder;
}

}  // namespace sos::queries
