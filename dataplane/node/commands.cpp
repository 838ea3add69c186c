#include "dataplane/node/commands.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "dataplane/engine/dispatcher.h"
#include "dataplane/node/status.h"
#include "parsers/sip/name_address.h"
#include "system/record_batch.h"

namespace sos::node {
namespace {

using json::Value;

Value worker_stuck() { return system::refusal("a worker does not respond"); }

Value apply(const Components& components, const Value& request) {
  const RoutingStore::Applied applied = components.store.apply(request["routing"].text());
  components.readiness.tick();  // the first config makes the node ready
  Value reply = Value::object({{"id", components.store.running_id()}, {"warnings", Value::array()}});
  for (const std::string& warning : applied.warnings) reply.find("warnings")->push(warning);
  return applied.errors.empty() ? reply : config::to_refusal(applied.errors);
}

Value words_of(std::string_view words) {
  Value list = Value::array();
  while (!words.empty()) list.push(pcscf::take_word(words));
  return list;
}

Value describe(const pcscf::Registration& registration, TimePoint now) {
  const pcscf::RegistrationTexts texts = registration.texts();
  Value route = Value::array();
  for (std::string_view rest = texts.service_route; !rest.empty();)
    route.push(sip::uri_text_of(sip::take_value(rest)));
  return Value::object(
      {{"address_of_record", texts.address_of_record},
       {"kind", registration.emergency ? "emergency" : "normal"},
       {"flow", registration.flow.to_string()},
       {"ipsec", registration.flow.is_protected()},
       {"contact", texts.contact},
       {"identities", words_of(texts.identities)},
       {"service_route", route},
       {"gruus", words_of(texts.gruus)},
       {"expires_in_s", std::chrono::ceil<std::chrono::seconds>(registration.expires - now).count()}});
}

// One batch of a worker's registrations. The worker fills it between two turns, so the batch is small and its
// memory is reserved beforehand.
struct Page {
  static constexpr size_t slots_searched = 2048;
  static constexpr size_t capacity = 128;

  Page() {
    copies.reserve(capacity);
    texts.reserve(capacity * pcscf::Registrations::longest_texts);
  }
  void fill(const pcscf::Registrations& table) {
    copies.clear();
    texts.clear();
    const size_t end = std::min(table.capacity(), next_slot + slots_searched);
    for (; next_slot < end && copies.size() < capacity; ++next_slot) {
      const pcscf::Registration* registration = table.at(next_slot);
      if (registration == nullptr) continue;
      texts += registration->stored;
      copies.emplace_back(*registration).stored =
          std::string_view(texts).substr(texts.size() - registration->stored.size());
    }
    last = next_slot == table.capacity();
  }

