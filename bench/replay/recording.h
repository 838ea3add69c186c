// The frames that a router receives in a series of calls, and which of its own frames each one waits for.
//
// Responses hold the router's tokens, so a recording fits only a router that has the same token key.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "bench/load/actors.h"

namespace sos::bench {

class Recording {
 public:
  enum class Side : uint8_t { access, core };
  using ChooseQueue = std::function<uint16_t(Side side, std::string_view frame)>;
  // Gets a frame that the router is to receive now. The frame stays where it is.
  using Offer = std::function<void(Side side, uint16_t queue, const std::string& frame)>;

  // Replays the file at `path`. If there is none, this plays the calls with Actors, and save() makes the
  // file.
  Recording(std::string path, size_t calls, Offer offer);
  void save() const;

  // Call it before the first start_call(). A card picks a frame's queue at no cost to the workers, so a
  // replay does that here, for all its frames. With `as_invite`, all frames of a call go to its INVITE's
  // queue, as no card can arrange for one E-CSCF address.
  void choose_queues(ChooseQueue choose, bool as_invite);

  // Any thread may call these two. When a call ends, the next one starts.
  void start_call();
  void on_sent(Side side, std::string_view frame);
  size_t ended() const { return ended_; }

 private:
  // In the order INVITE; 100, 180, 200; ACK, BYE; 200.
  static constexpr size_t frames_of_a_call = 7;
  struct alignas(64) Call {
    std::atomic<size_t> offered{0};
    std::array<uint16_t, frames_of_a_call> queues{};
    std::array<std::string, frames_of_a_call> frames;
  };

  void offer(Call& call, size_t index);
  void record(Call& call, size_t first, Side side, std::string_view message);

  std::string path_;
  ChooseQueue choose_queue_;
  Offer offer_;
  std::vector<Call> calls_;
  bool is_replay_ = false;
  alignas(64) std::atomic<size_t> started_{0}, ended_{0};
  std::mutex recording_;
  Actors actors_;
};

}  // namespace sos::bench
