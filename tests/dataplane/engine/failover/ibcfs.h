// A config with two IBCFs in front of the pool, for the tests of failover and of health.
#pragma once

#include "tests/harness/router.h"

namespace sos::test {

constexpr const char* through_ibcf =
    R"({"pools": {"border": {"kind": "ibcf", "members": [{"uri": "sip:10.60.0.41"}, {"uri": "sip:10.60.0.42", "priority": 2}]}},
    "routes": [{"service": "urn:service:sos", "pool": "ecscf", "via": "border"}]})";

inline Texts routes(const std::string& border, const std::string& member) {
  return {"<sip:10.60.0." + border + ";lr>", "<sip:10.60.0." + member + ";lr>"};
}

}  // namespace sos::test
