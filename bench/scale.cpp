// What a message costs as the tables grow, and what an entry in them takes. Run it from the top folder.
#include <benchmark/benchmark.h>
#include <malloc.h>
#include <unistd.h>

#include <fstream>
#include <map>

#include "bench/call_script.h"

namespace sos::bench {
namespace {

// The argument is the number of calls in progress. There are a tenth as many patterns, and ten times as many
// registrations. Every size plays the same number of different calls, from phones spread over all of them.
void message_at_scale(benchmark::State& state) {
  const auto calls = static_cast<size_t>(state.range(0));
  static std::map<size_t, CallScript> scripts;
  const Scale scale{calls / 10, calls * 10, calls};
  CallScript& script = scripts.try_emplace(calls, static_cast<size_t>(state.range(1)), scale).first->second;
  const uint64_t before = script.count(Counter::emergency_answered);
  while (state.KeepRunningBatch(CallScript::messages_in_a_call)) script.play_call();
  const uint64_t played = script.count(Counter::emergency_answered) - before;
  if (played * CallScript::messages_in_a_call != static_cast<uint64_t>(state.iterations()) ||
      script.engine().registrations().size() != scale.registrations ||
      script.engine().transactions().size() < calls * 9 / 10) {
    state.SkipWithError("the tables are not as full as they should be");
  }
}

double resident_bytes() {
  malloc_trim(0);
  size_t pages = 0;
  std::ifstream("/proc/self/statm") >> pages >> pages;
  return static_cast<double>(pages) * getpagesize();
}

// Memory for each entry: the process's growth between two full tables, divided by the difference in their
// sizes.
void memory(benchmark::State& state, size_t Scale::*table) {
  const auto count = static_cast<size_t>(state.range(0));
  const auto filled = [&](size_t entries) {
    Scale scale{0, 0, 16};
    scale.*table = entries;
    const double before = resident_bytes();
    CallScript script(0, scale);
    for (size_t number = 0; number < scale.calls; ++number) script.make_call(number);
    if (script.engine().registrations().size() != scale.registrations ||
        script.engine().transactions().size() < scale.calls * 99 / 100)
      state.SkipWithError("the table is not full");
    return resident_bytes() - before;
  };
  while (state.KeepRunning())
    state.counters["bytes"] = (filled(2 * count) - filled(count)) / static_cast<double>(count);
}

// NOLINTBEGIN(readability-identifier-naming): the macros' own names
BENCHMARK_CAPTURE(memory, registration, &Scale::registrations)->Arg(100000)->Iterations(1);
BENCHMARK_CAPTURE(memory, call, &Scale::calls)->Arg(100000)->Iterations(1);
BENCHMARK(message_at_scale)->Name("scale")->Args({10000, 100000})->Args({100000, 100000});
BENCHMARK(message_at_scale)->Name("short-scale")->Args({100, 1000})->Args({1000, 1000});
// NOLINTEND(readability-identifier-naming)

}  // namespace
}  // namespace sos::bench
