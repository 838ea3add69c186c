// Every message that passes between the dataplane's threads, and which channel carries which.
//
// A message is a small struct. Bytes of variable size, such as a SIP message, follow it as its payload.
// `urgent` lets a message overtake the ordinary ones in its channel; it is constant where that never varies.
#pragma once

#include <cstdint>

#include "dataplane/base/channels/channel.h"
#include "dataplane/base/channels/ring.h"
#include "dataplane/base/flow.h"
#include "dataplane/base/time_point.h"
#include "dataplane/engine/output/sink.h"
#include "dataplane/services/service_channels.h"
#include "parsers/inet/address.h"

namespace sos::services {

// ---- Between the workers and the kernel thread ----

// The payload is an Ethernet frame without a VLAN tag. The kernel thread writes it to the port's mirror
// interface; a worker transmits it on the port, with the VLAN priority that `urgent` chooses.
struct Frame {
  uint16_t port = 0;  // an index into node.ports
  bool urgent = false;
};

// Asks the kernel to send the payload as a UDP datagram, and to resolve its next hop.
struct SendUdp {
  Flow flow;
  bool urgent = false;
};

// The same for an ESP packet.
struct SendEsp {
  inet::Address destination;
  uint8_t listener = 0;
  bool urgent = false;
};

// The payload is an IP packet with a TCP segment that the kernel sent from one of the listener's
// IPsec-protected ports. The phone's worker wraps it in ESP.
struct ProtectedSegment {
  uint8_t listener = 0;
  bool urgent = false;
};

// Requests on `flow` will not arrive: there is no route, an ICMP error came, or the connection failed. From a
// worker, the kernel thread passes it on to all of them.
struct Unreachable {
  Flow flow;
  bool urgent = false;
};

using KernelChannels = DuplexChannels<channels::Channel<Frame, SendUdp, SendEsp, Unreachable>,
                                      channels::Channel<Frame, ProtectedSegment, Unreachable>>;

// ---- Between the workers and the stream thread ----

// The payload is a SIP message to send over TCP or TLS.
struct SendOnStream {
  Flow flow;
  uint16_t reconnect_port = 0;  // where to connect if the flow's connection is gone; 0 for nowhere
  bool urgent = false;
};

struct CloseConnection {
  Flow flow;
  static constexpr bool urgent = false;
};

// The payload is a SIP message that arrived over TCP or TLS.
struct ReceivedOnStream {
  Flow flow;
  bool urgent = false;
};

// A TCP connection to a UDP member is open, and is to be probed. Nothing is lost if this message is.
struct MemberConnected {
  static constexpr bool urgent = false;
};

// A phone's TCP or TLS connection has ended. This comes after the messages that were received on it, and
// before those of a later connection with the same flow.
struct ConnectionClosed {
  Flow flow;
  static constexpr bool urgent = false;
};

using StreamChannels =
    DuplexChannels<channels::Channel<SendOnStream, CloseConnection>,
                   channels::Channel<ReceivedOnStream, Unreachable, ConnectionClosed, MemberConnected>>;

// ---- Between the workers and the LoST thread ----

// The payload is the server's name and the service URN, written by a tables::Packer, and then a PIDF-LO.
struct LostQuestion {
  uint64_t transaction = 0;
  uint16_t worker = 0;  // which is to get the answer
  static constexpr bool urgent = true;
};

// The payload lists the URIs to try, for Engine::on_lost_answer. It is empty if the lookup failed.
struct LostAnswer {
  uint64_t transaction = 0;
  static constexpr bool urgent = true;
};

using LostChannels = DuplexChannels<channels::Channel<LostQuestion>, channels::Channel<LostAnswer>>;

// ---- Between the workers and the policy thread ----

// The payload is an output::PolicyRequest, written by a tables::Packer.
struct PolicyQuestion {
  output::PolicyInterface interface = output::PolicyInterface::rx;
  static constexpr bool urgent = true;
};

// The payload is an output::PolicyEvent, likewise. With a ticket, it wants a PolicyReceipt.
struct PolicyNews {
  uint64_t ticket = 0;
  static constexpr bool urgent = true;
};

struct PolicyReceipt {
  uint64_t ticket = 0;
  bool is_known = false;  // the worker has the session
  static constexpr bool urgent = true;
};

using PolicyChannels =
    DuplexChannels<channels::Channel<PolicyQuestion, PolicyReceipt>, channels::Channel<PolicyNews>>;

// ---- From the workers to the housekeeping thread ----

// The payload is the key of a routing::NameQuery, for the DNS resolver.
struct ResolveName {
  static constexpr bool urgent = false;
};

using NameChannels = InboundChannels<channels::Channel<ResolveName>>;

// ---- From the workers to the recorder and the journal, which poll ----

// Call records take records::ReportChannels instead, which outlast the process.

// The payload is a copy of a SIP message that a trace or the HEP collector wants.
struct TracedSip {
  enum class Direction : uint8_t { received, sent };
  TimePoint at;
  Flow flow;
  Direction direction = Direction::received;
  bool emergency = false;
};

using TraceRing = channels::Ring<TracedSip>;

// ---- From one worker to another ----

// The payload is a SIP message whose phone or call belongs to the receiving worker.
struct HandedOverSip {
  Flow flow;
  bool urgent = false;
};

// The payload is an ESP packet whose keys the receiving worker has.
struct HandedOverEsp {
  inet::Address source;
  uint8_t listener = 0;
  bool urgent = false;
};

// An ICMP error has reported a smaller MTU on the path to `destination`.
struct PathMtu {
  inet::Address destination;
  uint16_t mtu = 0;
  static constexpr bool urgent = false;
};

// See output::Sink::tell_other_workers.
struct UnusableResponse {
  output::FailedAttempt failed;
  static constexpr bool urgent = true;
};

// See output::Sink::tell_worker.
struct ByeAccepted {
  output::AcceptedBye bye;
  static constexpr bool urgent = true;
};

// See output::Sink::tell_worker.
struct CallMoved {
  output::MovedCall call;
  static constexpr bool urgent = true;
};

// See output::Sink::tell_other_workers. Any phone behind a moved call's address causes one.
struct PhoneRegistered {
  output::RegisteredPhone phone;
  static constexpr bool urgent = false;
};

using WorkerChannel = channels::Channel<HandedOverSip, HandedOverEsp, Frame, Unreachable, PathMtu,
                                        UnusableResponse, ByeAccepted, CallMoved, PhoneRegistered>;
// The rings from the other workers together hold what a receive queue does, 2,048 frames of up to 2 KiB. So a
// worker that is preempted loses a message no sooner for its having come to another worker first.
constexpr size_t worker_ring_capacity(size_t workers) {
  return (size_t{1} << 20) * (workers <= 2 ? 4 : workers <= 4 ? 2 : 1);
}

}  // namespace sos::services
