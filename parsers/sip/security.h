// The ipsec-3gpp mechanism of Security-Client, Security-Server and Security-Verify (RFC 3329, TS 33.203 annex
// H), and the parameters of the authentication headers that go with it.
#pragma once

#include <array>
#include <optional>

#include "parsers/sip/message.h"

namespace sos::sip {

// The pairs of algorithms that we have.
enum class Suite : uint8_t { sha1_cbc, sha1_null, md5_cbc, md5_null, gcm, gmac };

// "alg/ealg", by Suite.
constexpr std::array<std::string_view, 6> suite_names{"hmac-sha-1-96/aes-cbc", "hmac-sha-1-96/null",
                                                      "hmac-md5-96/aes-cbc",   "hmac-md5-96/null",
                                                      "null/aes-gcm",          "aes-gmac/null"};
constexpr std::string_view name(Suite suite) { return suite_names[static_cast<size_t>(suite)]; }

// One party's two ports, and the SPIs under which it receives on them.
struct SecurityEnd {
  uint32_t client_spi = 0, server_spi = 0;
  uint16_t client_port = 0, server_port = 0;
  bool operator==(const SecurityEnd&) const = default;
};

struct Mechanism {
  Suite suite = Suite::sha1_cbc;
  SecurityEnd end;
  bool operator==(const Mechanism&) const = default;
};

bool names_ipsec(std::string_view value);
// Nothing unless `value` is ESP in transport mode, with a suite that we have, both ports and both SPIs.
std::optional<Mechanism> parse_mechanism(std::string_view value);

using MechanismText = text::Buffer<1024>;
// Without ports, only the algorithms are written.
void write_mechanism(const Mechanism& mechanism, MechanismText& out);

struct AuthParameter {
  std::string_view name;   // without the scheme that precedes a header's first parameter
  std::string_view value;  // without its quotes
};
// Splits one comma-separated piece of Authorization or WWW-Authenticate, such as `Digest realm="x"`.
AuthParameter split_auth_parameter(std::string_view parameter);

// The first such parameter in Authorization or WWW-Authenticate, without its quotes; empty if there is none.
std::string_view auth_parameter(const Message& message, HeaderId id, std::string_view name);

// The private identity in Authorization; empty if there is none. Returns nullopt if it is ambiguous, as with
// two different usernames.
std::optional<std::string_view> sole_username(const Message& request);

}  // namespace sos::sip
