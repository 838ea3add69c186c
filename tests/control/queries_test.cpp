#include <gtest/gtest.h>

#include <filesystem>

#include "control/cli/wrapping.h"
#include "control/console/token.h"
#include "control/daemon/call_store.h"
#include "control/queries/calls.h"
#include "parsers/text/clock.h"

namespace sos::test {
namespace {

using json::Value;

class CallQueries : public testing::Test {
 protected:
  using Given = std::map<std::string, std::vector<std::string>>;

  CallQueries() {
    std::filesystem::create_directory(folder_);
    store_.emplace(folder_ + "/calls.db");
    const auto records = json::parse(R"({"records": [
      {"id": "1", "call_id": "abc", "started_us": 1000000, "outcome": "answered", "area": "Nörth",
       "caller": "sip:a@b", "identities": ["tel:+49-155-501"], "dialled": "tel:112",
       "attempts": [{"pool": "p1", "member": "sip:one", "status": 200}, {"pool": "p2", "member": "sip:two"}]},
      {"id": "2", "call_id": "abcd", "started_us": 2000000, "outcome": "failed", "area": "North coast",
       "caller": "sip:\"q\"@b", "identities": [], "why": "answered by p1", "policy_control": {"number": "+49112"},
       "attempts": [{"pool": "p2", "member": "sip:two"}]},
      {"id": "3", "call_id": "x%", "started_us": 3000000, "outcome": "redirected", "attempts": []}]})");
    EXPECT_TRUE(store_->add(records.value()["records"]));
  }
  ~CallQueries() override { std::filesystem::remove_all(folder_); }

  Value run(const queries::Query& query, Given given) {
    const auto control = [this](std::string_view command, const Value& arguments) {
      if (command == "call-ids")
        return store_->call_ids(arguments["start"].text(), arguments["limit"].integer());
      Value reply = store_->find(arguments);
      if (is_old_) reply.set("filters", Value());
      return reply;
    };
    return queries::result_or_refusal([&] { return query.run({control, std::move(given), most_listed_}); });
  }

  // The ids of the records that are found, or the error.
  std::string found(const std::string& name, const std::string& value) {
    const Value result = run(name == "ID" ? queries::call() : queries::calls(), {{name, {value}}});
    std::string ids = result["error"].text();
    for (const Value& call : result["calls"].items()) ids += call["id"].text();
    return ids;
  }

  const std::string folder_ = testing::TempDir() + "queries-" + std::to_string(getpid());
  std::optional<control::CallStore> store_;
  bool is_old_ = false;
  int64_t most_listed_ = INT64_MAX;
};

TEST_F(CallQueries, EachFilterLooksOnlyAtItsOwnFields) {
  EXPECT_EQ(found("--caller", "+49 (1555) 01"), "1");
  EXPECT_EQ(found("--caller", "112"), "2");
  EXPECT_EQ(found("--caller", "\"q\""), "2");
  EXPECT_EQ(found("--caller", "null"), "");
  EXPECT_EQ(found("--area", "NÖRTH"), "1");
  EXPECT_EQ(found("--psap", "p1"), "1");
  EXPECT_EQ(found("--psap", "two"), "21");
  EXPECT_EQ(found("--psap", "wo") + found("--psap", "tw"), "");
  EXPECT_EQ(found("--caller", "( )"), "");
  EXPECT_EQ(found("--outcome", "answered"), "1");
  EXPECT_EQ(found("--from", "1970-01-01T00:00:02"), "32");
  EXPECT_EQ(found("--until", "1970-01-01T00:00:02"), "1");
}

TEST_F(CallQueries, SentToIsTheMemberThatAnsweredOrElseTheLast) {
  const Value result = run(queries::calls(), {});
  std::string members;
  for (const Value& call : result["calls"].items()) members += call["sent_to"].dump();
  EXPECT_EQ(members, R"(null"sip:two""sip:one")");
}

