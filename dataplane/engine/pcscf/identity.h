// Who is calling (TS 24.229 5.2.6.3.1, 5.2.10.3 and 5.2.10.4 step 1C).
#pragma once

#include "dataplane/engine/pcscf/registrations.h"
#include "dataplane/engine/role/scratch.h"

namespace sos::pcscf {

using Identities = text::BoundedList<std::string_view, 2>;

// Who the request says it is from: P-Preferred-Identity, else From. Nothing may be asserted on that alone.
std::string_view claimed_identity(const sip::Message& request);

// The one or two preferred identities that are in the registered set, else the set's first. They are spelled
// as the registrar spelled them.
Identities asserted_identities(const sip::Message& request, const Registration& registration);

// Gives a lone identity a second one of the other kind, so that the PSAP can call back.
void add_other_kind(const Registration& registration, Identities& identities);

// A phone's 1xx or 2xx is asserted with the identity that was called (5.2.6.4). We keep no state for such a
// request, so the identity travels in a parameter of our Via, with a MAC. This is that parameter; it is empty
// if `identity` cannot stand in P-Asserted-Identity.
std::string_view called_parameter(std::string_view identity, uint64_t transaction,
                                  const proxy::Tokens& tokens, role::Scratch& scratch);
// The identity in our Via of a response; empty if it has none, or the phone has changed it.
std::string_view called_identity(const sip::Via& ours, uint64_t transaction, const proxy::Tokens& tokens,
                                 role::Scratch& scratch);

// The registered identity that is `wanted`, else the set's first.
std::string_view identity_or_default(const Registration& registration, std::string_view wanted);

// The domains that may name the caller's home network. With no registration, and no identity from a
// privileged sender, they are only what the caller claims.
std::array<std::string_view, 2> home_domains(const sip::Message& request, const Registration* registration,
                                             bool privileged);

}  // namespace sos::pcscf
