#include "tests/simulation/caller.h"

#include <fmt/core.h>

#include "tests/harness/ecscf_text.h"

namespace sos::simulation {
namespace {

constexpr uint16_t via_port = 5060;
constexpr milliseconds short_patience = 5s;

test::Request along_route(const test::Request& invite, const Message& answer, const std::string& method) {
  test::Request request = in_dialog(invite, answer, method);
  request.uri = answer.header("Contact");
  request.branch += "-" + std::string(tag_in(answer.to));
  if (request.headers.starts_with("Route: <sip:pcscf@"))
    request.headers.erase(0, request.headers.find('\n') + 1);
  return request;
}

std::string contact_of(const Flow& flow, const char* parameter = "") {
  return fmt::format("Contact: <sip:phone@{}:{}{}{}>\n", flow.remote.address.host().view(), via_port,
                     flow.is_stream() ? ";transport=tcp" : "", parameter);
}

}  // namespace

// The first callers make up the scenario's two bursts.
Caller::Caller(World& world, const Scenario& scenario, Node& router, size_t number)
    : from_north(world.dice.chance(60)), world_(world), router_(router), is_phone_(!scenario.is_ecscf()) {
  Dice& dice = world.dice;
  const Burst& burst = number < Burst::calls ? scenario.odd_caller : scenario.test_calls;
  if (number < 2 * Burst::calls) oddity = burst.oddity;
  const bool in_burst = oddity != Oddity::none;
  const size_t phone = in_burst && number < Burst::calls ? 0 : number;
  const std::string address = !is_phone_                     ? "10.45.0.7"
                              : !in_burst && dice.chance(20) ? fmt::format("[fd45:0:0:{}::7]", phone)
                                                             : fmt::format("10.45.1.{}", 1 + phone);
  flow_ = test::flow(address, is_phone_ && !in_burst && dice.chance(25) ? Transport::tcp : Transport::udp);
  if (flow_.is_stream()) flow_.remote.port = 40000;
  registers_ = is_phone_ && !in_burst && dice.chance(flow_.is_stream() ? 70 : 20);
  accepts_connections_ = dice.chance(40);

  draw_request(scenario, number, address);
  if (!is_phone_)
    request.headers = test::replaced(request.headers, "0100123", std::to_string(1000000 + phone));
  if (in_burst) {
    request.method = "INVITE";
    request.headers += fmt::format("Subject: oddity {}\n", static_cast<int>(oddity));
    if (number >= Burst::calls) request.uri = "urn:service:test.sos";
  }
  const milliseconds start = in_burst ? burst.start + dice.up_to(1s) : 1s + dice.up_to(Scenario::span);
  if (registers_)
    world.after(start, [this] { flow_.is_stream() && !is_open(flow_) ? reconnect() : enrol(); });
  world.after(start + (registers_ ? 4s : 0s), [this] { call(); });
}

void Caller::draw_request(const Scenario& scenario, size_t number, const std::string& address) {
  Dice& dice = world_.dice;
  const std::string cell = test::cell(from_north ? test::northern_cell : test::southern_cell);
  if (scenario.layout == Layout::ecscf_with_lost) {
    request = test::located(test::pidf(test::point(test::hamburg)));
  } else {
    request = is_phone_ ? test::Request{.headers = cell + contact_of(flow_)} : test::from_pcscf(cell);
  }
  request.uri = !is_phone_ || dice.chance(50) ? "urn:service:sos" : "tel:112";
  request.method = dice.chance(10) ? "MESSAGE" : "INVITE";
  request.call_id = "call-" + std::to_string(number);
  request.branch = "z9hG4bK-" + request.call_id;
  request.via = (flow_.is_stream() ? "SIP/2.0/TCP " : "SIP/2.0/UDP ") + address + ";rport";
  request.cseq = dice.chance(20) ? INT32_MAX - 2 : 1;
}

void Caller::call() {
  if (std::exchange(called_, true)) return;
  Dice& dice = world_.dice;
  send(request, [this] { return is_invite() ? heard_ : status != 0; });
  if (flow_.is_stream() && dice.chance(40))
    world_.after(dice.up_to(dice.chance(50) ? 1s : 8s), [this] { drop_connections(); });
  if (!is_invite()) return;
  if (dice.chance(12)) world_.after(dice.up_to(3s), [this] { cancel(); });
  if (dice.chance(20)) world_.after(short_patience, [this] { progressed_ ? void() : cancel(); });
  if (!flow_.is_stream() && dice.chance(3))
    world_.after(dice.up_to(1s), [this] { vanished = heard_ && status == 0; });
}

void Caller::cancel() {
  if (cancelled || vanished || !heard_ || status != 0) return;  // RFC 3261 9.1
  cancelled = true;
  send(request.as("CANCEL"), [this] { return cancel_answered_; });
}

// An emergency registration. The call follows the first one, or goes ahead without it after 4 s.
void Caller::enrol() {
  test::Request enrolment = request.as("REGISTER");
  enrolment.uri = "sip:ims.example.net";
  enrolment.call_id = "register-" + request.call_id;
  enrolment.cseq = ++enrolments_;
  enrolment.branch += "-register-" + std::to_string(enrolments_);
  enrolment.to = "<sip:" + request.call_id + "@ims.example.net>";
  enrolment.from = enrolment.to + ";tag=phone";
  enrolment.headers = contact_of(flow_, ";sos");
  moves.push_back({world_.now});
  send(enrolment, [this, cseq = enrolments_] { return enrolled_ == cseq || enrolments_ > cseq; });
}

// Its NAT forgets the old port. The phone notices, and refreshes the dialog's target from the new one.
void Caller::rebind(const Message& answer) {
  test::Request refresh = along_route(request, answer, world_.dice.chance(50) ? "INVITE" : "UPDATE");
  refresh.headers += contact_of(flow_);
  world_.after(world_.dice.up_to(3s), [this, refresh] {
    const Dialog& dialog = dialogs.find(tag_in(refresh.to))->second;
    if (dialog.hung_up || dialog.heard_bye) return;
    flow_.remote.port = 30000;
    refresh_ = refresh;
    moves.push_back({world_.now});
    send(refresh, [this] { return !refresh_; });
  });
}

// A 2xx that comes second, or after a failure, is hung up at once (RFC 3261 13.2.2.4).
void Caller::hang_up(const Message& answer) {
  test::Request bye = along_route(request, answer, "BYE");
  ++bye.cseq;
  const bool wanted = status == 200 && dialogs.size() == 1 && !cancelled;
  if (wanted && is_phone_ && !flow_.is_stream() && world_.dice.chance(25)) rebind(answer);
  world_.after(wanted ? world_.dice.up_to(15s) : 0s, [this, bye] {
    Dialog& dialog = dialogs.find(tag_in(bye.to))->second;
    if (dialog.heard_bye) return;
    dialog.hung_up = world_.now;
    send(bye, [&dialog] { return dialog.bye_status != 0; });
  });
}

// Opens a connection unless it has one, and registers on it. Returns false while the router is down.
bool Caller::connect() {
  if (is_open(flow_)) return true;
  if (!router_.is_running()) return false;
  open_ports_.insert(++flow_.remote.port);
  if (registers_) enrol();
  return true;
}

void Caller::reconnect() {
  if (!connect()) world_.after(200ms, [this] { reconnect(); });
}

void Caller::drop_connections() {
  const std::set<uint16_t> ports = open_ports_;
  on_connections_lost();
  for (const uint16_t port : ports) {
    Flow closed = flow_;
    closed.remote.port = port;
    router_.tell([&](engine::Engine& engine, TimePoint now) { engine.on_connection_closed(closed, now); });
  }
}

// A phone that is not registered connects again only when it has something to send.
void Caller::on_connections_lost() {
  if (open_ports_.empty()) return;
  if (world_.is_traced()) world_.note(request.call_id + " loses its connection");
  open_ports_.clear();
  if (gaps.empty() || gaps.back().to <= world_.now) gaps.push_back({world_.now});
  if (registers_) world_.after(20ms + world_.dice.up_to(1500ms), [this] { reconnect(); });
}

bool Caller::was_out_of_reach(const Period& period) const {
  return !accepts_connections_ &&
         std::ranges::any_of(gaps, [&](const Period& gap) { return gap.overlaps(period); });
}

void Caller::transmit(const Packet& packet, const Flow& flow) {
  if (!flow.is_stream()) return router_.post(packet, flow);
  world_.after(1ms, [this, packet, flow] {
    if (is_open(flow)) router_.receive(*packet, flow);
  });
}

// Over TCP a request is sent again only on a new connection.
void Caller::send(const test::Request& message, const std::function<bool()>& done) {
  const auto once = [this, packet = packet_of(message.text()), done, port = std::make_shared<uint16_t>()] {
    if (done() || vanished) return false;
    if (!flow_.is_stream() ||
        (connect() && !done() && std::exchange(*port, flow_.remote.port) != flow_.remote.port))
      transmit(packet, flow_);
    return true;
  };
  world_.repeat(once, message.method == "INVITE" && !flow_.is_stream() ? 32s : 4s);
}

void Caller::on_datagram(const Message& message, const Flow& to) {
  if (to == flow_ && !vanished) receive(message, to);
}

bool Caller::on_stream(const Packet& packet, const Flow& to, uint16_t reconnect_port) {
  if (!flow_.is_stream() || to.remote.address != flow_.remote.address) return false;
  Flow way = to;
  if (!is_open(way)) way.remote.port = reconnect_port;
  if (way.remote.port == via_port && accepts_connections_) open_ports_.insert(via_port);
  if (!is_open(way)) return false;
  world_.after(1ms, [this, packet, way] { receive(*packet, way); });
  return true;
}

void Caller::receive(const Message& message, const Flow& flow) {
  if (message.code == 0) {
    const auto dialog = dialogs.find(tag_in(field_of(message.text, "\r\nFrom: ")));
    if (dialog != dialogs.end()) dialog->second.heard_bye = true;
    return transmit(packet_of(test::response_to(message, dialog != dialogs.end() ? 200 : 481)), flow);
  }
  const int cseq = std::stoi(std::string(message.cseq));
  if (message.method == request.method && cseq == request.cseq) return on_call_response(message);
  if (message.code < 200) return;
  if (message.method == "CANCEL") {
    cancel_answered_ = true;
    if (!gaps.empty() && is_open(flow_)) gaps.back().to = std::min(gaps.back().to, world_.now);
  } else if (message.method == "BYE") {
    dialogs.at(std::string(tag_in(message.to))).bye_status = message.code;
  } else if (message.method == "REGISTER") {
    if (cseq != enrolments_ || std::exchange(enrolled_, cseq) == cseq) return;
    for (Period& move : moves) move.to = std::min(move.to, world_.now);
    if (!gaps.empty() && is_open(flow_)) gaps.back().to = std::min(gaps.back().to, world_.now);
    world_.after(world_.dice.up_to(200ms), [this] { call(); });
  } else if (refresh_) {
    test::Request ack = *std::exchange(refresh_, std::nullopt);
    moves.back().to = world_.now;
    if (std::exchange(ack.method, "ACK") != "INVITE") return;
    if (message.code == 200) ack.branch += "-ACK";
    transmit(packet_of(ack.text()), flow_);
  }
}

void Caller::on_call_response(const Message& response) {
  heard_ = true;
  progressed_ = progressed_ || response.code > 100;
  if (response.code < 200) return;
  if (status == 0) status = response.code;
  answered = answered || response.code == 200;
  if (!is_invite()) return;
  const test::Request ack =
      response.code >= 300 ? request.ack_for(response) : along_route(request, response, "ACK");
  if (!flow_.is_stream() || connect()) transmit(packet_of(ack.text()), flow_);
  if (response.code == 200 && dialogs.try_emplace(std::string(tag_in(response.to))).second) hang_up(response);
}

}  // namespace sos::simulation
