// A TCP or TLS byte stream: wherever it is cut into segments, the framer must find the same frames.
#include "control/capture/tcp_stream.h"
#include "parsers/sip/framer.h"
#include "tests/fuzz/target.h"

namespace sos::fuzz {
namespace {

using Kind = sip::Frame::Kind;

// The messages and the pings, and last the error that would close the connection.
Texts frames_in(std::string_view stream, size_t segment) {
  static sip::Message message;
  sip::Framer framer;
  Texts found;
  size_t start = 0;
  for (size_t arrived = 0; arrived < stream.size();) {
    arrived = std::min(stream.size(), arrived + segment);
    while (start < arrived) {
      const Exact buffered(stream.substr(start, arrived - start));
      const sip::Frame frame = framer.next(buffered.view(), message);
      if (frame.kind == Kind::incomplete) break;
      if (frame.is_last) return found.push_back("error"), found;
      require(frame.size > 0 && frame.size <= buffered.view().size(), "a frame takes bytes that are there");
      if (frame.kind == Kind::too_large) found.emplace_back("too large");
      if (frame.kind == Kind::ping) found.emplace_back("ping");
      if (frame.kind == Kind::message) found.emplace_back(stream.substr(start, frame.size));
      start += frame.size;
    }
  }
  return found;
}

// As `sosctl replay` reads a capture: each pair of segments swapped, across the wrap of the sequence numbers.
void read_as_captured(std::string_view stream, size_t segment) {
  const auto on_message = [&](std::string_view message) {
    require(message.size() <= stream.size(), "a captured message is no longer than its stream");
  };
  capture::TcpStream captured;
  constexpr uint32_t first = UINT32_MAX - 100;
  captured.restart(first, on_message);
  for (size_t number = 0; number <= stream.size() / segment + 1; ++number) {
    const size_t at = (number ^ 1) * segment;
    if (at < stream.size())
      captured.add(first + static_cast<uint32_t>(at), stream.substr(at, segment), on_message);
  }
  captured.finish(on_message);
}

// The first byte is the size of a segment.
void run_streams(std::string_view input) {
  if (input.empty()) return;
  const size_t segment = size_t{1} + static_cast<uint8_t>(input[0]);
  const std::string_view stream = input.substr(1);
  require(frames_in(stream, segment) == frames_in(stream, stream.size()),
          "segments do not change the frames");
  read_as_captured(stream, segment);
}

Texts stream_seeds() {
  Texts seeds;
  for (const std::string& message : sip_samples())
    seeds.push_back(static_cast<char>(seeds.size() * 9) + message + "\r\n\r\n\r\n" + test::Request{}.text());
  return seeds;
}

}  // namespace

const Target streams{"streams", run_streams, stream_seeds};

}  // namespace sos::fuzz
