// Works out a name's targets from the answers that are at hand (RFC 3263 4, RFC 2782). It does no I/O.
#pragma once

#include <array>
#include <functional>
#include <string>
#include <vector>

#include "dataplane/engine/routing/names.h"
#include "dataplane/services/dns/answer.h"

namespace sos::dns {

// The latest good answer to a question; null if there has been none.
using AnswerSource = std::function<const Answer*(const Question&)>;
// Whether this node has a core listener for each inet::Transport.
using Transports = std::array<bool, 3>;

using Targets = std::vector<routing::NameTarget>;

// The name of the SRV records that a host has for a transport, such as "_sip._udp.HOST".
std::string srv_name(std::string_view host, inet::Transport transport);

// Calls `answers` with every question that the result depends on. A question without an answer counts as one
// without records.
Targets locate(const routing::NameQuery& query, const Transports& usable, const AnswerSource& answers);

}  // namespace sos::dns
