// The E-CSCF's rules for single headers: charging, session timers, and the offer of current location.
#pragma once

#include "dataplane/engine/ecscf/dialogs.h"
#include "dataplane/engine/failover/forwarding.h"

namespace sos::ecscf {

constexpr std::string_view location_package = "g.3gpp.current-location-discovery";
constexpr std::string_view location_request_type = "application/vnd.3gpp.current-location-discovery+xml";

// Room for the header values that one message gains.
class Scratch {
 public:
  void clear() { text_.clear(); }
  // What `write` appends; empty if there was no room for all of it.
  template <class Write>
  std::string_view make(Write write) {
    const size_t start = text_.size();
    write(text_);
    return text_.overflowed() ? "" : text_.view().substr(start);
  }
  std::string_view number(uint64_t value, std::string_view rest = "") {
    return make([&](auto& out) { out.number(value) << rest; });
  }

  // Copies those of the added values that lie in `doomed`.
  void adopt(proxy::Edits& edits, std::string_view doomed) {
    // NOLINTNEXTLINE(modernize-loop-convert): the list's iterators are const
    for (size_t i = 0; i < edits.add.size(); ++i) {
      std::string_view& value = edits.add[i].value;
      if (std::less_equal<>()(doomed.begin(), value.begin()) && std::less<>()(value.begin(), doomed.end()))
        value = make([&](auto& out) { out << value; });
    }
  }

 private:
  text::Buffer<32768> text_;
};

// Whether a value of such a header is `token`, parameters aside.
bool lists(const sip::Message& message, sip::HeaderId id, std::string_view token);
// Puts `value` in the place of all such headers. An empty one changes nothing.
void replace(sip::HeaderId id, std::string_view value, proxy::Edits& edits);

// 5.11.2 step 5: the vector with our type 2 orig-ioi, and no term-ioi.
std::string_view vector_for_interconnect(std::string_view received, std::string_view domain,
                                         Scratch& scratch);
// For what travels toward the P-CSCF.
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

}  // namespace sos::ecscf
