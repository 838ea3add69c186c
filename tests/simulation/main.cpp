// Runs the simulator. tests/simulation/run builds it, and has the usage.
#include <fmt/core.h>

#include <iostream>
#include <vector>

#include "parsers/text/ascii.h"
#include "tests/simulation/simulation.h"

int main(int argc, char** argv) {
  using namespace sos::simulation;
  const std::vector<std::string_view> words(argv + 1, argv + argc);
  const bool tracing = words.size() == 2 && words[0] == "--trace";
  const auto seeds = tracing ? 1 : sos::text::to_number(words.empty() ? "" : words[0], UINT32_MAX);
  const auto first = words.size() < 2 ? 1 : sos::text::to_number(words[1], UINT32_MAX);
  if (!seeds || !first || words.size() > 2) {
    std::cerr << "Usage: simulate SEEDS [FIRST]  or  simulate --trace SEED\n";
    return 2;
  }

  Tally tally;
  size_t failures = 0;
  for (uint64_t seed = *first; seed < uint64_t{*first} + *seeds; ++seed) {
    const std::string fault = simulate(seed, tally, tracing ? &std::cout : nullptr);
    if (fault.empty()) continue;
    std::cout << fault << std::endl;
    ++failures;
  }
  fmt::print("{}{} seeds failed\n", tally.describe(), failures);
  return failures == 0 ? 0 : 1;
}
