// The console's HTML, CSS and JavaScript, and Leaflet. They hold no data, so they need no token.
#pragma once

#include "control/console/http_server.h"

namespace sos::console {

// Reads all of them, by the path of their URL. So no request ever leads to a file. Throws if they are
// missing.
std::map<std::string, HttpResponse> read_pages();

}  // namespace sos::console
