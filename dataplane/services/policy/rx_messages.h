// The messages of Rx (TS 29.214 5.3, 5.6), and those of the base protocol that go with them (RFC 6733).
#pragma once

#include "dataplane/services/policy/exchange.h"
#include "parsers/config/node_policy_control.h"
#include "parsers/diameter/message.h"

namespace sos::policy::rx {

constexpr uint32_t application = 16777236;

namespace command {
constexpr uint32_t capabilities = 257, re_auth = 258, authorise = 265, abort = 274, terminate = 275,
                   watchdog = 280, disconnect = 282;
}  // namespace command

namespace result {
constexpr uint32_t success = 2001, unsupported_command = 3001, undeliverable = 3002, unknown_session = 5002,
                   missing_avp = 5005, invalid_avp_length = 5014;
}  // namespace result

// These four lack their two identifiers, which are the connection's to set.
std::string capabilities_request(const config::Rx& settings, const inet::Address& own_address);
std::string watchdog_request(const config::Rx& settings);
std::string disconnect_request(const config::Rx& settings);
// An AAR or an STR.
std::string session_request(const config::Rx& settings, const output::PolicyRequest& request);

std::string answer(const config::Rx& settings, const diameter::Header& request, const diameter::Avps& avps,
                   uint32_t result_code);

// Its Result-Code or Experimental-Result-Code; 0 if it has neither.
uint32_t result_of(const diameter::Avps& answer);
// Why a CEA does not open the connection to `host`; empty if it does.
std::string fault_in_capabilities(const diameter::Avps& answer, std::string_view host);

// For an AAA or an STA. Nothing if it has no result, or is for another session.
std::optional<Event> read_answer(const config::Rx& settings, const output::PolicyRequest& request,
                                 const diameter::Avps& answer);
// For an RAR or an ASR. Nothing if its Session-Id is none of ours.
std::optional<Event> read_request(const config::Rx& settings, uint32_t command_code,
                                  const diameter::Avps& request);

}  // namespace sos::policy::rx
