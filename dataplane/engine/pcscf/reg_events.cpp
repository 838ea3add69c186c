#include "dataplane/engine/pcscf/reg_events.h"

#include "dataplane/engine/role/role.h"
#include "parsers/body/parts.h"
#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

using sip::HeaderId;

// Another phone could send a NOTIFY in any dialog that it has with this one, even through a B2BUA. Where the
// token cannot tell, along a Path or under release 0.1.0, the request must have passed no other node.
bool is_from_registrar(const sip::Message& request, const proxy::RouteToken& dialog) {
  if (dialog.is_sealed) return dialog.is_reg_event;
  auto vias = request.values(HeaderId::via);
  vias.next();
  return vias.next().empty();
}

std::string_view document_of(const sip::Message& request) {
  for (const body::Part& part : body::split_parts(request.first(HeaderId::content_type), request.body())) {
    if (text::equals_any_case(part.type, "application/reginfo+xml")) return part.content;
  }
  return "";
}

}  // namespace

void RegEvents::on_notify(const proxy::Incoming& request, const proxy::RouteToken& dialog,
                          std::string_view contact) {
  const sip::Message& message = request.message;
  if (!role::has_event(message, "reg") || !is_from_registrar(message, dialog)) return;
  const std::string_view document = document_of(message);
  // Without "terminated" it is the usual NOTIFY after a registration, which needs no parsing.
  if (document.find("terminated") == std::string_view::npos) return;
  if (std::exchange(seen_[request.transaction % seen_.size()], request.transaction) == request.transaction)
    return;

  // The network never ends an emergency registration; that only expires.
  const Registration* registration =
      registrations_.find_called(dialog.phone, contact, sip::uri_text_of(message.first(HeaderId::to))).normal;
  if (registration == nullptr) return;
  body::RegistrationInfo info;
  if (!reader_.read(document, info)) return counters_.add(Counter::reg_events_unreadable);
  apply(info, *registration, request.now);
}

RegEvents::Listed RegEvents::listed(const body::RegistrationInfo& info, const Registration& registration,
                                    std::string_view identity) const {
  const uint64_t own = registrations_.contact_digest(sip::read_uri(registration.texts().contact));
  Listed result = Listed::no;
  for (const body::RegistrationInfo::Binding& binding : info.bindings) {
    if (!sip::same_party(binding.address_of_record, identity)) continue;
    const sip::Uri contact = sip::read_uri(binding.contact);
    // A contact that has registered anew is listed twice, and its old binding has ended.
    if (binding.contact.empty() || (!contact.has("sos") && registrations_.contact_digest(contact) == own))
      result = std::max(result, binding.is_active ? Listed::active : Listed::ended);
  }
  return result;
}

void RegEvents::apply(const body::RegistrationInfo& info, const Registration& registration, TimePoint now) {
  RegistrationTexts texts = registration.texts();
  text::Buffer<4096> remaining;
  const Listed registered = listed(info, registration, texts.address_of_record);
  bool any_ended = registered == Listed::ended;
  bool any_active = registered == Listed::active;
  for (std::string_view rest = texts.identities; !rest.empty();) {
    const std::string_view identity = take_word(rest);
    const Listed state = listed(info, registration, identity);
    any_ended = any_ended || state == Listed::ended;
    any_active = any_active || state == Listed::active;
    if (state != Listed::ended) remaining << (remaining.size() > 0 ? " " : "") << identity;
  }
  if (!any_ended) return;

  const Binding binding = static_cast<const Binding&>(registration);
  if (remaining.size() > 0 && (any_active || (!info.is_full && registered != Listed::ended))) {
    texts.identities = remaining.view();
    return registrations_.put(binding, texts);
  }
  registrations_.remove(binding, false);
  counters_.add(Counter::registrations_ended);
  if (binding.flow.is_protected()) agreements_.on_registered(binding.flow, now, now);
}

}  // namespace sos::pcscf
