// How the calls ended, and how often a check failed at a known limit.
#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <string>

namespace sos::simulation {

enum class Ending : uint8_t {
  answered,
  redirected,  // by our 380, or an E-CSCF's 480
  refused,     // by a member, with a status that is relayed
  cancelled,
  vanished,  // the phone lost coverage
  lost,      // at one of the limits below
  count
};

// The only reasons for which a failed check does not fail its seed. tally.cpp says each in words.
enum class Limit : uint8_t {
  none,
  full_table,
  out_of_reach,
  outrun,
  unprobed_death,

  lost_ringing
};

struct Tally {
  uint64_t& operator[](Ending ending) { return endings[static_cast<size_t>(ending)]; }
  uint64_t calls() const;
  std::string describe() const;

  std::array<uint64_t, static_cast<size_t>(Ending::count)> endings{};
  uint64_t restarts = 0;
  uint64_t interrupted = 0;                                   // calls that were pending at one
  std::map<std::pair<Limit, std::string>, uint64_t> excused;  // with the name of the check
};

}  // namespace sos::simulation