TEST_F(CallQueries, AWholeCallIdGoesBeforeALongerOneAndAPrefixMustBeUnique) {
  EXPECT_EQ(found("ID", "abc"), "1");
  EXPECT_EQ(found("ID", "x"), "3");
  EXPECT_TRUE(found("ID", "ab").ends_with("such as abcd, abc; give more of it"));
  for (const char* id : {"%", "_", "bc", ""})
    EXPECT_TRUE(found("ID", id).starts_with("there is no record")) << id;
}

TEST_F(CallQueries, AListThatWouldBeWrongOrCutShortIsRefused) {
  most_listed_ = 2;
  EXPECT_EQ(found("--limit", "2"), "32");
  EXPECT_EQ(run(queries::calls(), {{"--limit", {"2"}}})["total"].integer(), 3);
  EXPECT_TRUE(found("--limit", "3").starts_with("3 calls match, and at most 2"));
  is_old_ = true;
  EXPECT_EQ(found("--limit", "1"), "3");
  EXPECT_TRUE(found("--area", "north").starts_with("sosrouter-control is of an earlier release"));
}

TEST(Times, AreReadAsRfc3339WithPartsLeftOut) {
  for (const char* same : {"2026-03-01T09:30", "2026-03-01 09:30:00", "2026-03-01t09:30:00.000z",
                           "2026-03-01T10:30+01:00", "2026-02-28T23:00:00-10:30"})
    EXPECT_EQ(text::utc_time(text::parse_time(same).value_or(0)), "2026-03-01T09:30:00.000Z") << same;
  EXPECT_EQ(text::parse_time("1970-01-02"), 86400000000);
  EXPECT_EQ(text::parse_time("1970-01-01T00:00:01.25000099"), 1250000);
  for (const char* wrong : {"", "2026", "2026-02-30", "2026-3-1", "2026-03-01T24:00", "2026-03-01T09",
                            "2026-03-01T09:30+1", "2026-03-01T09:30 01:00", "01.03.2026"})
    EXPECT_FALSE(text::parse_time(wrong)) << wrong;
}

TEST(ConsoleToken, AdmitsOnlyTheWholeTokenAsABearer) {
  const auto token = console::Token::from_file("\xEF\xBB\xBF s3cret\r\n").value();
  EXPECT_TRUE(token.admits("Bearer s3cret") && token.admits("bearer  s3cret") && token.is_easy_to_guess());
  for (const char* wrong :
       {"", "Bearer ", "s3cret", "Basic s3cret", "Bearer s3cre", "Bearer s3crets", "Bearer S3CRET"})
    EXPECT_FALSE(token.admits(wrong)) << wrong;
  for (const char* file : {"", " \n", "two words", "one\ntwo", "schlüssel"})
    EXPECT_FALSE(console::Token::from_file(file)) << file;
}

TEST(Wrapping, ATableLosesNoTextOnANarrowTerminal) {
  using cli::Lines;
  const cli::Table table{{"POOL", "MEMBER", "STATE"},
                         {"Köln", "sip:10.60.0.11", "answers probes, but misses calls"}};
  EXPECT_EQ(cli::laid_out(table, 80)[1], Lines{"Köln  sip:10.60.0.11  answers probes, but misses calls"});
  EXPECT_EQ(cli::laid_out(table, 40)[1],
            (Lines{"Köln  sip:10.60.0.11  answers probes,", "                      but misses calls"}));
  EXPECT_EQ(cli::laid_out(table, 28)[0], (Lines{"POOL  MEMBER", "    STATE"}));
  EXPECT_EQ(cli::laid_out(table, 28)[1],
            (Lines{"Köln  sip:10.60.0.11", "    answers probes, but", "    misses calls"}));
  EXPECT_EQ(cli::wrapped("id ", "a-very-long-word stays", 8), (Lines{"id a-very-long-word", "   stays"}));
}

}  // namespace
}  // namespace sos::test
