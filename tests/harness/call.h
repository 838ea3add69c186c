#pragma once

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test {

constexpr const char* psap = "Contact: <sip:psap@10.60.0.61>\n";

// One call whose far end the test plays. In either role its first member is .11.
struct Call {
  explicit Call(Router& its_router, const std::string& uri = "tel:112")
      : router(its_router),
        invite(router.snapshot().is_ecscf() ? from_pcscf(cell(northern_cell)) : router.new_call(uri)),
        forwarded(router.receive(invite).at(0)) {}

  // `routes` are the Record-Route lines of the proxies behind the router.
  Sent respond(int status, const std::string& contact, const std::string& routes = "",
               const std::string& tag = "far") const {
    const std::string response = replaced(response_to(forwarded, status, contact), "tag=far", "tag=" + tag);
    return router.receive(replaced(response, "Record-Route:", routes + "Record-Route:"), forwarded.flow)
        .at(0);
  }

  // A caller's request, as it reaches the router.
  Request request(const Sent& answer, const std::string& method,
                  const std::string& uri = "sip:psap@10.60.0.61") {
    Request next = in_dialog(invite, answer, method);
    if (answer.contains("sip:pcscf@"))
      next.headers = replaced(next.headers, "Route: <sip:pcscf@10.45.0.7;lr>\n", "");
    next.uri = uri;
    next.branch += std::to_string(++cseq);
    next.cseq = cseq;
    return next;
  }

  Router& router;
  Request invite;
  Sent forwarded;
  int cseq = 1;
};

}  // namespace sos::test
