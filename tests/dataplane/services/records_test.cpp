// Call records on their way from a worker into control's database.
#include <gtest/gtest.h>
#include <poll.h>

#include <filesystem>
#include <fstream>
#include <limits>
#include <map>
#include <optional>
#include <thread>

#include "control/daemon/call_store.h"
#include "dataplane/services/records/call_log.h"
#include "dataplane/services/records/member_tallies.h"
#include "dataplane/services/records/report_channels.h"
#include "parsers/json/writer.h"
#include "system/rpc.h"

namespace sos::test {
namespace {

using namespace std::chrono_literals;
using json::Value;
using output::Confirmation;
using output::Outcome;
using services::StoredRing;

Outcome outcome_of_call(uint64_t call, Outcome::Result result = Outcome::Result::answered) {
  return {.result = result,
          .status = static_cast<uint16_t>(result == Outcome::Result::answered ? 200 : 380),
          .transaction = call,
          .received = TimePoint(1h + call * 1ms),
          .request = "INVITE urn:service:sos SIP/2.0\r\nCall-ID: a\r\n\r\n"};
}

Outcome late_answer_of_call(uint64_t call) {
  Outcome outcome = outcome_of_call(call, Outcome::Result::redirected);
  outcome.late_answer = true;
  return outcome;
}

Confirmation confirmation_of_call(uint64_t call, bool confirmed) {
  return {.transaction = call, .received = outcome_of_call(call).received, .confirmed = confirmed};
}

std::string bytes_of_report(const records::Report& report) {
  records::PackedOutcome packed;
  std::visit([&](const auto& each) { records::pack(each, packed); }, report);
  return std::string(packed.view());
}

// A run_dir, with the dataplane's CallLog and control's CallStore.
class RecordFiles : public testing::Test {
 protected:
  RecordFiles() {
    std::filesystem::create_directory(folder);
    restart();
    store.emplace(folder + "/calls.db");
  }
  ~RecordFiles() override {
    std::error_code ignored;
    std::filesystem::remove_all(folder, ignored);
  }

  // A CallLog does nothing when it is destroyed, so this is as harsh as SIGKILL.
  void restart(size_t capacity = 65536) {
    log.reset();
    log.emplace(folder, capacity, counters);
  }
  bool add(const records::Report& report) { return log->add(report, bytes_of_report(report), 0s); }
  // As control does it. Returns the first reply.
  Value fetch() {
    Value first;
    for (Value reply = log->hand_over_batch("", 0); reply["last"].integer() != 0;
         reply = log->hand_over_batch(reply["run"].text(), reply["last"].integer())) {
      EXPECT_TRUE(store->add(system::read_batch(reply["attachment"].text()).value(), reply["confirmations"]));
      EXPECT_TRUE(store->add_sessions(reply["sessions"]));
      if (first.is_null()) first = reply;
    }
    return first;
  }
  // Such as "answered true; redirected late; ", the newest first.
  std::string stored(bool only_failed = false) {
    const Value found = store->find(Value::object({{"failed", only_failed}, {"limit", 1000}}));
    std::string summary;
    for (const Value& call : found["calls"].items())
      summary += call["outcome"].text() +
                 (call["confirmed"].is_null() ? "" : " " + call["confirmed"].text()) +
                 (call["late_answer"].is_true() ? " late; " : "; ");
    return summary;
  }
  void overwrite(const std::string& name, size_t offset, std::string_view bytes) const {
    std::fstream file(folder + "/" + name, std::ios::in | std::ios::out | std::ios::binary);
    file.seekp(static_cast<std::streamoff>(offset)) << bytes;
  }
  size_t files_named(std::string_view part) const {
    size_t count = 0;
    for (const auto& file : std::filesystem::directory_iterator(folder))
      count += file.path().filename().string().find(part) != std::string::npos ? 1 : 0;
    return count;
  }

