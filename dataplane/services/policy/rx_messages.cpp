#include "dataplane/services/policy/rx_messages.h"

#include <fmt/core.h>

#include <algorithm>

#include "dataplane/services/policy/media.h"
#include "parsers/text/hex.h"
#include "parsers/text/unicode.h"

namespace sos::policy::rx {
namespace {

using diameter::Avps;
using diameter::Code;
using diameter::Header;
using diameter::Writer;
using output::PolicyStep;
using RequestKind = output::PolicyRequest::Kind;

constexpr uint32_t tgpp = 10415;

namespace avp {
constexpr Code framed_ip_address{8}, framed_ipv6_prefix{97}, host_ip_address{257}, auth_application_id{258},
    vendor_specific_application_id{260}, session_id{263}, origin_host{264}, supported_vendor_id{265},
    vendor_id{266}, result_code{268}, product_name{269, 0, false}, disconnect_cause{273},
    destination_realm{283}, proxy_info{284}, destination_host{293}, termination_cause{295}, origin_realm{296},
    experimental_result{297}, experimental_result_code{298}, inband_security_id{299}, subscription_id{443},
    subscription_id_data{444}, subscription_id_type{450}, user_equipment_info{458},
    user_equipment_info_type{459}, user_equipment_info_value{460};
constexpr Code user_location_info{22, tgpp}, abort_cause{500, tgpp}, af_application_identifier{504, tgpp},
    af_charging_identifier{505, tgpp}, flow_description{507, tgpp}, flow_number{509, tgpp}, flows{510, tgpp},
    flow_status{511, tgpp}, flow_usage{512, tgpp}, specific_action{513, tgpp}, bandwidth_down{515, tgpp},
    bandwidth_up{516, tgpp}, media_component{517, tgpp}, media_component_number{518, tgpp},
    media_sub_component{519, tgpp}, media_type{520, tgpp}, rr_bandwidth{521, tgpp}, rs_bandwidth{522, tgpp},
    sip_forking_indication{523, tgpp}, codec_data{524, tgpp}, service_urn{525, tgpp},
    service_info_status{527, tgpp}, rx_request_type{533, tgpp, false}, required_access_info{536, tgpp, false},
    af_requested_data{551, tgpp, false}, supported_features{628, tgpp, false},
    feature_list_id{629, tgpp, false}, feature_list{630, tgpp, false};
}  // namespace avp

namespace action {
constexpr uint32_t lost = 2, released = 4, allocated = 8, allocation_failed = 9, location_report = 12;
}  // namespace action

constexpr uint32_t releases_8_to_10 = 0x13, network_location = 0x20;  // bits of Feature-List
constexpr uint32_t not_authorised = 5063, temporary_failure = 5068;

std::string_view raw(const inet::Address& address) {
  return {reinterpret_cast<const char*>(address.bytes().data()), address.bytes().size()};
}

std::string session_id_of(const config::Rx& settings, const output::SessionId& id) {
  return settings.origin_host + ";" + session_text(id, ';');
}

// No message has an Origin-State-Id. A new one would tell the PCRF to drop the sessions that a restart keeps.
Writer& add_origin(const config::Rx& settings, Writer& out) {
  return out.add(avp::origin_host, settings.origin_host).add(avp::origin_realm, settings.origin_realm);
}

Writer media_component(const Component& component) {
  Writer out;
  out.add(avp::media_component_number, component.number);
  uint32_t number = 0;
  for (const Component::Stream& stream : component.streams) {
    Writer sub;
    sub.add(avp::flow_number, ++number);
    for (const std::string& filter : stream.filters) sub.add(avp::flow_description, filter);
    if (stream.is_rtcp) sub.add(avp::flow_usage, 1U);
    out.add(avp::media_sub_component, sub);
  }
  out.add(avp::media_type, static_cast<uint32_t>(component.type));
  if (component.uplink) out.add(avp::bandwidth_up, *component.uplink);
  if (component.downlink) out.add(avp::bandwidth_down, *component.downlink);
  out.add(avp::flow_status, static_cast<uint32_t>(component.status));
  if (component.sender_reports) out.add(avp::rs_bandwidth, *component.sender_reports);
  if (component.receiver_reports) out.add(avp::rr_bandwidth, *component.receiver_reports);
  for (const std::string& codecs : component.codecs) out.add(avp::codec_data, codecs);
  return out;
}

void add_opening(const output::PolicyRequest& request, Writer& out) {
  for (const uint32_t wanted : {action::lost, action::released, action::allocated, action::allocation_failed})
    out.add(avp::specific_action, wanted);
  out.add(avp::supported_features, Writer()
                                       .add(avp::vendor_id, tgpp)
                                       .add(avp::feature_list_id, 1U)
                                       .add(avp::feature_list, releases_8_to_10 | network_location));
  if (request.wants_identities) out.add(avp::af_requested_data, 1U);
}

void add_service(const output::PolicyRequest& request, Writer& out) {
  constexpr std::string_view urn = "urn:service:";
  out.add(avp::af_application_identifier, "IMS Services");
  for (const Component& component : components_of(request))
    out.add(avp::media_component, media_component(component));
  out.add(avp::service_info_status, request.answer.empty() ? 1U : 0U);
  if (!request.icid.empty()) out.add(avp::af_charging_identifier, request.icid);
  if (request.is_forked) out.add(avp::sip_forking_indication, 1U);
  if (request.kind == RequestKind::open) add_opening(request, out);
  if (request.wants_cell)
    out.add(avp::specific_action, action::location_report).add(avp::required_access_info, 0U);
  if (request.phone.is_v4()) {
    out.add(avp::framed_ip_address, raw(request.phone));
  } else {
    out.add(avp::framed_ipv6_prefix, std::string("\0\x80", 2).append(raw(request.phone)));
  }
  if (request.service.size() > urn.size()) out.add(avp::service_urn, request.service.substr(urn.size()));
  out.add(avp::rx_request_type, request.kind == RequestKind::open ? 0U : 1U);
}

// Two digits in each byte, the lower half first. A half with all bits set is filling.
std::string packed_digits(std::string_view bytes) {
  std::string digits;
  for (const char c : bytes) {
    for (const int half : {c & 15, c >> 4 & 15}) digits += static_cast<char>(half < 10 ? '0' + half : 'f');
  }
  return digits;
}

// From 3GPP-User-Location-Info (TS 29.061 16.4.7.2), if it has both the tracking area and the cell.
std::string cell_of(std::string_view info) {
  const bool is_nr = info.starts_with('\x89');
  const size_t area_size = is_nr ? 3 : 2, cell_size = is_nr ? 5 : 4;
  if ((!is_nr && !info.starts_with('\x82')) || info.size() < 7 + area_size + cell_size) return "";
  const auto hex = [&](size_t at, size_t size) {
    return text::to_hex({reinterpret_cast<const uint8_t*>(info.data()) + at, size});
  };
  // A shared cell may belong to another network than the one that serves the phone, which the area names.
  const std::string network = packed_digits(info.substr(1, 3));
  std::string cell = network.substr(0, 3) + network.substr(4) +
                     (network[3] != 'f' ? network.substr(3, 1) : "") + hex(4, area_size) +
                     hex(7 + area_size, cell_size).substr(1);
  for (char& c : cell) c = static_cast<char>(c >= 'a' ? c - 'a' + 'A' : c);
  return cell;
}

void read_identities(const Avps& avps, Event& event) {
  for (const std::string_view bytes : avps.all(avp::subscription_id)) {
    const Avps id = Avps::read(bytes).value_or(Avps{});
    const std::string_view data = id.bytes(avp::subscription_id_data).substr(0, 32);
    if (id.number(avp::subscription_id_type) == 0U) event.number = data.substr(data.starts_with('+') ? 1 : 0);
    if (id.number(avp::subscription_id_type) == 1U) event.imsi = data;
  }
  const Avps equipment = avps.group(avp::user_equipment_info);
  if (equipment.number(avp::user_equipment_info_type) == 0U) {
    const std::string_view value = equipment.bytes(avp::user_equipment_info_value).substr(0, 32);
    event.imei = value.size() == 8 ? packed_digits(value) : value;
    if (event.imei.ends_with('f')) event.imei.pop_back();
  }
  event.cell = cell_of(avps.bytes(avp::user_location_info));
}

PolicyStep step_for(uint32_t code, RequestKind kind) {
  if (code / 1000 == 2) return PolicyStep::accepted;
  if (code == not_authorised && kind != RequestKind::close) return PolicyStep::refused;
  if (code == result::unknown_session && kind != RequestKind::open) return PolicyStep::gone;
  return code / 1000 == 3 || code / 1000 == 4 || code == temporary_failure ? PolicyStep::unreachable
                                                                           : PolicyStep::rejected;
}

// Of several, the worst counts.
PolicyStep step_for_actions(const Avps& request) {
  const std::vector<std::string_view> actions = request.all(avp::specific_action);
  for (const auto& pair : {std::pair(action::allocation_failed, PolicyStep::allocation_failed),
                           std::pair(action::released, PolicyStep::bearer_released),
                           std::pair(action::lost, PolicyStep::bearer_lost),
                           std::pair(action::allocated, PolicyStep::allocated)}) {
    if (std::ranges::any_of(actions,
                            [&](std::string_view value) { return diameter::number_in(value) == pair.first; }))
      return pair.second;
  }
  return PolicyStep::report;
}

}  // namespace

std::string capabilities_request(const config::Rx& settings, const inet::Address& own_address) {
  Writer out;
  return add_origin(settings, out)
      .add(avp::host_ip_address,
           std::string(own_address.is_v4() ? "\0\1" : "\0\2", 2).append(raw(own_address)))
      .add(avp::vendor_id, 0U)
      .add(avp::product_name, "sosrouter")
      .add(avp::supported_vendor_id, tgpp)
      .add(avp::auth_application_id, application)
      .add(avp::inband_security_id, 0U)
      .add(avp::vendor_specific_application_id,
           Writer().add(avp::vendor_id, tgpp).add(avp::auth_application_id, application))
      .message({Header::request, command::capabilities});
}

std::string watchdog_request(const config::Rx& settings) {
  Writer out;
  return add_origin(settings, out).message({Header::request, command::watchdog});
}

std::string disconnect_request(const config::Rx& settings) {
  constexpr uint32_t rebooting = 0;
  Writer out;
  return add_origin(settings, out)
      .add(avp::disconnect_cause, rebooting)
      .message({Header::request, command::disconnect});
}

std::string session_request(const config::Rx& settings, const output::PolicyRequest& request) {
  constexpr uint32_t logout = 1;
  const bool closes = request.kind == RequestKind::close;
  Writer out;
  out.add(avp::session_id, session_id_of(settings, request.session))
      .add(avp::auth_application_id, application);
  add_origin(settings, out).add(avp::destination_realm, settings.destination_realm);
  if (!request.handle.empty()) out.add(avp::destination_host, request.handle);
  if (closes) out.add(avp::termination_cause, logout);
  if (!closes) add_service(request, out);
  return out.message(
      {Header::request | Header::proxiable, closes ? command::terminate : command::authorise, application});
}

// RFC 6733 6.2
std::string answer(const config::Rx& settings, const Header& request, const Avps& avps,
                   uint32_t result_code) {
  Writer out;
  if (const std::string_view id = avps.bytes(avp::session_id); !id.empty()) out.add(avp::session_id, id);
  add_origin(settings, out.add(avp::result_code, result_code));
  for (const std::string_view info : avps.all(avp::proxy_info)) out.add(avp::proxy_info, info);
  Header header = request;
  header.flags = static_cast<uint8_t>((request.flags & Header::proxiable) |
                                      (result_code / 1000 == 3 ? Header::error : 0));
  return out.message(header);
}

uint32_t result_of(const Avps& answer) {
  return answer.group(avp::experimental_result)
      .number(avp::experimental_result_code)
      .value_or(answer.number(avp::result_code).value_or(0));
}

std::string fault_in_capabilities(const Avps& answer, std::string_view host) {
  if (const uint32_t code = result_of(answer); code / 1000 != 2)
    return fmt::format("it refused the capability exchange with {}", code);
  const std::string_view its_name = answer.bytes(avp::origin_host);
  return text::equals_any_case(its_name, host)
             ? ""
             : fmt::format("it calls itself \"{}\"", text::printable(its_name.substr(0, 255)));
}

std::optional<Event> read_answer(const config::Rx& settings, const output::PolicyRequest& request,
                                 const Avps& answer) {
  const uint32_t code = result_of(answer);
  const std::string_view id = answer.bytes(avp::session_id);
  // A relay's error may lack the Session-Id.
  if (code == 0 || code > UINT16_MAX ||
      (id.empty() ? code / 1000 != 3 : id != session_id_of(settings, request.session)))
    return std::nullopt;
  Event event = Event::answer_to(request, step_for(code, request.kind));
  event.head.code = static_cast<uint16_t>(code);
  if (event.head.step == PolicyStep::accepted && request.kind == RequestKind::open) {
    event.handle = answer.bytes(avp::origin_host).substr(0, 255);
    if (event.handle.empty()) return std::nullopt;
  }
  for (const std::string_view bytes : answer.all(avp::supported_features)) {
    const Avps features = Avps::read(bytes).value_or(Avps{});
    if (features.number(avp::feature_list_id) == 1U)
      event.head.promises_cell = (features.number(avp::feature_list).value_or(0) & network_location) != 0;
  }
  read_identities(answer, event);
  return event;
}

std::optional<Event> read_request(const config::Rx& settings, uint32_t command_code, const Avps& request) {
  constexpr uint32_t overloaded = 1, handed_over = 3;
  std::optional<output::SessionId> session;
  // Kamailio puts a Session-Id of its own before the one that it is told to send.
  for (const std::string_view id : request.all(avp::session_id)) {
    if (id.starts_with(settings.origin_host + ";"))
      session = read_session_text(id.substr(settings.origin_host.size() + 1), ';');
  }
  if (!session) return std::nullopt;
  Event event{{.step = step_for_actions(request), .session = *session}};
  event.sender = request.bytes(avp::origin_host).substr(0, 255);
  if (command_code == command::abort) {
    const uint32_t cause = request.number(avp::abort_cause).value_or(0);
    event.head.step =
        cause == overloaded || cause == handed_over ? PolicyStep::abort_only : PolicyStep::abort;
  }
  for (const std::string_view flows : request.all(avp::flows))
    event.add_component(Avps::read(flows).value_or(Avps{}).number(avp::media_component_number).value_or(0));
  read_identities(request, event);
  return event;
}

}  // namespace sos::policy::rx
