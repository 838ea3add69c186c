#include "dataplane/engine/pcscf/redirector.h"

#include "dataplane/engine/pcscf/own_headers.h"
#include "parsers/sip/service_urn.h"
#include "parsers/xml/document.h"

namespace sos::pcscf {

proxy::Reply Redirector::give_up(const Flow& phone, const sip::Via& via, std::string_view service) {
  const bool is_service = sip::is_under(service, sip::sos_urn) || sip::is_under(service, sip::test_urn);
  if (!is_service || !sip::is_plain_service(service) || service.size() > 128) service = sip::sos_urn;
  // A registered phone ignores the 380 unless this is the Path URI that it registered with.
  const Registration* registration = registrations_.find(phone, via).for_emergency();
  const auto identity = registration != nullptr ? path_uri(node_, registration->flow, registration->sos_path,
                                                           registration->core, registration->signer)
                                                : proxy::own_uri(node_.listeners, phone, "", "");
  headers_.clear() << "Contact: <" << service << ">\r\nP-Asserted-Identity: " << identity.view()
                   << "\r\nContent-Type: application/3gpp-ims+xml\r\n";
  const config::Policy& policy = node_.snapshot != nullptr ? node_.snapshot->policy() : default_policy_;
  write_body(policy, policy.redirect_to_registration ? "emergency-registration" : "");
  return {380, "Alternative Service", headers_.view(), body_.view()};
}

// TS 23.167 K.3. The phone is sent to call without registering only if we would route that call.
proxy::Reply Redirector::refuse_registration(const Flow& phone) {
  const config::Policy& policy = node_.snapshot != nullptr ? node_.snapshot->policy() : default_policy_;
  if (policy.unregistered != config::Policy::Treatment::route) return {504, "Server Time-out"};
  headers_.clear() << "P-Asserted-Identity: " << proxy::own_uri(node_.listeners, phone, "", "").view()
                   << "\r\nContent-Type: application/3gpp-ims+xml\r\n";
  write_body(policy, "anonymous-emergencycall");
  return {403, "Forbidden", headers_.view(), body_.view()};
}

void Redirector::write_body(const config::Policy& policy, std::string_view action) {
  body_.clear()
      << "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n<ims-3gpp version=\"1\"><alternative-service><type>"
      << policy.redirect_type << "</type><reason>";
  xml::write_escaped(policy.redirect_reason, body_);
  body_ << "</reason>";
  if (!action.empty()) body_ << "<action>" << action << "</action>";
  body_ << "</alternative-service></ims-3gpp>\r\n";
}

}  // namespace sos::pcscf
