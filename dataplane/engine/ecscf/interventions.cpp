#include "dataplane/engine/ecscf/interventions.h"

#include "dataplane/engine/ecscf/headers.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {

Dialog* Interventions::confirmed_dialog(uint64_t call, Result& result) const {
  const auto in_phase = [&](Dialog::Phase phase) {
    return dialogs_.find(call, [&](const Dialog& dialog) { return dialog.phase == phase; });
  };
  result = in_phase(Dialog::Phase::early) != nullptr ? Result::not_answered : Result::no_such_call;
  return in_phase(Dialog::Phase::confirmed);
}

bool Interventions::send(Dialog& dialog, Toward toward, std::string_view method, std::string_view headers,
                         std::string_view body, TimePoint now) {
  const DialogTexts texts = dialog.texts();
  const bool to_caller = toward == Toward::caller;
  const std::string_view from = to_caller ? texts.callee : texts.caller;
  const std::string_view to = to_caller ? texts.caller : texts.callee;
  // After a restart the saved CSeq numbers may be a little behind, so some are skipped.
  const uint32_t step = dialog.restored ? 16 : 1;
  const uint32_t cseq = to_caller ? dialog.callee_cseq.take(step) : dialog.caller_cseq += step;

  failover::Forwarding forwarding{.request_uri = "sip:unknown@invalid",
                                  .hop = to_caller ? dialog.caller_hop : dialog.callee_hop};
  for (const std::string_view uri :
       {sip::uri_text_of(to), to_caller ? texts.caller_contact : texts.callee_contact}) {
    if (sip::can_be_request_uri(uri)) forwarding.request_uri = uri;
  }
  role::add_routes(to_caller ? texts.caller_routes : texts.callee_routes, forwarding.hop_routes);
  forwarding.own.marks = {.emergency = true, .own = true};

  Scratch scratch;
  const std::string_view rest = scratch.make([&](auto& out) {
    out << "Max-Forwards: 70\r\nFrom: " << from << "\r\nTo: " << to << "\r\nCall-ID: " << texts.call_id;
    (out << "\r\nCSeq: ").number(cseq) << ' ' << method << "\r\n";
    if (!texts.charging_vector.empty() && (to_caller || !dialog.callee_is_psap))
      out << "P-Charging-Vector: " << texts.charging_vector << "\r\n";
    (out << headers << "Content-Length: ").number(body.size()) << "\r\n\r\n" << body;
  });
  return !rest.empty() && stateful_.originate(method, forwarding, rest, dialog.call, dialog.call, user_, now);
}

Interventions::Result Interventions::release(uint64_t call, TimePoint now) {
  Result result{};
  Dialog* dialog = confirmed_dialog(call, result);
  if (dialog == nullptr) return result;
  for (const Toward toward : {Toward::caller, Toward::callee}) {
    if (!send(*dialog, toward, "BYE", "Reason: SIP;cause=480;text=\"Released by the operator\"\r\n", "", now))
      return Result::no_room;
  }
  dialog->bye = 0;
  dialogs_.end(*dialog, now);
  counters_.add(Counter::calls_released);
  return Result::done;
}

Interventions::Result Interventions::prepare_to_locate(uint64_t call) {
  Result result{};
  Dialog* dialog = confirmed_dialog(call, result);
  if (dialog == nullptr) return result;
  if (!dialog->phone_tells_location) return Result::not_offered;
  dialog->number_reserved = true;
  dialogs_.on_changed(*dialog, dialog->expires);
  return Result::done;
}

// 5.11.5; RFC 6086
Interventions::Result Interventions::locate(uint64_t call, TimePoint now) {
  Result result{};
  Dialog* dialog = confirmed_dialog(call, result);
  if (dialog == nullptr) return result;
  if (!dialog->phone_tells_location) return Result::not_offered;

  text::Buffer<256> headers;
  headers << "Info-Package: " << location_package << "\r\nContent-Type: " << location_request_type
          << "\r\nContent-Disposition: Info-Package\r\n";
  constexpr std::string_view body =
      "<?xml version=\"1.0\" "
      "encoding=\"UTF-8\"?>\r\n<requestForLocationInformation><oneShot/></requestForLocationInformation>\r\n";
  const bool sent = send(*dialog, Toward::caller, "INFO", headers.view(), body, now);
  dialog->number_reserved = false;
  dialog->location_requested = sent;
  dialogs_.on_changed(*dialog, dialog->expires);
  return sent ? Result::done : Result::no_room;
}

}  // namespace sos::ecscf