  const std::string folder = testing::TempDir() + "records-" + std::to_string(getpid());
  Counters counters;
  std::optional<records::CallLog> log;
  std::optional<control::CallStore> store;
};

TEST(PackedOutcome, KeepsEveryFieldAndRefusesWhatIsCutShort) {
  Outcome outcome = late_answer_of_call(7);
  outcome.test = true;
  outcome.attempts = 3;
  outcome.elapsed = 3s;
  outcome.phone = {*inet::Endpoint::parse("[fd45::7]:5062", 0), 1, Transport::tls};
  outcome.why = "no member was left";
  outcome.area = "north";
  outcome.latest.push(
      {"pool", "sip:a", "sip:ibcf", *inet::Endpoint::parse("10.60.0.11", 5060), 5ms, {1, 2, 3, 4, 180, 200}});
  outcome.latest.push({.pool = "pool", .member = "sip:b", .missed = true});
  const std::string packed = bytes_of_report(outcome);
  EXPECT_EQ(records::call_record(records::unpack(packed), 0).dump(), records::call_record(outcome, 0).dump());
  for (size_t size = 0; size < packed.size() - outcome.request.size(); ++size)
    EXPECT_FALSE(records::read_report(packed.substr(0, size))) << size;
}

TEST(StoredRing, CarriesEntriesOfEverySizeBetweenTwoThreadsInOrder) {
  StoredRing ring = StoredRing::format(system::MappedFile::anonymous(StoredRing::header_size + 3000));
  const auto entry_number = [](size_t n) { return std::string(1 + n % 97, static_cast<char>(n)); };
  const std::jthread producer([&] {
    for (size_t n = 0; n < 2000; ++n) {
      while (!ring.push(entry_number(n))) std::this_thread::yield();
    }
  });
  for (size_t n = 0; n < 2000; ++n) {
    while (ring.empty()) std::this_thread::yield();
    const StoredRing::Entry entry = ring.read(ring.head());
    EXPECT_EQ(entry.bytes, entry_number(n));
    ring.free_before(entry.next);
  }
}

TEST_F(RecordFiles, ARecordIsHandedOverUntilControlHasStoredItAcrossAnyNumberOfRestarts) {
  add(outcome_of_call(1));
  const Value first = log->hand_over("", 0);
  restart();
  add(outcome_of_call(2, Outcome::Result::redirected));
  restart();
  add(outcome_of_call(3));
  const Value again = log->hand_over(first["run"].text(), 1000);
  ASSERT_EQ(again["records"].items().size(), 3U);
  EXPECT_EQ(again["records"].items()[0].dump(), first["records"].items().at(0).dump());
  fetch();
  EXPECT_EQ(stored(), "answered; redirected; answered; ");
  restart();
  EXPECT_EQ(log->waiting(), 0U);
  EXPECT_EQ(std::filesystem::status(folder + "/records-failed.ring").permissions(),
            std::filesystem::perms(0600));
}

TEST_F(RecordFiles, AConfirmationJoinsItsRecordInTheDataplaneOrElseInControl) {
  add(outcome_of_call(1));
  add(confirmation_of_call(1, true));
  add(outcome_of_call(2));
  EXPECT_TRUE(fetch()["confirmations"].items().empty());
  EXPECT_EQ(stored(), "answered; answered true; ");
  restart();
  add(confirmation_of_call(2, false));
  EXPECT_EQ(fetch()["attachment"].text(), "");
  EXPECT_EQ(stored(true), "answered false; ");
}

TEST_F(RecordFiles, LaterReportsLeaveOneTrueRecordHoweverTheyFallIntoBatches) {
  const auto reports_of = [](uint64_t call) {
    return std::map<char, records::Report>{{'A', outcome_of_call(call)},
                                           {'R', outcome_of_call(call, Outcome::Result::redirected)},
                                           {'I', outcome_of_call(call, Outcome::Result::interrupted)},
                                           {'L', late_answer_of_call(call)},
                                           {'+', confirmation_of_call(call, true)},
                                           {'-', confirmation_of_call(call, false)}};
  };
  uint64_t call = 0;
  for (const auto& [story, record, failed] :
       std::vector<std::tuple<std::string, std::string, bool>>{{"I", "interrupted; ", true},
                                                               {"IIA", "answered; ", false},
                                                               {"AI", "answered; ", false},
                                                               {"A+A", "answered true; ", false},
                                                               {"A-A", "answered false; ", true},
                                                               {"A+-", "answered true; ", false},
                                                               {"A-+", "answered true; ", false},
                                                               {"-A", "answered false; ", true},
                                                               {"I+A", "answered true; ", false},
                                                               {"RL", "redirected late; ", true},
                                                               {"RLRI", "redirected late; ", true}}) {
    for (unsigned fetches = 0; fetches < 1U << (story.size() - 1); ++fetches) {
      store.emplace(folder + "/calls-" + std::to_string(++call) + ".db");
      for (size_t step = 0; step < story.size(); ++step) {
        add(reports_of(call).at(story[step]));
        if ((fetches >> step & 1) != 0) fetch();
      }
      fetch();
      EXPECT_EQ(stored(), record) << story << " " << fetches;
      EXPECT_EQ(stored(true), failed ? record : "") << story << " " << fetches;
    }
  }
}

TEST_F(RecordFiles, ARecordEndsWithItsLatestSessionHoweverTheReportsFallIntoBatches) {
  using State = output::SessionReport::State;
  const auto reports_of = [](uint64_t call) {
    const auto session = [&](State state) {
      return output::SessionReport{
          .transaction = call, .received = outcome_of_call(call).received, .state = state};
    };
    return std::map<char, records::Report>{{'A', outcome_of_call(call)},
                                           {'I', outcome_of_call(call, Outcome::Result::interrupted)},
                                           {'-', confirmation_of_call(call, false)},
                                           {'o', session(State::open)},
                                           {'c', session(State::closed)}};
  };
  uint64_t call = 0;
  for (const std::string story : {"Aoc", "oAc", "ocA", "IoAc", "oAIc", "oAcA", "Ao-c", "Aoc-"}) {
    for (unsigned fetches = 0; fetches < 1U << (story.size() - 1); ++fetches) {
      const auto reports = reports_of(++call);
      for (size_t step = 0; step < story.size(); ++step) {
        add(reports.at(story[step]));
        if ((fetches >> step & 1) != 0) fetch();
      }
      fetch();
      const Value record = store->find(Value::object({{"limit", 1}}))["calls"].items().at(0);
      EXPECT_EQ(record["id"].text(), records::RecordId::of(outcome_of_call(call)).to_string());
      EXPECT_EQ(record["outcome"].text() + " " + record["policy_control"]["session"].text(),
                "answered closed")
          << story << " " << fetches;
    }
  }
}

TEST_F(RecordFiles, ABatchIsStoredAsThatOfRelease010Is) {
  Outcome odd = outcome_of_call(1), test_call = outcome_of_call(2, Outcome::Result::failed);
  odd.request = "INVITE urn:service:sos SIP/2.0\r\nCall-ID: \xff\x01\xc3\xa4 \"confirmed\": null\r\n\r\n";
  test_call.test = true;
  for (const Outcome& outcome : {odd, test_call, outcome_of_call(3), outcome_of_call(4),
                                 outcome_of_call(5, Outcome::Result::location)})
    add(outcome);
  add(confirmation_of_call(3, false));
  control::CallStore old(folder + "/old.db");
  ASSERT_TRUE(old.add(log->hand_over("", 0)["records"]));
  fetch();
  const std::string call_id = "\uFFFD\x01\xc3\xa4 \"confirmed\": null";
  for (const auto& [query, total] :
       {std::pair(Value::object({{"limit", 9}}), 4),
        std::pair(Value::object({{"limit", 9}, {"failed", true}}), 1),
        std::pair(Value::object({{"limit", 9}, {"match", "\x01\xc3\xa4 \"conf"}}), 1),
        std::pair(Value::object({{"limit", 9}, {"match", call_id}}), 1),
        std::pair(Value::object({{"limit", 9}, {"call_id", call_id}}), 1)}) {
    EXPECT_EQ(store->find(query)["total"].integer(), total);
    EXPECT_EQ(store->find(query).dump(), old.find(query).dump());
  }

  add(confirmation_of_call(1, true));
  fetch();
  const Value call = store->find(Value::object({{"limit", 1}, {"call_id", call_id}}))["calls"].items().at(0);
  EXPECT_EQ(call["call_id"].text(), call_id);
  EXPECT_TRUE(call["confirmed"].is_true());
}

TEST_F(RecordFiles, ACallShowsTheLatestLocationsOfItsOwnCallerWhateverItsOutcome) {
  restart(1 << 20);
  const std::string call_id(1500, 'c');
  uint64_t number = 0;
  const auto report = [&](Outcome::Result result, const std::string& tag, const std::string& area = "") {
    const std::string request = "INVITE urn:service:sos SIP/2.0\r\nFrom: <sip:a@b>;tag=" + tag +
                                "\r\nCall-ID: " + call_id + "\r\n\r\n";
    Outcome outcome = outcome_of_call(++number, result);
    outcome.request = request;
    outcome.area = area;
    add(outcome);
    if (number % 100 == 0) fetch();
  };
  report(Outcome::Result::answered, "one");
  report(Outcome::Result::failed, "two");
  report(Outcome::Result::location, "two", "Harburg");
  for (int n = 1; n <= 1005; ++n) report(Outcome::Result::location, "one", std::to_string(n));
  fetch();

  const Value found = store->find(Value::object({{"limit", 9}, {"call_id", call_id}, {"match", "Harburg"}}));
  const auto& of_failed = found["calls"].items().at(0)["locations"].items();
  const auto& of_answered = found["calls"].items().at(1)["locations"].items();
  ASSERT_EQ(of_failed.size(), 1U);
  EXPECT_EQ(of_failed[0]["area"].text(), "Harburg");
  EXPECT_TRUE(of_failed[0]["caller_tag"].is_null());
  EXPECT_EQ(of_answered.front()["area"].text() + " " + of_answered.back()["area"].text(), "6 1005");
}

TEST_F(RecordFiles, AWorkerWakesTheRecorderOnlyWhenItsRingFillsUp) {
  records::ReportChannels channels(folder, 1);
  const auto is_woken = [&] {
    pollfd event{channels.wakeup().descriptor(), POLLIN, 0};
    return poll(&event, 1, 0) == 1;
  };
  const std::string report(1000, 'x');
  for (int n = 0; n < 100; ++n) ASSERT_TRUE(channels.push(0, false, report));
  EXPECT_FALSE(is_woken());
  for (int n = 0; n < 400; ++n) ASSERT_TRUE(channels.push(0, false, report));
  EXPECT_TRUE(is_woken());
}

TEST(RecordText, NoNumberMakesItUnreadable) {
  using Limits = std::numeric_limits<double>;
  for (const double number : {Limits::max(), -Limits::infinity(), Limits::quiet_NaN()}) {
    EXPECT_EQ(json::decimal_text(number), "null");
    EXPECT_TRUE(Value::decimal(number).is_null());
  }
  EXPECT_TRUE(json::parse(Value::object({{"a", Value::decimal(9.9999999999e307)}}).dump()));
}

TEST_F(RecordFiles, ABatchCrossesTheSocketWholeAndOneThatIsCutShortIsRefused) {
  restart(1 << 20);
  for (uint64_t call = 1; call <= 1001; ++call) add(outcome_of_call(call));
  const Value sent = log->hand_over_batch("", 0);
  const system::RpcServer server(folder + "/socket",
                                 {{"records", [&](const Value&, uid_t) { return Value(sent); }}});
  const Value reply = system::call(folder + "/socket", "records", Value::object(), {});
  EXPECT_TRUE(reply["more"].is_true());
  const std::string_view batch = reply["attachment"].text();
  EXPECT_EQ(batch, sent["attachment"].text());
  const auto records = system::read_batch(batch).value();
  ASSERT_EQ(records.size(), 1000U);
  EXPECT_EQ(json::parse(records[0].json).value().dump(), records[0].json);
  for (size_t size = 1; batch.data() + size < records[0].json.end(); ++size)
    EXPECT_FALSE(system::read_batch(batch.substr(0, size))) << size;
}

TEST_F(RecordFiles, OnlyACallsFirstFinalOutcomeCountsForTheTalliesAndTheLog) {
  EXPECT_FALSE(add(outcome_of_call(1, Outcome::Result::interrupted)));
  EXPECT_TRUE(add(outcome_of_call(1)));
  EXPECT_FALSE(add(late_answer_of_call(2)));
  restart();
  fetch();
  EXPECT_FALSE(add(outcome_of_call(1)));
}

TEST_F(RecordFiles, SuccessesCrowdOutNeitherAFailedCallNorAnUnconfirmedOne) {
  restart(4096);
  add(outcome_of_call(1, Outcome::Result::redirected));
  add(outcome_of_call(2));
  add(confirmation_of_call(2, false));
  for (uint64_t call = 3; call <= 100; ++call) {
    add(outcome_of_call(call));
    add(confirmation_of_call(call, true));
  }
  EXPECT_GT(counters[Counter::records_lost], 0U);
  EXPECT_EQ(counters[Counter::records_lost] + log->waiting(), 100U);
  fetch();
  EXPECT_EQ(stored(true), "answered false; redirected; ");
}

TEST_F(RecordFiles, ARecordThatMakesRoomAfterItWasHandedOverIsLostOnlyIfControlHasNotStoredIt) {
  restart(4096);
  uint64_t call = 0;
  for (const bool is_stored : {true, false}) {
    add(outcome_of_call(++call));
    const json::Value reply = log->hand_over_batch("", 0);
    for (size_t before = 0; log->waiting() > before; add(outcome_of_call(++call))) before = log->waiting();
    log->hand_over_batch(reply["run"].text(), is_stored ? reply["last"].integer() : 0);
    EXPECT_EQ(counters[Counter::records_lost] == 0, is_stored);
  }
}

TEST_F(RecordFiles, ConfirmationsNeverKeepARecordFromAControlThatIgnoresThem) {
  restart(1 << 20);
  for (uint64_t call = 1; call <= 1500; ++call) add(confirmation_of_call(call, true));
  for (uint64_t call = 2001; call <= 3001; ++call) add(outcome_of_call(call));
  EXPECT_EQ(log->hand_over("", 0)["records"].items().size(), 1000U);
}

TEST_F(RecordFiles, ANewBufferSizeKeepsTheNewestRecordsThatFit) {
  for (uint64_t call = 1; call <= 100; ++call) add(outcome_of_call(call));
  restart(1 << 20);
  EXPECT_EQ(log->waiting(), 100U);
  restart(4096);
  EXPECT_EQ(counters[Counter::records_lost] + log->waiting(), 100U);
  EXPECT_EQ(fetch()["last"].integer(), 100);
}

TEST_F(RecordFiles, ADamagedRecordIsSkippedAndADamagedOrNewerFileIsSetAside) {
  for (uint64_t call = 1; call <= 3; ++call) add(outcome_of_call(call));
  overwrite("records-answered.ring", StoredRing::header_size + 100, "damage");
  restart();
  EXPECT_EQ(log->waiting(), 2U);
  EXPECT_EQ(counters[Counter::records_damaged], 1U);
  overwrite("records-answered.ring", 16, "\2");  // the version
  std::filesystem::resize_file(folder + "/records-failed.ring", 1000);
  restart();
  EXPECT_EQ(files_named("set-aside"), 2U);
  EXPECT_EQ(counters[Counter::records_damaged], 3U);
  add(outcome_of_call(4));
  restart();
  EXPECT_EQ(log->waiting(), 1U);
}

TEST_F(RecordFiles, WithoutAFileRecordsStillReachControl) {
  log.emplace(folder + "/missing", 4096, counters);
  EXPECT_EQ(counters[Counter::record_files_missing], 2U);
  EXPECT_FALSE(log->survives_restart());
  add(outcome_of_call(1));
  fetch();
  EXPECT_EQ(stored(), "answered; ");
}

TEST_F(RecordFiles, WhatAWorkerReportedIsFoundByAProcessWithFewerWorkers) {
  std::string seen;
  const auto note = [&](std::string_view packed, Duration offset) {
    seen += std::string(packed) + "@" + std::to_string(offset / 1s) + " ";
  };
  {
    records::ReportChannels dying(folder, 2);
    dying.drain(5s, note);
    ASSERT_TRUE(dying.push(0, false, "a") && dying.push(0, true, "b") && dying.push(1, false, "c"));
  }
  { const records::ReportChannels dying_before_it_reads(folder, 1); }
  records::ReportChannels channels(folder, 1);
  channels.drain(9s, note);
  channels.push(0, false, "d");
  channels.drain(9s, note);
  EXPECT_EQ(seen, "b@5 a@5 c@5 d@9 ");
  EXPECT_EQ(files_named("records-worker-"), 2U);
}

TEST(MemberTallies, SayWhetherAMemberTookOrMissedEachKindOfCall) {
  const auto verdict = [](const output::Timeline& timeline, bool missed, uint16_t status, bool test = false) {
    Outcome outcome =
        outcome_of_call(1, status == 487 ? Outcome::Result::cancelled : Outcome::Result::failed);
    outcome.status = status;
    outcome.test = test;
    outcome.latest.push({.pool = "p", .member = "m", .timeline = timeline, .missed = missed});
    records::MemberTallies tallies;
    tallies.add(outcome);
    const records::MemberCalls calls = tallies.calls_of("p", "m");
    return std::string(calls.taken != 0 ? "taken" : "") + (calls.missed != 0 ? "missed" : "");
  };
  EXPECT_EQ(verdict({.final_status = 486}, false, 486), "taken");
  EXPECT_EQ(verdict({.progress = 7000000, .final_status = 200}, true, 200), "taken");  // slow, but it won
  EXPECT_EQ(verdict({.progress = 1, .cancelled = 5000000, .final_status = 487}, false, 487), "taken");
  EXPECT_EQ(verdict({.final_status = 500}, true, 500), "missed");
  EXPECT_EQ(verdict({.final_status = 480}, false, 200), "missed");
  EXPECT_EQ(verdict({}, true, 380), "missed");
  EXPECT_EQ(verdict({.trying = 1, .cancelled = 5000000, .final_status = 487}, false, 487), "missed");
  EXPECT_EQ(verdict({.trying = 1, .cancelled = 400000, .final_status = 487}, false, 487), "");
  EXPECT_EQ(verdict({.final_status = 482}, false, 200), "");
  EXPECT_EQ(verdict({.final_status = 500}, true, 500, true), "");
}

TEST(MemberTallies, CountACallerOnceInFiveMinutesAlsoBehindOnePcscf) {
  records::MemberTallies tallies;
  const auto miss = [&](const char* source, Duration at, const std::string& ecscf_headers = "") {
    Outcome outcome{.received = TimePoint(at), .phone = {*inet::Endpoint::parse(source, 5060)}};
    const std::string request =
        "INVITE urn:service:sos SIP/2.0\r\nVia: SIP/2.0/UDP pcscf\r\n" + ecscf_headers + "\r\n\r\n";
    outcome.request = request;
    if (!ecscf_headers.empty()) outcome.located.source = output::Located::Source::nothing;
    outcome.latest.push({.pool = "p", .member = "m", .missed = true});
    tallies.add(outcome);
    return tallies.calls_of("p", "m").callers_missed;
  };
  EXPECT_EQ(miss("10.45.0.7", 0s), 1U);
  EXPECT_EQ(miss("10.45.0.7:5070", 299s), 1U);
  EXPECT_EQ(miss("10.45.0.7", 300s), 2U);
  EXPECT_EQ(miss("10.60.0.1", 300s, "P-Asserted-Identity: <tel:+15550100>"), 3U);
  EXPECT_EQ(miss("10.60.0.2", 300s, "P-Asserted-Identity: <tel:+15550100>"), 3U);
  EXPECT_EQ(miss("10.60.0.1", 300s, "Via: SIP/2.0/UDP a;branch=1;received=10.45.0.8"), 4U);
  EXPECT_EQ(miss("10.60.0.1", 300s, "Via: SIP/2.0/UDP b;branch=2;received=10.45.0.8"), 4U);
  EXPECT_EQ(tallies.calls_of("p", "m").missed, 7U);
}

}  // namespace
}  // namespace sos::test
