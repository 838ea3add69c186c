// Ends a registration when the network does (TS 24.229 5.2.3, 5.2.5.2).
//
// The router does not subscribe to the reg event itself. It reads the NOTIFYs of the phone's own subscription
// as they pass.
#pragma once

#include "dataplane/engine/pcscf/agreements.h"
#include "dataplane/engine/pcscf/registrations.h"
#include "parsers/body/reginfo.h"

namespace sos::pcscf {

class RegEvents {
 public:
  RegEvents(Counters& counters, Registrations& registrations, Agreements& agreements)
      : counters_(counters), registrations_(registrations), agreements_(agreements) {}

  // For a NOTIFY on its way to a phone. `dialog` is its token, and `contact` its Request-URI.
  void on_notify(const proxy::Incoming& request, const proxy::RouteToken& dialog, std::string_view contact);

 private:
  enum class Listed : uint8_t { no, ended, active };

  // What the document says of `identity` at the contact of `registration`.
  Listed listed(const body::RegistrationInfo& info, const Registration& registration,
                std::string_view identity) const;
  void apply(const body::RegistrationInfo& info, const Registration& registration, TimePoint now);

  Counters& counters_;
  Registrations& registrations_;
  Agreements& agreements_;
  body::RegistrationInfoReader reader_;
  // The transactions of recent NOTIFYs. A phone that is told to register again may do so before the core's
  // retransmission of that NOTIFY comes.
  std::array<uint64_t, 4096> seen_{};
};

}  // namespace sos::pcscf
