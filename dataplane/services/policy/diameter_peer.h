// Our TCP connection to one Diameter peer: the capability exchange, the watchdog (RFC 3539) and reconnection.
//
// This is not freeDiameter, for the reasons under "Diameter" in docs/policy-control.md.
#pragma once

#include <memory>

#include "dataplane/base/counters.h"
#include "dataplane/services/policy/rx_messages.h"

struct bufferevent;
struct event_base;

namespace sos::policy {

class DiameterPeer {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;
    // For any message but those that concern the connection. `avps` is absent if they cannot be read.
    virtual void on_message(DiameterPeer& peer, const diameter::Header& header,
                            const std::optional<diameter::Avps>& avps) = 0;
    // No answer will come for what was sent to the peer.
    virtual void on_closed(DiameterPeer& peer) = 0;
    // For a new request, as its hop-by-hop or end-to-end identifier.
    virtual uint32_t next_identifier() = 0;
  };

  DiameterPeer(event_base* base, const config::Rx& settings, const config::Rx::Peer& peer, Counters& counters,
               Owner& owner)
      : base_(base), settings_(settings), peer_(peer), counters_(counters), owner_(owner) {}

  // Returns false if the connection is not open, or the peer has stopped reading.
  bool send(const std::string& message);
  // A request has had no answer in time.
  void suspect(TimePoint now);
  void on_tick(TimePoint now);
  // Before the process ends.
  void disconnect();

  const std::string& host() const { return peer_.host; }
  bool is_open() const { return state_ == State::open; }
  const std::string& trouble() const { return trouble_; }  // empty while it answers

 private:
  enum class State : uint8_t { closed, connecting, exchanging, open, closing };
  struct Free {
    void operator()(bufferevent* connection) const;
  };

  void connect(TimePoint now);
  void on_connected();
  void on_readable();
  void on_message(std::string_view bytes);
  void send_request(std::string message);
  void close(const std::string& why);
  void set_trouble(const std::string& why);

  event_base* const base_;
  const config::Rx& settings_;
  const config::Rx::Peer& peer_;
  Counters& counters_;
  Owner& owner_;
  std::unique_ptr<bufferevent, Free> connection_;
  State state_ = State::closed;
  TimePoint deadline_;  // for the next step in this state
  bool awaits_watchdog_ = false;
  std::string trouble_ = "not connected yet";
};

}  // namespace sos::policy
