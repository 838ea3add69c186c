// Other SIP parsers, each in a file of its own because their headers clash. Each function parses a message,
// frees it, and returns the CSeq number that it found, or 0.
#pragma once

#include <string_view>

namespace sos::bench {

unsigned parse_with_sofia(std::string_view message);
unsigned parse_with_osip(std::string_view message);
unsigned parse_with_libre(std::string_view message);

}  // namespace sos::bench
