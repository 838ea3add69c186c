#include "dataplane/engine/role/role.h"

#include "dataplane/engine/proxy/named_hop.h"
#include "parsers/body/parts.h"
#include "parsers/sip/name_address.h"
#include "parsers/text/search.h"

namespace sos::role {

void answer_ping(const proxy::LocalNode& node, Decision& decision) {
  const bool ready = node.snapshot != nullptr && !node.draining;
  decision.reply = ready ? proxy::Reply{200, "OK"} : proxy::Reply{503, "Service Unavailable"};
  decision.counter = Counter::options_answered;
  decision.because("it is an OPTIONS request to the router itself");
}

void refuse_forgery(Decision& decision) {
  decision.refuse(403, "Forbidden", Counter::rejected_forged_token,
                  "its Route has a token that is not ours, or not for this call");
}

bool is_number(std::string_view uri) {
  const sip::Uri parsed = sip::read_uri(uri);
  return parsed.scheme == sip::Scheme::tel ||
         (!parsed.user.empty() &&
          text::equals_any_case(sip::find_parameter(parsed.parameters, "user").value_or(""), "phone"));
}

bool has_event(const sip::Message& request, std::string_view package) {
  return text::equals_any_case(text::trim(text::before<';'>(request.first(sip::HeaderId::event))), package);
}

void remove_3gpp_body(const sip::Message& message, proxy::Edits& edits) {
  constexpr std::string_view type = "application/3gpp-ims+xml";
  const std::string_view content_type = message.first(sip::HeaderId::content_type);
  if (!text::starts_any_case(content_type, type) &&
      !text::contains_word<'3', 'g', 'p'>(message.body(), "3gpp-ims+xml"))
    return;
  const body::Parts parts = body::split_parts(content_type, message.body());
  for (const body::Part& part : parts) {
    if (text::equals_any_case(part.type, type)) edits.body_cuts.push(part.whole);
  }
  if (parts.empty() || edits.body_cuts.size() < parts.size()) return;
  edits.body_cuts.clear();
  edits.body_cuts.push(message.body());
  edits.drop.add({sip::HeaderId::content_type, sip::HeaderId::content_disposition});
}

Flow way_back(const proxy::Incoming& request, const routing::Listeners& listeners) {
  Flow sender = request.reply_to;
  if (sender.is_stream()) sender.remote.port = request.sent_by_port();
  // Responses to a shared address might reach another node.
  if (listeners[sender.listener].shared)
    return listeners.toward(Side::core, sender.remote, sender.transport).value_or(sender);
  return sender;
}

bool is_behind_nat(const proxy::Incoming& request, std::string_view contact) {
  const std::string_view host = sip::read_uri(contact).host;
  const inet::Address& source = request.flow.remote.address;
  return host == request.envelope.via.host && inet::Address::parse(host).value_or(source) != source;
}

Flow hop_to_sender(const proxy::Incoming& request, const DialogRoute& route, const proxy::LocalNode& node,
                   routing::NameKey& unknown) {
  const Flow sender = way_back(request, node.listeners);
  if (route.routes.empty() && is_behind_nat(request, route.target)) return sender;
  return proxy::hop_in_dialog(next_uri(route.routes, route.target), sender, node, unknown);
}

}  // namespace sos::role
