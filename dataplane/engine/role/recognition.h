// Is this an emergency request? Only the Request-URI counts (TS 24.229 5.2.10.1, 5.11.2).
#pragma once

#include "dataplane/engine/role/decision.h"
#include "dataplane/engine/routing/snapshot.h"

namespace sos::role {

struct Recognition {
  enum class Kind : uint8_t { ordinary, emergency, test };
  Kind kind = Kind::ordinary;
  bool dialled = false;  // by a number or URI, not by a URN
  bool entry_redirects = false;
  bool listed_elsewhere = false;  // it is ordinary for this caller, but on a list that applies to others
};

// Each of these also sets the decision's service and list, and gives the reason.

// Returns nothing if only the lists can tell. `snapshot` may be null.
std::optional<Recognition> recognise_without_lists(std::string_view request_uri,
                                                   const routing::Snapshot* snapshot, Decision& decision);
Recognition recognise_match(const routing::ListMatch& match, Decision& decision);

// `best_of` chooses among the candidates by the lists that apply to this caller. It is called only for the
// few Request-URIs that are on a list.
template <class BestOf>
Recognition recognise(std::string_view request_uri, const routing::Snapshot* snapshot, size_t reader,
                      BestOf best_of, Decision& decision) {
  if (const auto recognition = recognise_without_lists(request_uri, snapshot, decision)) return *recognition;
  const routing::Candidates candidates = snapshot->lists().find(request_uri, reader);
  if (!candidates.empty()) return recognise_match(best_of(candidates), decision);
  decision.because("the Request-URI is on no list");
  return {};
}

// True if some caller's request to this URI would be an emergency. `snapshot` may be null.
bool may_be_emergency(std::string_view request_uri, const routing::Snapshot* snapshot, size_t reader);

}  // namespace sos::role
