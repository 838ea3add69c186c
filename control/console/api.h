// The routes under /api/v1/. Each turns its URL into the options of a query, which sosctl runs too.
#pragma once

#include <semaphore>

#include "control/console/http_server.h"
#include "control/console/running_config.h"

namespace sos::console {

// {"error": why}
HttpResponse error_response(unsigned status, const std::string& why);

// Any thread may call answer(). Only a few queries run at once, so that they leave CPU for the records.
class Api {
 public:
  static constexpr std::string_view prefix = "/api/v1/";

  Api(queries::Control control, RunningConfig::Source config);

  // The caller has checked the token.
  HttpResponse answer(const HttpRequest& http);

 private:
  struct Route {
    std::vector<queries::Parameter> parameters;
    std::function<HttpResponse(queries::Request&)> respond;
    bool needs_slot = true;
  };

  const queries::Control control_;
  RunningConfig config_;
  std::map<std::string, Route, std::less<>> routes_;
  std::counting_semaphore<> free_slots_{4};
};

}  // namespace sos::console
