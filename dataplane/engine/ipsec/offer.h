#pragma once

#include <cstdint>

#include "parsers/sip/security.h"

namespace sos::ipsec {

// What the Security-Client of a REGISTER asks for (RFC 3329).
struct Offer {
  sip::Mechanism chosen;
  uint64_t digest = 0;  // of all its mechanisms, which the protected REGISTER must repeat
  uint64_t user = 0;    // the private identity's digest
  bool sos = false;
};

}  // namespace sos::ipsec
