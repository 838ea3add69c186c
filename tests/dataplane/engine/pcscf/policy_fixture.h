// A P-CSCF with policy control, whose PCRF the test plays.
#pragma once

#include <gtest/gtest.h>

#include "tests/harness/ecscf_text.h"
#include "tests/harness/router.h"

namespace sos::test {

using output::PolicyStep;

constexpr const char* has_sdp = "Content-Type: application/sdp\n";
constexpr const char* true_cell = "2620100010000A01";

inline std::string sdp_at(const std::string& address, const std::string& more = "") {
  return "v=0\r\nc=IN IP4 " + address + "\r\nm=audio 4000 RTP/AVP 0\r\n" + more;
}

// With three workers, so that each message must find that of its session.
struct PolicySession : testing::Test {
  PolicySession() {
    router.policy_control.rx.emplace();
    router.restart();
    invite.headers = std::string(has_sdp) + "Contact: <sip:phone@10.45.0.7>\n" + cell(northern_cell);
    invite.body = sdp_at("10.45.0.7");
  }

  Output accept(const output::NetworkIdentity& identity = {}, bool promises_cell = false) {
    return router.policy_answer(
        {.step = PolicyStep::accepted, .promises_cell = promises_cell, .identity = identity});
  }
  Output respond(int status, const std::string& address = "10.60.0.61") {
    return router.answer(forwarded, status, std::string(has_sdp) + "Contact: <sip:psap@10.60.0.61>\n",
                         sdp_at(address));
  }
  void dial() {
    router.receive(invite);
    forwarded = accept().at(0);
  }
  void set_up() {
    dial();
    answer = respond(200).at(0);
    accept();
    router.receive(in_dialog(invite, answer, "ACK"));
    ASSERT_EQ(asked(), "open update");
  }
  // The kinds of the requests since the last call.
  std::string asked() {
    router.wait(0s);
    std::string kinds;
    for (; seen < router.policy_requests.size(); ++seen)
      kinds += (kinds.empty() ? "" : " ") +
               std::string(std::array{"open", "update", "close"}[static_cast<size_t>(request(seen).kind)]);
    return kinds;
  }
  const output::PolicyRequest& request(size_t number) const {
    return router.policy_requests.at(number).fields();
  }
  const output::PolicyRequest& latest() const { return router.policy_requests.back().fields(); }
  size_t sessions() {
    return router.engine(0).sessions().size() + router.engine(1).sessions().size() +
           router.engine(2).sessions().size();
  }

  Router router{"{}", {64, 4, 64, 16}, 3};
  Request invite;
  Sent forwarded, answer;
  size_t seen = 0;
};

}  // namespace sos::test
