#include "control/fleet/records.h"

#include <algorithm>

namespace sos::fleet {
namespace {

using json::Value;

constexpr int record_version = 1;

// Parses a record. Returns null if it is not JSON, or has another format version.
Value open_record(std::string_view record) {
  Value document = json::parse(record).value_or(Value());
  return document["version"].integer() == record_version ? document : Value();
}

Value to_json(const Release& release) {
  return Value::object({{"number", release.number},
                        {"folder", release.file.folder},
                        {"digest", release.file.digest},
                        {"size", release.file.size},
                        {"stored_size", release.file.stored_size},
                        {"at_s", release.at_s},
                        {"who", release.who},
                        {"what", release.what},
                        {"stopped", release.stopped}});
}

Release release_of(const Value& item) {
  return {
      item["number"].integer(),
      {item["folder"].text(), item["digest"].text(), item["size"].integer(), item["stored_size"].integer()},
      item["at_s"].integer(),
      item["who"].text(),
      item["what"].text(),
      item["stopped"].text()};
}

}  // namespace

const Release* Ledger::stable(int64_t number) const {
  const auto found = std::find_if(releases.begin(), releases.end(), [&](const Release& release) {
    return release.stopped.empty() && release.number <= number;
  });
  return found != releases.end() ? &*found : nullptr;
}

bool View::is_active_node(const std::string& node) const {
  return live.contains(node) && reports.contains(node) && reports.at(node).has_dataplane;
}

std::string encode(const Ledger& ledger) {
  Value record = Value::object(
      {{"version", record_version}, {"fallback", ledger.fallback}, {"deadline_s", ledger.deadline_s}});
  if (const auto& rollout = ledger.rollout) {
    record.set("rollout", Value::object({{"release", to_json(rollout->release)},
                                         {"canary", rollout->canary},
                                         {"watch_ms", rollout->watch_ms},
                                         {"confirm_within_s", rollout->confirm_within_s}}));
  }
  Value& releases = record.set("releases", Value::array());
  for (const Release& release : ledger.releases) releases.push(to_json(release));
  return record.dump();
}

bool decode(std::string_view record, Ledger& ledger) {
  const Value document = open_record(record);
  for (const Value& item : document["releases"].items()) ledger.releases.push_back(release_of(item));
  if (const Value& rollout = document["rollout"]; !rollout.is_null()) {
    ledger.rollout = {release_of(rollout["release"]), rollout["canary"].text(), rollout["watch_ms"].integer(),
                      rollout["confirm_within_s"].integer()};
  }
  ledger.fallback = document["fallback"].integer();
  ledger.deadline_s = document["deadline_s"].integer();
  return document["releases"].type() == Value::Type::array;
}

std::string encode(const KeyRing& ring) {
  Value record = Value::object(
      {{"version", record_version}, {"id", ring.id}, {"awaited", static_cast<int>(ring.awaited)}});
  record.set("keys", Value::array_of(ring.keys));
  return record.dump();
}

bool decode(std::string_view record, KeyRing& ring) {
  const Value document = open_record(record);
  ring.id = document["id"].text();
  ring.awaited = static_cast<KeyRing::Awaited>(std::clamp<int64_t>(document["awaited"].integer(), 0, 2));
  for (const Value& key : document["keys"].items()) ring.keys.push_back(key.text());
  return !ring.id.empty() && ring.keys.size() >= (ring.awaited == KeyRing::Awaited::nobody ? 1U : 2U);
}

std::string encode(const Report& report) {
  return Value::object({{"version", record_version},
                        {"running", report.running},
                        {"number", report.number},
                        {"passed", report.passed},
                        {"refused", report.refused},
                        {"why", report.why},
                        {"key_ring", report.key_ring},
                        {"layout", report.layout},
                        {"has_dataplane", report.has_dataplane},
                        {"can_route", report.can_route},
                        {"drained", report.drained}})
      .dump();
}

bool decode(std::string_view record, Report& report) {
  const Value document = open_record(record);
  report = {document["running"].text(),      document["number"].integer(),
            document["passed"].text(),       document["refused"].text(),
            document["why"].text(),          document["key_ring"].text(),
            document["layout"].text(),       document["has_dataplane"].is_true(),
            document["can_route"].is_true(), document["drained"].is_true()};
  return !document.is_null();
}

}  // namespace sos::fleet
