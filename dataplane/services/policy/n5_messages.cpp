#include "dataplane/services/policy/n5_messages.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "dataplane/services/policy/media.h"
#include "parsers/json/value.h"
#include "parsers/text/ascii.h"

namespace sos::policy::n5 {
namespace {

using json::Value;
using output::PolicyStep;
using Asked = output::PolicyRequest::Kind;

constexpr std::string_view callbacks_path = "/sessions/";
constexpr uint32_t netloc_feature = 0x20;

std::string callback_uri(const config::N5& settings, const output::SessionId& id) {
  return fmt::format("{}://{}{}{}", settings.certificate.empty() ? "http" : "https",
                     settings.notify.to_string(), callbacks_path, session_text(id, '-'));
}

// In a merge patch, what is no longer there must be set to null.
Value med_component(const Component& component, bool is_patch) {
  constexpr std::array types{"AUDIO", "VIDEO", "DATA", "APPLICATION", "CONTROL", "TEXT", "MESSAGE", "OTHER"};
  constexpr std::array statuses{"ENABLED-UPLINK", "ENABLED-DOWNLINK", "ENABLED", "DISABLED", "REMOVED"};
  Value out =
      Value::object({{"medCompN", component.number},
                     {"medType", types[std::min(static_cast<size_t>(component.type), types.size() - 1)]},
                     {"fStatus", statuses[static_cast<size_t>(component.status)]}});
  for (const auto& [key, rate] :
       {std::pair("marBwUl", component.uplink), std::pair("marBwDl", component.downlink),
        std::pair("rrBw", component.receiver_reports), std::pair("rsBw", component.sender_reports)}) {
    if (rate)
      out.set(key, *rate % 1000 == 0 ? fmt::format("{} Kbps", *rate / 1000) : fmt::format("{} bps", *rate));
    if (!rate && is_patch) out.set(key, Value());
  }
  if (component.streams.empty()) return out;
  out.set("codecs", Value::array_of(component.codecs));
  Value& subs = out.set("medSubComps", Value::object());
  size_t number = 0;
  for (const Component::Stream& stream : component.streams) {
    ++number;
    Value& sub = subs.set(std::to_string(number),
                          Value::object({{"fNum", number}, {"fDescs", Value::array_of(stream.filters)}}));
    if (stream.is_rtcp) sub.set("flowUsage", "RTCP");
  }
  if (is_patch && number == 1) subs.set("2", Value());
  return out;
}

Value subscription(const output::PolicyRequest& request, const std::string& uri) {
  Value events = Value::array();
  for (const char* event : {"FAILED_RESOURCES_ALLOCATION", "SUCCESSFUL_RESOURCES_ALLOCATION", "EPS_FALLBACK"})
    events.push(Value::object({{"event", event}}));
  if (request.wants_cell) events.push(Value::object({{"event", "ANI_REPORT"}, {"notifMethod", "ONE_TIME"}}));
  Value out = Value::object({{"events", events}, {"notifUri", uri}});
  if (request.wants_cell) out.set("reqAnis", Value::array_of({"USER_LOCATION"}));
  return out;
}

std::string cell_in(const Value& location) {
  const bool is_nr = !location["nrLocation"].is_null();
  const Value& place = location[is_nr ? "nrLocation" : "eutraLocation"];
  const Value& network = place["tai"]["plmnId"];
  std::string area = place["tai"]["tac"].text();
  if (is_nr && area.size() == 4) area.insert(0, "00");
  const std::string& cell = is_nr ? place["ncgi"]["nrCellId"].text() : place["ecgi"]["eutraCellId"].text();
  const size_t mnc_size = network["mnc"].text().size();
  const bool is_whole = network["mcc"].text().size() == 3 && (mnc_size == 2 || mnc_size == 3) &&
                        (area.size() == 4 || area.size() == 6) && cell.size() == (is_nr ? 9U : 7U) &&
                        !place["ignoreTai"].is_true() && !place["ignoreEcgi"].is_true() &&
                        !place["ignoreNcgi"].is_true();
  return is_whole ? network["mcc"].text() + network["mnc"].text() + area + cell : "";
}

// As in "msisdn-4915112345678".
void take_identity(const Value& value, std::string_view prefix, std::string& digits) {
  if (value.text().starts_with(prefix)) digits = value.text().substr(prefix.size(), 32);
}

PolicyStep step_for_status(long status, const std::string& cause, Asked kind) {
  if (status / 100 == 2 || (status == 303 && kind == Asked::open)) return PolicyStep::accepted;
  // A 403 with another cause may be about us, and not about this call.
  if (status == 403 && kind != Asked::close && (cause.empty() || cause == "REQUESTED_SERVICE_NOT_AUTHORIZED"))
    return PolicyStep::refused;
  if (status == 404 && kind != Asked::open) return PolicyStep::gone;
  const bool is_passing = status / 100 == 3 || status == 408 || status == 429 ||
                          cause == "REQUESTED_SERVICE_TEMPORARILY_NOT_AUTHORIZED" ||
                          (status / 100 == 5 && cause != "PDU_SESSION_NOT_AVAILABLE");
  return is_passing ? PolicyStep::unreachable : PolicyStep::rejected;
}

// The URL of a session, from its own or from that of its subscription.
std::string_view session_url_in(std::string_view url) {
  constexpr std::string_view subscription_path = "/events-subscription";
  if (url.ends_with('/')) url.remove_suffix(1);
  if (url.ends_with(subscription_path)) url.remove_suffix(subscription_path.size());
  return url.size() <= longest_url ? url : "";
}

void read_notification(const Value& notification, Event& event) {
  event.cell = cell_in(notification["ueLoc"]);
  const auto add_flows = [&](const Value& report) {
    for (const Value& flows : report["flows"].items()) event.add_component(flows["medCompN"].integer());
  };
  for (const Value& each : notification["evNotifs"].items()) {
    const std::string& name = each["event"].text();
    if (name == "SUCCESSFUL_RESOURCES_ALLOCATION" && event.head.step == PolicyStep::report)
      event.head.step = PolicyStep::allocated;
    if (name != "FAILED_RESOURCES_ALLOCATION") continue;
    event.head.step = PolicyStep::allocation_failed;
    add_flows(each);
    for (const Value& report : notification["failedResourcAllocReports"].items()) add_flows(report);
  }
}

}  // namespace

std::string request_body(const config::N5& settings, const output::PolicyRequest& request) {
  const std::string uri = callback_uri(settings, request.session);
  Value data = Value::object();
  if (request.kind == Asked::open) {
    data = Value::object({{"afAppId", "IMS Services"},
                          {"notifUri", uri},
                          {"suppFeat", "30"},  // IMS_SBI and NetLoc
                          {request.phone.is_v4() ? "ueIpv4" : "ueIpv6", request.phone.to_string()}});
    if (!request.service.empty()) data.set("servUrn", request.service);
    if (!request.icid.empty()) data.set("afChargId", request.icid);
    if (request.wants_identities) data.set("afReqData", "UE_IDENTITY");
  } else {
    data.set("sipForkInd", request.is_forked ? "SEVERAL_DIALOGUES" : "SINGLE_DIALOGUE");
  }
  if (request.kind == Asked::open || request.wants_cell) data.set("evSubsc", subscription(request, uri));
  data.set("servInfStatus", request.answer.empty() ? "PRELIMINARY" : "FINAL");
  for (const Component& component : components_of(request))
    data.find_or_set("medComponents", Value::object())
        .set(std::to_string(component.number), med_component(component, request.kind == Asked::update));
  return Value::object({{"ascReqData", data}}).dump();
}

std::optional<Event> read_answer(const output::PolicyRequest& request, const Answer& answer) {
  const Value body = json::parse(answer.body).value_or(Value());
  Event event = Event::answer_to(request, step_for_status(answer.status, body["cause"].text(), request.kind));
  event.head.code = static_cast<uint16_t>(answer.status);
  if (event.head.step != PolicyStep::accepted) return event;
  if (request.kind == Asked::open) {
    if (answer.location.empty()) return std::nullopt;
    event.handle = answer.location;
    event.head.existed = answer.status == 303;
  }
  for (const Value& identity : body["ascRespData"]["ueIds"].items()) {
    take_identity(identity["gpsi"], "msisdn-", event.number);
    take_identity(identity["supi"], "imsi-", event.imsi);
    for (const std::string_view prefix : {"imei-", "imeisv-"})
      take_identity(identity["pei"], prefix, event.imei);
  }
  const std::string& features = body["ascRespData"]["suppFeat"].text();
  uint32_t lowest = 0;
  std::from_chars(features.data() + features.size() - std::min<size_t>(features.size(), 2),
                  features.data() + features.size(), lowest, 16);
  event.head.promises_cell = (lowest & netloc_feature) != 0;
  event.cell = cell_in(body["evsNotif"]["ueLoc"]);
  return event;
}

std::optional<output::SessionId> session_in(std::string_view path) {
  if (!path.starts_with(callbacks_path)) return std::nullopt;
  path.remove_prefix(callbacks_path.size());
  const std::string_view id = text::before<'/'>(path);
  const std::string_view operation = path.substr(id.size());
  return operation == "/notify" || operation == "/terminate" ? read_session_text(id, '-') : std::nullopt;
}

std::optional<Event> read_callback(std::string_view path, std::string_view body) {
  const std::optional<output::SessionId> session = session_in(path);
  const Value document = json::parse(body).value_or(Value());
  const bool terminates = path.ends_with("/terminate");
  if (!session || document[terminates ? "termCause" : "evNotifs"].is_null()) return std::nullopt;
  Event event{{.interface = output::PolicyInterface::n5, .session = *session}};
  event.sender = session_url_in(document[terminates ? "resUri" : "evSubsUri"].text());
  if (terminates) {
    const std::string& cause = document["termCause"].text();
    const bool call_goes_on = cause == "PS_TO_CS_HO" || cause == "INSUFFICIENT_SERVER_RESOURCES";
    event.head.step = call_goes_on ? PolicyStep::abort_only : PolicyStep::abort;
  } else {
    read_notification(document, event);
  }
  return event;
}

}  // namespace sos::policy::n5
