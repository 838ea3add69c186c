#include "dataplane/engine/validation.h"

namespace sos::engine {
namespace {

using sip::Fault;
using sip::HeaderId;

// At most. We must be able to read the request again once it has them.
constexpr size_t lines_we_add = 24;

// The cause is the reason phrase (RFC 3261 21.4.1).
void malformed(uint16_t status, const char* cause, role::Decision& decision) {
  decision.refuse(status, cause, status == 513 ? Counter::rejected_too_large : Counter::rejected_malformed,
                  cause);
  decision.verdict = role::Verdict::malformed;
}

void refuse_fault(Fault fault, role::Decision& decision) {
  switch (fault) {
    case Fault::head_cut_short: return malformed(400, "No Empty Line After The Headers", decision);
    case Fault::body_cut_short: return malformed(400, "Body Shorter Than Content-Length", decision);
    case Fault::content_length: return malformed(400, "Bad Content-Length", decision);
    case Fault::version: return malformed(505, "Version Not Supported", decision);
    case Fault::too_many_lines: return malformed(513, "Too Many Headers", decision);
    case Fault::too_large: return malformed(513, "Message Too Large", decision);
    default: return malformed(400, "Bad Request-URI", decision);
  }
}

}  // namespace

bool is_forgivable(Fault fault, const Flow& flow) {
  return !flow.is_stream() && (sip::is_incomplete(fault) || fault == Fault::content_length);
}

void validate(const proxy::Incoming& request, const proxy::RouteSet& routes, Fault fault,
              role::Decision& decision) {
  const proxy::Marks marks = decision.forwarding.own.marks;
  const sip::Message& message = request.message;
  if (marks.new_call && !decision.forwards()) return;  // the role has answered it already
  if (message.line_count() > sip::max_lines - lines_we_add) fault = Fault::too_many_lines;
  if (fault != Fault::none && !(marks.emergency && is_forgivable(fault, request.flow))) {
    if (marks.new_call) return decision.give_up("the request is too broken or too large to pass on");
    return refuse_fault(fault, decision);
  }
  if (!decision.forwards()) return;
  if (sip::max_forwards(message) == 0U) {
    return decision.refuse(483, "Too Many Hops", Counter::rejected_too_many_hops, "Max-Forwards is 0");
  }
  if (marks.new_call) return;  // routing needs nothing more
  if (routes.too_long) return malformed(513, "Too Many Routes", decision);
  if (!sip::can_be_request_uri(routes.request_uri)) return malformed(400, "Bad Request-URI", decision);
  if (marks.emergency) return;
  if (message.first(HeaderId::from).empty()) return malformed(400, "Missing From", decision);
  if (message.first(HeaderId::to).empty()) malformed(400, "Missing To", decision);
}

// The delay varies, so that the phones of a storm do not all come back together.
void refuse_for_overload(const proxy::Incoming& request, role::Decision& decision) {
  if (decision.verdict != role::Verdict::ordinary || !decision.forwards() ||
      decision.forwarding.own.marks.emergency || request.is_ack_or_cancel())
    return;
  decision.refuse(503, "Service Unavailable", Counter::rejected_overload, "the worker is overloaded");
  decision.reply.headers = decision.scratch.make(
      [&](auto& out) { (out << "Retry-After: ").number(5 + request.transaction % 31) << "\r\n"; });
}

void refuse_envelope(sip::EnvelopeFault fault, role::Decision& decision) {
  if (decision.forwarding.own.marks.new_call && decision.forwards())
    return decision.give_up("its Call-ID or CSeq is missing or broken, so no member would take it");
  if (decision.forwarding.own.marks.new_call) return;  // the role has answered it already
  if (fault == sip::EnvelopeFault::call_id) return malformed(400, "Missing Call-ID", decision);
  malformed(400, fault == sip::EnvelopeFault::cseq ? "Bad CSeq" : "CSeq Method Does Not Match", decision);
}

}  // namespace sos::engine
