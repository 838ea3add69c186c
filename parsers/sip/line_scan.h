// Finds the line ends of a message's head, 64 bytes at a time.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <vector>

namespace sos::sip {

constexpr size_t max_message_size = 65535;
constexpr size_t max_lines = 1024;  // the start line, the headers and their folded continuations

struct LineIndex {
  enum class End : uint8_t { empty_line, out_of_bytes, too_many_lines };

  size_t count = 0;  // the empty line is not counted
  size_t body = 0;   // where the body starts, if `end` is empty_line
  End end = End::out_of_bytes;
  bool irregular = false;                // the head is complete, and has a bare CR or LF
  std::array<uint16_t, max_lines> next;  // next[i] is just past the LF of line i
};

struct HeaderIndex;

// The two passes over a head, for one kind of CPU. `bytes` is at most max_message_size long.
struct Scanner {
  std::string_view name;
  void (*scan)(std::string_view bytes, LineIndex& lines);
  void (*index)(std::string_view bytes, LineIndex& lines, HeaderIndex& index);
};

// The scanners that this CPU can run, fastest first. The last one runs on every x86-64.
const std::vector<Scanner>& scanners();

}  // namespace sos::sip
