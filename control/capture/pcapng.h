// Writes traced messages as pcapng, which libpcap can only read.
#pragma once

#include "dataplane/packets/traced_message.h"

namespace sos::capture {

// What a file starts with.
std::string pcapng_header();
// One UDP datagram in one Ethernet frame, whatever it took on the wire; a comment names TCP or TLS.
std::string pcapng_packet(const packets::TracedMessage& message);

}  // namespace sos::capture
