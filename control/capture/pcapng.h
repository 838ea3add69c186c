// Writes traced messages as pcapng, which libpcap can only read.
#pragma once

#include "dataplane/packets/traced_message.h"

namespace sos::capture {

// The section header and interface description that start a file.
std::string pcapng_header();
// Writes the message as one UDP datagram in one Ethernet frame, whatever its real transport was. If that was
// TCP or TLS, a packet comment says so.
std::string pcapng_packet(const packets::TracedMessage& message);

}  // namespace sos::capture
