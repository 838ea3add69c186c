// Reads the frames of a pcapng file. libpcap refuses one whose interfaces differ in link type or snapshot
// length, as those that mergecap or Wireshark makes often do.
#pragma once

#include <functional>
#include <istream>
#include <string_view>

#include "system/files.h"

namespace sos::capture {

constexpr std::string_view pcapng_magic = "\n\r\r\n";

// `link_type` is a LINKTYPE_ number.
using OnFrame = std::function<void(int link_type, std::string_view frame, int64_t at_us)>;

// Fails where the file is damaged or cut short, after the frames before that.
system::Result<> read_pcapng(std::istream& file, const OnFrame& on_frame);

}  // namespace sos::capture
