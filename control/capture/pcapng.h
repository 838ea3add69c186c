// Writes traced messages as pcapng, which libpcap can only read.
#pragma once

#include "dataplane/services/records/trace.h"

namespace sos::capture {

// What a file starts with.
std::string pcapng_header();
// One UDP datagram in one Ethernet frame, whatever it took on the wire; a comment names TCP or TLS.
std::string pcapng_packet(const records::TracedMessage& message);

}  // namespace sos::capture
