// Requests that an operator has us put into a dialog: BYE both ways, and the INFO that asks for the location.
#include "dataplane/engine/ecscf/ecscf.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {

Dialog* Ecscf::live_dialog(uint64_t call, Result& result) const {
  const auto in_phase = [&](Dialog::Phase phase) {
    return dialogs_.find(call, [&](const Dialog& dialog) { return dialog.phase == phase; });
  };
  result = in_phase(Dialog::Phase::early) != nullptr ? Result::not_answered : Result::no_such_call;
  return in_phase(Dialog::Phase::confirmed);
}

bool Ecscf::send_own(Dialog& dialog, Toward toward, std::string_view method, std::string_view headers,
                     std::string_view body, proxy::StatefulProxy& proxy, TimePoint now) {
  const DialogTexts texts = dialog.texts();
  const bool to_caller = toward == Toward::caller;
  const std::string_view from = to_caller ? texts.callee : texts.caller;
  const std::string_view to = to_caller ? texts.caller : texts.callee;
  const uint32_t step = dialog.restored ? 16 : 1;
  const uint32_t cseq = to_caller ? dialog.callee_cseq.take(step) : dialog.caller_cseq += step;

  proxy::Forwarding forwarding{.request_uri = "sip:unknown@invalid",
                               .hop = to_caller ? dialog.caller_hop : dialog.callee_hop};
  for (const std::string_view uri :
       {sip::uri_text_of(to), to_caller ? texts.caller_contact : texts.callee_contact}) {
    if (sip::has_scheme(uri) && text::all_of(uri, text::is_visible)) forwarding.request_uri = uri;
  }
  for (std::string_view rest = to_caller ? texts.caller_routes : texts.callee_routes; !rest.empty();)
    forwarding.hop_routes.push(sip::take_value(rest));
  forwarding.stamp.marks = {.emergency = true, .own = true};

  scratch_.clear();
  const std::string_view rest = scratch_.make([&](auto& out) {
    out << "Max-Forwards: 70\r\nFrom: " << from << "\r\nTo: " << to << "\r\nCall-ID: " << texts.call_id;
    (out << "\r\nCSeq: ").number(cseq) << ' ' << method << "\r\n";
    if (!texts.charging_vector.empty() && (to_caller || !dialog.callee_is_psap))
      out << "P-Charging-Vector: " << texts.charging_vector << "\r\n";
    (out << headers << "Content-Length: ").number(body.size()) << "\r\n\r\n" << body;
  });
  return !rest.empty() && proxy.originate(method, forwarding, rest, dialog.call, now);
}

Ecscf::Result Ecscf::release(uint64_t call, proxy::StatefulProxy& proxy, TimePoint now) {
  Result result{};
  Dialog* dialog = live_dialog(call, result);
  if (dialog == nullptr) return result;
  for (const Toward toward : {Toward::caller, Toward::callee}) {
    if (!send_own(*dialog, toward, "BYE", "Reason: SIP;cause=480;text=\"Released by the operator\"\r\n", "",
                  proxy, now))
      return Result::no_room;
  }
  dialog->phase = Dialog::Phase::ended;
  dialogs_.settle(*dialog, now + proxy::transaction_timeout);
  context_.counters.add(Counter::calls_released);
  return Result::done;
}

Ecscf::Result Ecscf::prepare_to_locate(uint64_t call) {
  Result result{};
  Dialog* dialog = live_dialog(call, result);
  if (dialog == nullptr) return result;
  if (!dialog->phone_tells_location) return Result::not_offered;
  dialog->number_reserved = true;
  dialogs_.settle(*dialog, dialog->expires);
  return Result::done;
}

// 5.11.5; RFC 6086
Ecscf::Result Ecscf::locate(uint64_t call, proxy::StatefulProxy& proxy, TimePoint now) {
  Result result{};
  Dialog* dialog = live_dialog(call, result);
  if (dialog == nullptr) return result;
  if (!dialog->phone_tells_location) return Result::not_offered;

  text::Buffer<256> headers;
  headers << "Info-Package: " << location_package << "\r\nContent-Type: " << location_request_type
          << "\r\nContent-Disposition: Info-Package\r\n";
  constexpr std::string_view body =
      "<?xml version=\"1.0\" "
      "encoding=\"UTF-8\"?>\r\n<requestForLocationInformation><oneShot/></requestForLocationInformation>\r\n";
  const bool sent = send_own(*dialog, Toward::caller, "INFO", headers.view(), body, proxy, now);
  dialog->number_reserved = false;
  dialog->location_requested = sent;
  dialogs_.settle(*dialog, dialog->expires);
  return sent ? Result::done : Result::no_room;
}

}  // namespace sos::ecscf
