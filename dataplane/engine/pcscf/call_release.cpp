#include "dataplane/engine/pcscf/call_release.h"

#include "dataplane/engine/pcscf/in_dialog.h"
#include "parsers/sip/name_address.h"

namespace sos::pcscf {

void CallRelease::release(const Session& session, TimePoint now) {
  Call* call = calls_.of_invite(session.call, session.home, session.transaction);
  const SessionTexts texts = session.texts();
  if (call == nullptr || call->phase != Call::Phase::answered ||
      call->phone.remote.address != session.phone || texts.call_id.empty() || texts.phone_party.empty() ||
      texts.far_party.empty())
    return;

  role::Decision to_far_end;
  to_far_end.forwarding.request_uri = sip::uri_text_of(texts.far_party);
  const Legs legs = call->legs();
  follow_known_call(*call, legs.main(), node_, to_far_end);
  send_bye(session, to_far_end.forwarding, false, now);

  const std::string_view contact =
      texts.phone_contact.empty() ? sip::uri_text_of(texts.phone_party) : texts.phone_contact;
  const uint16_t port = call->phone.is_protected() ? call->phone.remote.port : sip::read_uri(contact).port;
  failover::Forwarding to_phone{
      .request_uri = contact,
      .hop = call->phone,
      .reconnect_port = port != 0 ? port : inet::default_port(call->phone.transport)};
  send_bye(session, to_phone, true, now);

  if (call->phone.is_protected()) associations_.on_call_ended(call->phone, call->call, now);
  calls_.end(*call, now);
  counters_.add(Counter::policy_calls_released);
}

void CallRelease::send_bye(const Session& session, failover::Forwarding& forwarding, bool to_phone,
                           TimePoint now) {
  const SessionTexts texts = session.texts();
  if (!sip::can_be_request_uri(forwarding.request_uri)) forwarding.request_uri = "sip:unknown@invalid";
  forwarding.own.marks = {.emergency = true, .own = true};
  text::Buffer<2048> rest;
  rest << "Max-Forwards: 70\r\nFrom: " << (to_phone ? texts.far_party : texts.phone_party)
       << "\r\nTo: " << (to_phone ? texts.phone_party : texts.far_party) << "\r\nCall-ID: " << texts.call_id
       << "\r\nCSeq: ";
  rest.number(uint64_t{to_phone ? session.far_cseq : session.phone_cseq} + 1)
      << " BYE\r\nReason: SIP;cause=503;text=\"The network has ended the bearer\"\r\nContent-Length: "
         "0\r\n\r\n";
  if (!stateful_.originate("BYE", forwarding, rest.view(), session.call, session.id().affinity, user_, now))
    counters_.add(Counter::transactions_refused);
}

}  // namespace sos::pcscf
