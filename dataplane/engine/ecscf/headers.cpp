#include "dataplane/engine/ecscf/headers.h"

#include "dataplane/engine/role/role.h"
#include "parsers/sip/lists.h"
#include "parsers/sip/name_address.h"

namespace sos::ecscf {
namespace {

using sip::HeaderId;

std::optional<uint32_t> seconds_in(std::string_view value) {
  return text::to_number(text::trim(text::before<';'>(value)));
}

}  // namespace

bool lists(const sip::Message& message, HeaderId id, std::string_view token) {
  auto values = message.values(id);
  for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
    if (text::equals_any_case(text::trim(text::before<';'>(value)), token)) return true;
  }
  return false;
}

void replace(HeaderId id, std::string_view value, proxy::Edits& edits) {
  if (!value.empty() && edits.add.push({id, value})) edits.drop.add(id);
}

std::string_view caller_named_in(const sip::Message& request) {
  const std::string_view identity = sip::uri_text_of(request.values(HeaderId::p_asserted_identity).next());
  if (!identity.empty() && !is_non_dialable(identity)) return identity;
  auto vias = request.values(HeaderId::via);
  sip::Via via = sip::parse_via(vias.next()).value_or(sip::Via{});
  for (std::string_view value = vias.next(); !value.empty(); value = vias.next()) {
    const bool is_below_ours =
        proxy::Tokens::looks_like_token(text::from(via.branch, sip::magic_cookie.size()));
    via = sip::parse_via(value).value_or(via);
    if (is_below_ours || via.received) break;
  }
  return sip::find_parameter(via.parameters, "received").value_or(via.host);
}

// TS 23.167 6.2.2. The digits are the last seven before the IMEI's check digit (RFC 7254).
void add_non_dialable_number(const sip::Message& request, const config::Routing& config,
                             role::Decision& decision) {
  auto asserted = request.values(HeaderId::p_asserted_identity);
  for (std::string_view value = asserted.next(); !value.empty(); value = asserted.next()) {
    if (role::is_number(sip::uri_text_of(value))) return;
  }
  constexpr std::string_view urn = "<urn:gsma:imei:";
  const std::string_view instance = text::unquote(sip::instance_of(request.values(HeaderId::contact).next()));
  const std::string_view digits = text::from(instance, urn.size() + 7).substr(0, 8);  // as in "8-176148"
  if (!text::starts_any_case(instance, urn) || digits.size() != 8 || !text::is_digit(digits[0]) ||
      digits[1] != '-' || !text::all_of(digits.substr(2), text::is_digit))
    return;
  decision.because("the caller has no number, and gets one that cannot be dialled");
  decision.forwarding.edits.add.push({HeaderId::p_asserted_identity, decision.scratch.make([&](auto& out) {
                                        out << "<tel:" << config.policy.non_dialable_prefix << digits[0]
                                            << digits.substr(2) << ";phone-context=" << config.domain
                                            << non_dialable_mark << '>';
                                      })});
}

void renumber(const proxy::Incoming& message, uint32_t number, proxy::Edits& edits, Scratch& scratch) {
  if (number == message.envelope.cseq) return;
  replace(HeaderId::cseq,
          scratch.make([&](auto& out) { out.number(number) << ' ' << message.envelope.cseq_method_text; }),
          edits);
}

std::string_view vector_for_interconnect(std::string_view received, std::string_view domain,
                                         Scratch& scratch) {
  return scratch.make([&](auto& out) {
    size_t at = text::find_any<';', '"'>(received);
    while (at < received.size() && received[at] == '"')
      at = text::find_any<';', '"'>(received, sip::skip_quoted(received, at));
    out << received.substr(0, at);
    while (at < received.size()) {
      const sip::Parameter parameter = sip::read_parameter<';'>(received, at);
      if (!text::equals_any_case(parameter.name, "orig-ioi") &&
          !text::equals_any_case(parameter.name, "term-ioi"))
        out << parameter.whole;
    }
    out << ";orig-ioi=" << domain;
  });
}

void write_with_type_3_ioi(std::string_view lines, sip::MessageBuffer& out) {
  constexpr std::string_view name = ";orig-ioi=";
  const size_t end = std::min(lines.find("\r\nP-Charging-Function"), lines.rfind("\r\n"));
  const size_t at = lines.rfind(name, end);
  if (at == std::string_view::npos) return void(out << lines);
  const size_t domain = at + name.size();
  out.append(lines.substr(0, domain), "\"Type 3 ", text::slice(lines, domain, end), '"', lines.substr(end));
}

void restore_charging(const DialogTexts& texts, proxy::Edits& edits) {
  edits.drop.add(role::charging_headers);
  replace(HeaderId::p_charging_vector, texts.charging_vector, edits);
  replace(HeaderId::p_charging_function_addresses, texts.charging_addresses, edits);
}

void ask_for_session_timer(const sip::Message& request, uint32_t wanted_s, DialogState& dialog,
                           proxy::Edits& edits, Scratch& scratch) {
  if (wanted_s == 0) return;
  const std::string_view asked = request.first(HeaderId::session_expires);
  const uint32_t ours = std::max(wanted_s, seconds_in(request.first(HeaderId::min_se)).value_or(0));
  dialog.asked_session_s = std::min(ours, seconds_in(asked).value_or(ours));
  dialog.asker_has_timers = lists(request, HeaderId::supported, "timer");
  if (seconds_in(asked) != dialog.asked_session_s)
    replace(HeaderId::session_expires, scratch.number(ours, text::from(asked, text::find_any<';'>(asked))),
            edits);
}

uint32_t settle_session_timer(const sip::Message& response, const DialogState& dialog, proxy::Edits& edits,
                              Scratch& scratch) {
  constexpr uint32_t shortest_s = 90;
  constexpr uint32_t longest_s = 86400;  // a phone's Min-SE must not hold an entry for years
  if (dialog.asked_session_s == 0) return 0;
  if (const auto agreed = seconds_in(response.first(HeaderId::session_expires)))
    return std::clamp(*agreed, shortest_s, longest_s);
  if (!dialog.asker_has_timers) return 0;
  replace(HeaderId::session_expires, scratch.number(dialog.asked_session_s, ";refresher=uac"), edits);
  if (!lists(response, HeaderId::require, "timer")) edits.add.push({HeaderId::require, "timer"});
  return std::clamp(dialog.asked_session_s, shortest_s, longest_s);
}

bool offers_location(const sip::Message& request) {
  return lists(request, HeaderId::recv_info, location_package) &&
         lists(request, HeaderId::accept, location_request_type);
}

bool advertise_publish(const sip::Message& response, proxy::Edits& edits) {
  const bool allows = lists(response, HeaderId::allow, "PUBLISH");
  const bool has_package = lists(response, HeaderId::allow_events, "presence");
  // An Allow with PUBLISH alone would say that nothing else is allowed.
  if (!allows)
    edits.add.push(
        {HeaderId::allow, response.has(HeaderId::allow) ? "PUBLISH" : "INVITE, ACK, CANCEL, BYE, PUBLISH"});
  if (!has_package) edits.add.push({HeaderId::allow_events, "presence"});
  return allows && has_package;
}

}  // namespace sos::ecscf
