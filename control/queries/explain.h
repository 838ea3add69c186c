// The query "what would the router do with this call?".
#pragma once

#include "control/offline/explain.h"
#include "control/queries/request.h"

namespace sos::queries {

// TARGET, and then the options that say who is calling, and from where.
std::vector<Parameter> explain_parameters();
// Explains a call to TARGET, which is a number or a URI, or else the SIP message `saved`.
json::Value explain(const Request& request, offline::Explainer& explainer, const config::Routing& routing,
                    std::vector<config::Listener> listeners, const std::optional<std::string>& saved = {});

bool is_number(std::string_view target);
// Whether it is a URI that may stand between < and > as it is.
bool is_plain_uri(std::string_view text);
// The listeners of a node's status, or example listeners if it has none.
std::vector<config::Listener> listeners_in(const json::Value& status);

}  // namespace sos::queries
