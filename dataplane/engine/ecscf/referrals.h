// Where an LRF or a LoST server says that a call should go (TS 24.229 5.12, RFC 5222).
//
// Each such place is a referral. A transaction keeps them as one text, the best first. Each is a URI, a line
// feed, the header lines that the request takes over on its way there, and a NUL. A location by value stands
// before the NUL: the byte 1, its Geolocation line, and its MIME part.
#pragma once

#include "dataplane/base/counters.h"
#include "parsers/body/pidf.h"
#include "parsers/sip/message.h"

namespace sos::ecscf {

constexpr size_t most_referral_bytes = 32768;
using ReferralText = text::Buffer<most_referral_bytes>;

struct Referral {
  std::string_view uri;  // empty if there is no such referral
  std::string_view headers;

  std::string_view part_headers, part;  // see TargetSource::Addressing

  // A tel: URI, or a SIP URI with user=phone.
  bool is_number() const;
};

// Returns false, and adds nothing, if `uri` is no sip:, sips: or tel: URI, or there is no room. Headers that
// it embeds are left out.
bool add_referral(std::string_view uri, ReferralText& referrals);

// Adds the Contacts of a 3xx in the order of their q values. Of the headers that they embed,
// P-Asserted-Identity and Geolocation are kept. A Geolocation with a cid: is kept only together with the
// PIDF-LO that it names, which is the Contact's `body` or a part of the response.
void add_referrals(std::string_view request, const sip::Message& response, body::PidfReader& reader,
                   ReferralText& referrals, Counters& counters);

// Numbers start at 1.
Referral referral_at(std::string_view referrals, size_t number);

}  // namespace sos::ecscf
