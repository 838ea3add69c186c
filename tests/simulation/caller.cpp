#include "tests/simulation/caller.h"

#include "tests/harness/ecscf_text.h"

namespace sos::simulation {
namespace {

test::Request along_route(const test::Request& invite, const Sent& answer, const std::string& method) {
  test::Request request = in_dialog(invite, answer, method);
  request.uri = answer.header("Contact");
  if (request.headers.starts_with("Route: <sip:pcscf@"))
    request.headers.erase(0, request.headers.find('\n') + 1);
  return request;
}

}  // namespace

Caller::Caller(World& world, const Scenario& scenario, size_t number)
    : from_north(world.dice.chance(60)), world_(world) {
  Dice& dice = world.dice;
  const std::string id = "call-" + std::to_string(number);
  const std::string address = scenario.is_ecscf() ? "10.45.0.7"
                              : dice.chance(20)   ? "[fd45:0:0:" + std::to_string(number) + "::7]"
                                                  : "10.45.1." + std::to_string(1 + number);
  // A restart would close a connection, and without a transaction nobody would repeat what came over one.
  const bool tcp = !scenario.is_ecscf() && scenario.restarts == 0 && !scenario.crowded && dice.chance(15);
  flow = test::flow(address, tcp ? Transport::tcp : Transport::udp);

  const std::string cell = test::cell(from_north ? test::northern_cell : test::southern_cell);
  if (scenario.layout == Layout::ecscf_with_lost) {
    request = test::located(test::pidf(test::point(test::hamburg)));
  } else {
    request = scenario.is_ecscf() ? test::from_pcscf(cell) : test::Request{.headers = cell};
  }
  request.uri = scenario.is_ecscf() || dice.chance(50) ? "urn:service:sos" : "tel:112";
  request.method = dice.chance(10) ? "MESSAGE" : "INVITE";
  request.call_id = id;
  request.branch = "z9hG4bK-" + id;
  request.via = (tcp ? "SIP/2.0/TCP " : "SIP/2.0/UDP ") + address + ";rport";
  request.cseq = dice.chance(20) ? INT32_MAX - 1 : 1;

  const milliseconds start = 1s + dice.up_to(Scenario::span);
  if (!scenario.is_ecscf() && dice.chance(20)) world.after(start - 1s, [this] { enrol(); });
  world.after(
      start, [this] { send(request, [this] { return request.method == "INVITE" ? heard_ : status != 0; }); });
  if (request.method != "INVITE" || !dice.chance(15)) return;
  world.after(start + dice.up_to(3s), [this] {
    cancelled = heard_ && status == 0;  // RFC 3261 9.1
    if (cancelled) send(request.as("CANCEL"), [this] { return cancel_answered_; });
  });
}

void Caller::enrol() {
  test::Request enrolment = request.as("REGISTER");
  enrolment.uri = "sip:ims.example.net";
  enrolment.call_id = "register-" + request.call_id;
  enrolment.branch += "-register";
  enrolment.to = "<sip:" + request.call_id + "@ims.example.net>";
  enrolment.from = enrolment.to + ";tag=phone";
  enrolment.headers = "Contact: <sip:phone@10.45.0.7;sos>\n";
  world_.to_router(enrolment.text(), flow);
}

void Caller::send(const test::Request& message, const std::function<bool()>& done) {
  const auto once = [this, text = message.text(), done] {
    if (done()) return false;
    world_.to_router(text, flow);
    return !flow.is_stream();
  };
  world_.repeat(once, message.method == "INVITE" ? 32s : 4s);
}

void Caller::receive(const Sent& response) {
  const std::string method = method_of(response);
  const int code = response.status();
  if (method == "CANCEL") cancel_answered_ = true;
  if (method == "BYE" && code >= 200) byes[response.header("To")] = code;
  if (method != request.method) return;
  heard_ = true;
  if (code < 200) return;
  if (status == 0) status = code;
  if (method != "INVITE") return;
  if (code >= 300) return world_.to_router(request.ack_for(response).text(), flow);
  world_.to_router(along_route(request, response, "ACK").text(), flow);
  if (byes.emplace(response.header("To"), 0).second) hang_up(response);
}

// A 2xx that comes second, or after a failure, is hung up at once (RFC 3261 13.2.2.4).
void Caller::hang_up(const Sent& answer) {
  test::Request bye = along_route(request, answer, "BYE");
  bye.branch += std::to_string(byes.size());
  const bool wanted = status == 200 && byes.size() == 1 && !cancelled;
  world_.after(wanted ? world_.dice.up_to(10s) : 0s,
               [this, bye] { send(bye, [this, to = bye.to] { return byes[to] != 0; }); });
}

}  // namespace sos::simulation