  std::vector<pcscf::Registration> copies;
  std::string texts;
  size_t next_slot = 0;
  bool last = false;
};

Value registrations(const Components& components, const Value& request) {
  const std::string& match = request["match"].text();
  const auto limit = static_cast<size_t>(request["limit"].integer());
  Value list = Value::array();
  size_t total = 0;
  for (const auto& worker : components.workers) {
    for (Page page; !page.last;) {
      if (!worker->call([&](engine::Engine& engine, TimePoint) { page.fill(engine.registrations()); }))
        return worker_stuck();
      for (const pcscf::Registration& registration : page.copies) {
        if (request["emergency"].is_true() && !registration.emergency) continue;
        if (!text::contains_any_case(registration.stored, match) &&
            !text::contains_any_case(registration.flow.to_string(), match))
          continue;
        if (++total <= limit) list.push(describe(registration, std::chrono::steady_clock::now()));
      }
    }
  }
  return Value::object({{"total", total}, {"registrations", list}});
}

Value deny_resources(const Components& components, const Value& request) {
  using Denial = failover::StatefulProxy::Denial;
  const std::string& call_id = request["call_id"].text();
  Denial result = Denial::no_such_call;
  for (const auto& worker : components.workers) {
    if (!worker->call([&](engine::Engine& engine, TimePoint now) {
          result = std::max(result, engine.deny_resources(call_id, now));
        }))
      return worker_stuck();
  }
  if (result == Denial::no_such_call)
    return system::refusal("no emergency call with the Call-ID \"" + call_id + "\" is being set up");
  return Value::object({{"call_id", call_id}, {"redirected", result == Denial::redirected}});
}

using Intervention = engine::Engine::Intervention;

// Runs `act` on the worker that owns the call, and turns its result into a reply.
Value intervene(const Components& components, const std::string& call_id,
                const std::function<Intervention(engine::Engine&, TimePoint)>& act) {
  Intervention result{};
  workers::Worker& owner =
      *components.workers[owner_of(proxy::Tokens::call_of(call_id), components.workers.size())];
  if (!owner.call([&](engine::Engine& engine, TimePoint now) { result = act(engine, now); }))
    return worker_stuck();
  constexpr std::array refusals{
      "this node is not the E-CSCF of a live call with that Call-ID", "the call has not been answered yet",
      "the phone did not offer to tell its current location", "the transaction table is full; try again"};
  return result == Intervention::done ? Value::object({{"call_id", call_id}})
                                      : system::refusal(refusals.at(static_cast<size_t>(result)));
}

Value release(const Components& components, const std::string& call_id) {
  return intervene(components, call_id,
                   [&](engine::Engine& engine, TimePoint now) { return engine.release(call_id, now); });
}

Value locate(const Components& components, const std::string& call_id) {
  Value prepared = intervene(components, call_id, [&](engine::Engine& engine, TimePoint) {
    return engine.prepare_to_locate(call_id);
  });
  if (system::is_refusal(prepared)) return prepared;
  // Save the INFO's CSeq number before it is sent, so that it is not used again after a crash.
  components.journal.flush();
  return intervene(components, call_id,
                   [&](engine::Engine& engine, TimePoint now) { return engine.locate(call_id, now); });
}

Value drain(const Components& components, const Value& request) {
  const auto stored = components.readiness.set_drained(request["drained"].is_true());
  components.shared.rcu.wait(std::chrono::seconds(1));
  if (!stored)
    return system::refusal(stored.error() + "; the change holds only until the dataplane restarts");
  return Value::object(
      {{"drained", components.readiness.is_drained()}, {"can_route", components.readiness.can_route()}});
}

Value share_keys(const Components& components, const Value& request) {
  if (const auto shared = components.keys.share(request["keys"]); !shared)
    return system::refusal(shared.error());
  components.shared.fleet_keys.publish(std::make_shared<proxy::FleetKeys>(components.keys.shared()));
  return components.shared.rcu.wait(std::chrono::seconds(5)) ? Value::object() : worker_stuck();
}

Value call_records(records::Recorder& recorder, const Value& request) {
  recorder.catch_up();
  records::CallLog& log = recorder.calls();
  const std::string& run = request["run"].text();
  const int64_t after = request["after"].integer();
  return request["batch"].integer() == system::record_batch_version ? log.hand_over_batch(run, after)
                                                                    : log.hand_over(run, after);
}

}  // namespace

system::RpcServer::Handlers commands(const Components& components) {
  return {
      {"status", [&](const Value&, uid_t) { return status(components); }},
      {"apply", [&](const Value& request, uid_t) { return apply(components, request); }},
      {"routing-id",
       [&](const Value&, uid_t) {
         return Value::object({{"id", components.store.running_id()}});
       }},
      {"routing",
       [&](const Value& request, uid_t) {
         const RoutingStore::Running running = components.store.running(request["outline"].is_true());
         return Value::object({{"id", running.id}, {"routing", running.file}});
       }},
      {"records", [&](const Value& request, uid_t) { return call_records(components.recorder, request); }},
      {"trace-open",
       [&](const Value& request, uid_t) { return components.recorder.open_trace(request["caller"].text()); }},
      {"trace-read",
       [&](const Value& request, uid_t) {
         return components.recorder.read_trace(request["id"].integer(), request["close"].is_true());
       }},
      {"release",
       [&](const Value& request, uid_t) { return release(components, request["call_id"].text()); }},
      {"locate", [&](const Value& request, uid_t) { return locate(components, request["call_id"].text()); }},
      {"drain", [&](const Value& request, uid_t) { return drain(components, request); }},
      {"token-keys", [&](const Value& request, uid_t) { return share_keys(components, request); }},
      {"registrations", [&](const Value& request, uid_t) { return registrations(components, request); }},
      {"deny-resources", [&](const Value& request, uid_t) { return deny_resources(components, request); }},
  };
}

}  // namespace sos::node
