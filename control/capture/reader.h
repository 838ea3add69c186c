// Finds the SIP messages in a pcap or pcapng file, or in sngrep's text.
#pragma once

#include <functional>
#include <map>

#include "parsers/inet/address.h"
#include "system/files.h"

namespace sos::capture {

struct Message {
  uint64_t frame = 0;  // the frame that completed the message, numbered as in Wireshark
  int64_t at_us = 0;
  inet::Endpoint source, destination;
  inet::Transport transport = inet::Transport::udp;
  std::string_view bytes;
};

struct Summary {
  uint64_t frames = 0;
  std::map<std::string, uint64_t> skipped;  // by reason
  std::string read_error;                   // why the file ended early, if it did
};

// Calls `on_message` for each SIP message. Reads Ethernet, Linux cooked and raw IP captures, with VLANs,
// GTP-U, fragments, TCP and unencrypted ESP. SIP is recognised by its start line, on any port. `progress`
// gets the fraction of the file that has been read, from 0 to 1.
system::Result<Summary> read_capture(const std::string& path,
                                     const std::function<void(const Message&)>& on_message,
                                     const std::function<void(double)>& progress);

}  // namespace sos::capture
