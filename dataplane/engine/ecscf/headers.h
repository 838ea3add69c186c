// The E-CSCF's rules for single headers: charging, session timers, and the offer of current location.
#pragma once

#include "dataplane/engine/ecscf/dialogs.h"
#include "dataplane/engine/proxy/incoming.h"
#include "dataplane/engine/role/decision.h"
#include "dataplane/engine/role/scratch.h"

namespace sos::ecscf {

constexpr std::string_view location_package = "g.3gpp.current-location-discovery";
constexpr std::string_view location_request_type = "application/vnd.3gpp.current-location-discovery+xml";

using role::Scratch;

// Whether a value of such a header is `token`, parameters aside.
bool lists(const sip::Message& message, sip::HeaderId id, std::string_view token);
// Puts `value` in the place of all such headers. An empty one changes nothing.
void replace(sip::HeaderId id, std::string_view value, proxy::Edits& edits);

// Gives the message the CSeq number `number`.
void renumber(const proxy::Incoming& message, uint32_t number, proxy::Edits& edits, Scratch& scratch);

// What tells one caller from another behind a P-CSCF: the asserted identity, else the address in the phone's
// Via. A phone can put further Vias below its own. So that is the first one which follows a sosrouter's or
// has `received`, and the bottom one only if there is none such.
std::string_view caller_named_in(const sip::Message& request);

// 5.11.2 step 5: the vector with our type 2 orig-ioi, and no term-ioi.
std::string_view vector_for_interconnect(std::string_view received, std::string_view domain,
                                         Scratch& scratch);
// Writes header lines that begin with such a vector, with our type 3 orig-ioi in its place: an LRF gets that.
void write_with_type_3_ioi(std::string_view lines, sip::MessageBuffer& out);
// Puts the saved charging headers back into a message that travels toward the P-CSCF.
void restore_charging(const DialogTexts& texts, proxy::Edits& edits);

// RFC 4028 8.1, for an INVITE or UPDATE. Never a 422: a shorter interval than ours is left as it is.
void ask_for_session_timer(const sip::Message& request, uint32_t wanted_s, DialogState& dialog,
                           proxy::Edits& edits, Scratch& scratch);
// 8.2, for its 2xx. Returns the session's interval, at most a day; 0 if nobody will refresh it.
uint32_t settle_session_timer(const sip::Message& response, const DialogState& dialog, proxy::Edits& edits,
                              Scratch& scratch);

// 5.1.6.12: whether the phone says that it can be asked for its location.
bool offers_location(const sip::Message& request);
// 5.11.5, for the 2xx to the INVITE of a phone that can tell its location. True if the PSAP has asked for
// that itself.
bool advertise_publish(const sip::Message& response, proxy::Edits& edits);

constexpr std::string_view non_dialable_mark = ";non-dialable";
inline bool is_non_dialable(std::string_view uri) { return uri.ends_with(non_dialable_mark); }
// For a caller who has an IMEI but no asserted number.
void add_non_dialable_number(const sip::Message& request, const config::Routing& config,
                             role::Decision& decision);

}  // namespace sos::ecscf
