// The phones and the core of a load test. They speak SIP, check what comes back, and know nothing of I/O.
// A phone never repeats a request, so each loss shows.
#pragma once

#include <chrono>
#include <functional>
#include <vector>

#include "parsers/inet/address.h"
#include "parsers/json/value.h"
#include "parsers/sip/message.h"

namespace sos::bench {

using Clock = std::chrono::steady_clock;

class Actors {
 public:
  using Send = std::function<void(std::string_view bytes)>;

  // Phones take their addresses from `phones`, an IPv4 prefix.
  Actors(const inet::Prefix& phones, inet::Transport transport, size_t calls, size_t phone_count = 0);

  // The phone of a call, or of a REGISTER.
  inet::Address phone(uint64_t number) const;
  // Its place in the population.
  size_t index_of(const inet::Address& phone) const;
  // The message that these two return is valid until the next call of any function. Latency counts from
  // `intended`, so that a delayed generator does not hide the wait.
  std::string_view invite(Clock::time_point intended);
  std::string_view registration() { return registration(registers_sent_++, ""); }
  // These two take whole lines for `headers`. Neither counts toward the results.
  std::string_view registration(uint64_t number, std::string_view headers);
  std::string_view answer(std::string_view request, std::string_view status, std::string_view headers);

  // `reply` sends back on the flow that the message came on. Returns true if a call has ended.
  bool at_phone(std::string_view bytes, const Send& reply);
  void at_core(std::string_view bytes, Clock::time_point now, const Send& reply);

  size_t started() const { return started_; }
  size_t ended() const { return completed_ + refused_; }
  uint64_t registers_sent() const { return registers_sent_; }
  uint64_t registers_settled() const { return registers_forwarded_ + registers_refused_; }
  json::Value results() const;

  bool answers_registers = false;
  bool expects_edits = true;  // false if the peer passes frames on untouched
  const size_t population;    // if there is one, all phones are among the first this many addresses

 private:
  struct Call {
    Clock::time_point intended;
    Clock::duration delay = Clock::duration::max();  // until its INVITE reached the core
    bool answered = false;
    bool ended = false;
  };

  Call* call_of(const sip::Message& message);
  void write_via(uint64_t number, std::string_view kind);
  std::string_view response(std::string_view status, std::string_view body = "",
                            std::string_view headers = "");
  std::string_view in_dialog(size_t number, std::string_view method, std::string_view cseq);

  inet::Prefix phones_;
  std::string_view protocol_;
  uint64_t run_;  // keeps this run's transactions apart from those of the last
  std::vector<Call> calls_;
  size_t started_ = 0, completed_ = 0, refused_ = 0, wrong_ = 0;
  uint64_t registers_sent_ = 0, registers_forwarded_ = 0, registers_refused_ = 0;
  sip::Message message_;
  sip::MessageBuffer out_;
};

}  // namespace sos::bench
