// One TCP or TLS connection: it frames what comes in, and queues what goes out. It never blocks.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "dataplane/base/counters.h"
#include "dataplane/base/flow.h"
#include "dataplane/base/time_point.h"
#include "dataplane/services/streams/send_queue.h"
#include "parsers/sip/framer.h"
#include "system/descriptor.h"

struct bufferevent;
struct event_base;
struct ssl_st;

namespace sos::streams {

class Connection {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;
    // False if there is no room now: the connection then stops reading until resume().
    virtual bool on_message(Connection& connection, std::string_view bytes, const sip::Message& parsed) = 0;
    virtual void on_established(Connection& connection) = 0;
    // Bytes came or went, so deadline() may have changed.
    virtual void on_activity(Connection& connection) = 0;
    // The owner must destroy the connection. `cause` is empty for an orderly close.
    virtual void on_closed(Connection& connection, const std::string& cause) = 0;
  };
  // What all connections of one thread use.
  struct Shared {
    Owner& owner;
    event_base* loop;
    Counters& counters;
    Duration message_timeout;
    sip::Message parser;
    // The latest messages that were given to send(), all for one connection.
    Connection* gathering = nullptr;
    std::string gathered;

    // Call this after the last send() of an event.
    void write_gathered() {
      if (gathering != nullptr) std::exchange(gathering, nullptr)->write(gathered);
      gathered.clear();
    }
  };

  // Takes `socket`, and `tls` unless it is null. An `outgoing` socket is still connecting.
  Connection(Shared& shared, const Flow& flow, Side side, system::Descriptor socket, ssl_st* tls,
             bool outgoing);
  ~Connection();
  bool is_usable() const { return events_ != nullptr; }

  // Returns false, and drops the message, if more than `backlog` bytes of the same urgency would be waiting.
  bool send(std::string_view message, bool urgent, size_t backlog);
  void resume();
  // For all that it sends from now on, which includes what the kernel has yet to send or to repeat.
  void set_dscp(uint8_t dscp);

  const Flow& flow() const { return flow_; }
  bool is_outgoing() const { return outgoing_; }
  bool is_established() const { return established_; }
  size_t unsent() const { return queue_.size(); }
  // The time by which the handshake, or a partly received message, must be complete. It is `never` between
  // messages.
  TimePoint deadline() const { return deadline_; }
  // Call this at the deadline. Returns true if the connection must be closed now.
  bool expire();
  // Call this before destroying it. Calls `take` for each message that arrived but that the owner has not
  // accepted, and lastly for a request that was cut short.
  using TakeUnread = std::function<void(std::string_view bytes, const sip::Message& parsed, bool complete)>;
  void take_unread(const TakeUnread& take);

 private:
  void read();
  void acknowledge_now();
  sip::Frame next_frame(std::string_view bytes);
  bool is_last(const sip::Frame& frame) const;
  bool is_incomplete_request(std::string_view bytes);
  void give_up_framing();
  void write(std::string_view bytes);
  void flush();
  void on_event(short what);

  Shared& shared_;
  Flow flow_;
  bufferevent* events_ = nullptr;
  sip::Framer framer_;
  SendQueue queue_;
  TimePoint deadline_ = never;
  int dscp_ = -1;  // until set_dscp(), it has that of the socket that it came from
  bool outgoing_;
  bool established_;
  bool has_sent_ = false;
  bool is_trunk_;  // it is in the core, and so carries the calls of many phones
  // While closing, the connection discards its input, and stays open briefly so that our response gets out.
  bool closing_ = false;
};

}  // namespace sos::streams
