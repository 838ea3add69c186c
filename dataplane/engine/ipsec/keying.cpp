#include "dataplane/engine/ipsec/keying.h"

#include <sodium.h>

#include <algorithm>

namespace sos::ipsec {

// The salt is the end of TS 33.220's key derivation. SHA-1 is given IK as it is, since HMAC pads a key with
// zeros just as the standard does.
Keying Keying::derive(sip::Suite suite, const Key& ck, const Key& ik) {
  using namespace std::string_view_literals;
  Keying keying{suite, ck, ik};
  if (suite != sip::Suite::gcm && suite != sip::Suite::gmac) return keying;
  const std::string_view input = suite == sip::Suite::gcm ? "\x59"
                                                            "AES_GCM_SALT\x00\x0C"sv
                                                          : "\x58"
                                                            "AES_GMAC_SALT\x00\x0D"sv;
  std::array<uint8_t, 32> both;
  std::copy(ik.begin(), ik.end(), std::copy(ck.begin(), ck.end(), both.begin()));
  std::array<uint8_t, crypto_auth_hmacsha256_BYTES> derived;
  crypto_auth_hmacsha256(derived.data(), reinterpret_cast<const uint8_t*>(input.data()), input.size(),
                         both.data());
  std::copy(derived.end() - keying.salt.size(), derived.end(), keying.salt.begin());
  sodium_memzero(both.data(), both.size());
  return keying;
}

}  // namespace sos::ipsec
