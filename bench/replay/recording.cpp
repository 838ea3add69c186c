#include "bench/replay/recording.h"

#include <charconv>
#include <cstring>
#include <fstream>

#include "dataplane/packets/frame_writer.h"

namespace sos::bench {
namespace {

using Side = Recording::Side;

// The port at which each of a call's frames arrives.
constexpr std::array sides{Side::access, Side::core,   Side::core, Side::core,
                           Side::access, Side::access, Side::core};

inet::Endpoint at_port_5060(const char* address) { return inet::Endpoint::parse(address, 5060).value(); }

std::string frame_of(const inet::Endpoint& source, const inet::Endpoint& destination,
                     std::string_view message) {
  const packets::Link link;
  std::string frame(packets::ethernet_header_size + link.mtu, '\0');
  frame.resize(packets::FrameWriter(link, packets::UdpDatagram{source, destination, message}, 0)
                   .write(0, frame.data()));
  frame.shrink_to_fit();
  return frame;
}

// Actors put the call's number into the second eight hexadecimal digits of its Call-ID.
size_t call_number_in(std::string_view message) {
  constexpr std::string_view name = "\nCall-ID: ";
  const auto* found =
      static_cast<const char*>(memmem(message.data(), message.size(), name.data(), name.size()));
  size_t number = SIZE_MAX;
  if (found != nullptr && found + name.size() + 16 <= message.end())
    std::from_chars(found + name.size() + 8, found + name.size() + 16, number, 16);
  return number;
}

}  // namespace

Recording::Recording(std::string path, size_t calls, Offer offer)
    : path_(std::move(path)),
      offer_(std::move(offer)),
      calls_(calls),
      actors_(inet::Prefix::parse("10.128.0.0/9").value(), inet::Transport::udp, calls) {
  std::ifstream file(path_, std::ios::binary);
  is_replay_ = file.is_open();
  for (size_t index = 0; is_replay_ && index < calls * frames_of_a_call; ++index) {
    uint16_t size = 0;
    file.read(reinterpret_cast<char*>(&size), sizeof size);
    std::string& frame = calls_[index / frames_of_a_call].frames.at(index % frames_of_a_call);
    frame.resize(size);
    if (!file.read(frame.data(), size)) throw std::runtime_error(path_ + " has too few calls");
  }
}

void Recording::save() const {
  if (is_replay_) return;
  std::ofstream file(path_, std::ios::binary);
  for (const Call& call : calls_) {
    for (const std::string& frame : call.frames) {
      const auto size = static_cast<uint16_t>(frame.size());
      file.write(reinterpret_cast<const char*>(&size), sizeof size).write(frame.data(), size);
    }
  }
}

void Recording::choose_queues(ChooseQueue choose, bool as_invite) {
  choose_queue_ = std::move(choose);
  if (!is_replay_) return;
  for (Call& call : calls_) {
    for (size_t index = 0; index < frames_of_a_call; ++index)
      call.queues.at(index) = choose_queue_(sides.at(index), call.frames.at(index));
    if (as_invite) call.queues.fill(uint16_t{call.queues[0]});
  }
}

void Recording::offer(Call& call, size_t index) {
  const std::string& frame = call.frames.at(index);
  offer_(sides.at(index), is_replay_ ? call.queues.at(index) : choose_queue_(sides.at(index), frame), frame);
}

void Recording::start_call() {
  std::unique_lock lock(recording_, std::defer_lock);
  if (!is_replay_) lock.lock();
  const size_t number = started_++;
  if (number >= calls_.size()) return;
  Call& call = calls_[number];
  if (!is_replay_)
    call.frames[0] = frame_of({actors_.phone(number), 5060}, at_port_5060("10.45.0.1"), actors_.invite({}));
  call.offered = 1;
  offer(call, 0);
}

void Recording::on_sent(Side side, std::string_view frame) {
  struct Step {
    Side side;
    std::string_view start;  // of the router's message
    size_t first, end;       // the frames that answer it
  };
  constexpr std::array steps{Step{Side::core, "INVITE ", 1, 4}, Step{Side::access, "SIP/2.0 200", 4, 6},
                             Step{Side::core, "BYE ", 6, 7}, Step{Side::access, "SIP/2.0 200", 7, 8}};
  constexpr size_t headers = packets::ethernet_header_size + 20 + packets::udp_header_size;
  const std::string_view message = frame.substr(std::min(headers, frame.size()));
  for (const Step& step : steps) {
    if (step.side != side || !message.starts_with(step.start)) continue;
    const size_t number = call_number_in(message);
    size_t expected = step.first;  // a retransmission finds its step taken already
    if (number >= calls_.size() || !calls_[number].offered.compare_exchange_strong(expected, step.end))
      continue;
    if (step.first == frames_of_a_call) return ++ended_, start_call();
    if (!is_replay_) record(calls_[number], step.first, side, message);
    for (size_t index = step.first; index < step.end; ++index) offer(calls_[number], index);
    return;
  }
}

void Recording::record(Call& call, size_t first, Side side, std::string_view message) {
  const std::lock_guard lock(recording_);
  const inet::Endpoint phone{actors_.phone(static_cast<size_t>(&call - calls_.data())), 5060};
  const auto keep = [&](std::string_view reply) {
    call.frames.at(first++) = side == Side::core
                                  ? frame_of(at_port_5060("10.60.0.11"), at_port_5060("10.60.0.1"), reply)
                                  : frame_of(phone, at_port_5060("10.45.0.1"), reply);
  };
  if (side == Side::core) return actors_.at_core(message, {}, keep);
  actors_.at_phone(message, keep);
}

}  // namespace sos::bench
