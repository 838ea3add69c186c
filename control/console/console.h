// The web console: pages for anyone who can reach it, and a read-only API for those who have the token.
#pragma once

#include "control/console/api.h"
#include "control/console/token.h"
#include "parsers/config/node.h"

namespace sos::console {

class Console {
 public:
  // Serves from now on. Throws if a file is missing or wrong, or if it cannot listen.
  Console(const config::Console& settings, queries::Control control, RunningConfig::Source config);

 private:
  HttpResponse answer(const HttpRequest& request);

  const Token token_;
  const std::map<std::string, HttpResponse> pages_;
  Api api_;
  HttpServer server_;  // last, so that its threads end first
};

}  // namespace sos::console
