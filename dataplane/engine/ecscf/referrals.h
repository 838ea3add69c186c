// Where an LRF or a LoST server says that a call should go (TS 24.229 5.12, RFC 5222).
//
// Each such place is a referral. A transaction keeps them as one text, the best first. Each is a URI, a line
// feed, the header lines that the request takes over on its way there, and a NUL.
#pragma once

#include "parsers/sip/message.h"

namespace sos::ecscf {

using ReferralText = text::Buffer<8192>;

struct Referral {
  std::string_view uri;  // empty if there is no such referral
  std::string_view headers;

  bool is_number() const { return text::starts_any_case(uri, "tel:"); }
};

// Of the headers that `uri` embeds, only P-Asserted-Identity and Geolocation are kept. Returns false, and
// adds nothing, if it is no sip:, sips: or tel: URI, or there is no room.
bool add_referral(std::string_view uri, ReferralText& referrals);
// The Contacts of a 3xx in the order of their q values. Returns how many could not be used.
size_t add_referrals(const sip::Message& response, ReferralText& referrals);

// Numbers start at 1.
Referral referral_at(std::string_view referrals, size_t number);

}  // namespace sos::ecscf
