// Works out a name's targets from the answers that are at hand (RFC 3263 4, RFC 2782). It does no I/O.
#pragma once

#include <array>
#include <functional>
#include <vector>

#include "dataplane/engine/routing/names.h"
#include "dataplane/services/dns/answer.h"

namespace sos::dns {

// The latest good answer to a question; null if there has been none.
using AnswerSource = std::function<const Answer*(const Question&)>;
// Whether this node has a core listener for each inet::Transport.
using Transports = std::array<bool, 3>;

struct Location {
  std::vector<routing::NameTarget> targets;
  bool is_from_srv = false;
};

// Calls `answers` with every question that the result depends on. A question without an answer does not stop
// the search, and takes nothing away from `before`, which is the name's last result.
Location locate(const routing::NameQuery& query, const Transports& usable, const AnswerSource& answers,
                const Location& before);

}  // namespace sos::dns
