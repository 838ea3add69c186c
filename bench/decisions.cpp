// What a routing decision costs in each role: from a parsed INVITE to its Decision, and the whole way through
// the engine. Run it from the top folder.
#include <benchmark/benchmark.h>

#include <ctime>
#include <map>

#include "bench/call_script.h"
#include "bench/country.h"
#include "system/files.h"

namespace sos::bench {
namespace {

enum class Kind : uint8_t { pcscf, by_cell, by_pidf_lo };

// The argument of each benchmark is the number of areas.
Country country_of(const benchmark::State& state) {
  const auto areas = static_cast<size_t>(state.range(0));
  return {areas, 500, areas * 500000 / 6000};
}

// Far more different calls than the cache holds areas and cells for.
struct Setting : output::Sink {
  static constexpr size_t size = 16384;

  Setting(const Country& country, Kind kind) {
    static std::map<size_t, std::shared_ptr<const routing::Snapshot>> built;
    auto& shared = built[kind == Kind::pcscf ? 0 : country.areas];
    if (!shared) {
      const std::string file =
          kind == Kind::pcscf ? system::read_file("deploy/examples/routing.json").value() : country.routing();
      auto config = std::make_shared<config::Routing>(routing::check_routing(file).value());
      shared = routing::Snapshot::build({config, listeners}).value();
    }
    snapshot = shared.get();
    for (size_t number = 0; number < size; ++number)
      calls.push_back(kind == Kind::pcscf ? Country::Call{example_invite(number, number)}
                                          : country.call(number, kind == Kind::by_pidf_lo));
  }
  void send(const output::Outgoing& /*message*/) override {}
  void hand_over(size_t /*worker*/, const Flow& /*flow*/, std::string_view /*bytes*/,
                 bool /*emergency*/) override {}
  void record(const output::Outcome& /*outcome*/) override {}
  void want_name(std::string_view /*key*/) override {}

  bool is_right(const role::Decision& decision, size_t number) const {
    return decision.forwarding.route != nullptr &&
           snapshot->area_name(*decision.forwarding.route) == calls[number].area;
  }

  Counters counters;
  const routing::Listeners listeners{
      config::parse_node(system::read_file("deploy/examples/node.json").value()).value().listeners};
  const Flow sender{{inet::Address::parse("10.45.0.7").value_or(inet::Address{}), 5060}};
  const routing::Snapshot* snapshot;
  std::vector<Country::Call> calls;
};

Setting& setting_for(const benchmark::State& state, Kind kind) {
  static std::map<std::pair<int64_t, Kind>, Setting> settings;
  return settings.try_emplace({state.range(0), kind}, country_of(state), kind).first->second;
}

double cpu_seconds() {
  timespec used{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  return static_cast<double>(used.tv_sec) + static_cast<double>(used.tv_nsec) * 1e-9;
}

// Only the role's own step is timed. The messages are parsed in batches in between, as a burst would be.
void decide(benchmark::State& state, Kind kind) {
  constexpr size_t batch = 32;
  Setting& setting = setting_for(state, kind);
  proxy::LocalNode node{setting.listeners, proxy::Tokens({}), 0, setting.snapshot};
  const engine::Dispatcher dispatcher(node, 1);  // it sets the listeners' sides
  const config::Tables sizes{2, 1, 2, 2};
  proxy::Sender sender(node, setting, setting.counters);
  const auto stateful = std::make_unique<failover::StatefulProxy>(node, sender, setting, setting.counters,
                                                                  sizes, std::span<char>(), 0);
  const auto role = kind == Kind::pcscf
                        ? std::unique_ptr<role::Role>(std::make_unique<pcscf::Pcscf>(
                              node, setting, setting.counters, *stateful, sizes, config::PolicyControl{}))
                        : std::make_unique<ecscf::Ecscf>(node, setting, setting.counters, *stateful, sizes);
  std::vector<sip::Message> messages(batch);
  std::vector<proxy::Incoming> requests;
  for (size_t first = 0; state.KeepRunningBatch(batch); first = (first + batch) % Setting::size) {
    requests.clear();
    for (sip::Message& message : messages) {
      message.parse(setting.calls[first + requests.size()].invite);
      for (size_t at = 0; at < message.body().size(); at += 64) __builtin_prefetch(&message.body()[at]);
      read_envelope(
          message,
          requests.emplace_back(proxy::Incoming{message, {}, setting.sender, node.side(setting.sender)})
              .envelope);
    }
    const double cpu_before = cpu_seconds();
    const auto started = std::chrono::steady_clock::now();
    for (size_t i = 0; i < batch; ++i) {
      role::Decision decision;
      role->decide(requests[i], {.request_uri = messages[i].request_uri()}, decision);
      if (decision.forwarding.route == nullptr || (i == 0 && !setting.is_right(decision, first)))
        state.SkipWithError("the wrong area");
    }
    // Take the lesser of wall time and CPU time. Reading the CPU clock is slow, so it is the lesser only if
    // another process had the core meanwhile.
    const std::chrono::duration<double> elapsed = std::chrono::steady_clock::now() - started;
    state.SetIterationTime(std::min(elapsed.count(), cpu_seconds() - cpu_before));
  }
}

// Parse, decide, save the dialog, and write, without a transaction.
void pass_on(benchmark::State& state, Kind kind) {
  Setting& setting = setting_for(state, kind);
  const auto engine = std::make_unique<engine::Engine>(
      engine::Settings{
          .listeners = setting.listeners, .tables = {2, 1, 2, Setting::size}, .keeps_state = false},
      setting, setting.counters);
  engine->use(setting.snapshot);
  for (size_t next = 0; state.KeepRunning(); next = (next + 1) % Setting::size) {
    role::Decision decision;
    engine->receive(setting.calls[next].invite, setting.sender, {}, decision);
    if (!setting.is_right(decision, next)) state.SkipWithError("the wrong area");
  }
}

// For the suite to push to a running node.
void country_file(benchmark::State& state) {
  const char* path = std::getenv("SOS_COUNTRY_FILE");
  while (state.KeepRunning()) {
    if (path == nullptr || !system::replace_file(path, country_of(state).routing()))
      state.SkipWithError("set $SOS_COUNTRY_FILE");
  }
}

// NOLINTBEGIN(readability-identifier-naming): the macros' own names
BENCHMARK_CAPTURE(decide, pcscf, Kind::pcscf)->UseManualTime()->Arg(60)->Arg(6000);
BENCHMARK_CAPTURE(decide, cell, Kind::by_cell)->UseManualTime()->Arg(60)->Arg(6000);
BENCHMARK_CAPTURE(decide, pidf_lo, Kind::by_pidf_lo)->UseManualTime()->Arg(60)->Arg(6000);
BENCHMARK_CAPTURE(pass_on, pcscf, Kind::pcscf)->Arg(60)->Arg(6000);
BENCHMARK_CAPTURE(pass_on, cell, Kind::by_cell)->Arg(60)->Arg(6000);
BENCHMARK_CAPTURE(pass_on, pidf_lo, Kind::by_pidf_lo)->Arg(60)->Arg(6000);
BENCHMARK(country_file)->Arg(60)->Arg(6000)->Iterations(1);
// NOLINTEND(readability-identifier-naming)

}  // namespace
}  // namespace sos::bench
