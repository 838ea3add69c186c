#include "tests/simulation/member.h"

namespace sos::simulation {
namespace {

Oddity oddity_at(int member, const Message& request) {
  const std::string_view subject = field_of(request.text, "\r\nSubject: oddity ");
  if (subject.empty() || member == host::lrf) return Oddity::none;
  const auto oddity = static_cast<Oddity>(subject.front() - '0');
  const bool goes_first = member == host::first_member || member == host::last_member;
  return oddity < Oddity::refused_by_first || goes_first ? oddity : Oddity::none;
}

}  // namespace

Member::Member(World& world, int number, Manner manner)
    : world_(world),
      number_(number),
      manner_(manner),
      detects_merges_(number != host::lrf && world.dice.chance(85)),
      phase_(world.dice.up_to(20s)),
      outage_(world.dice.up_to(6s)),
      queue_time_(world.dice.chance(50) ? 6500ms : 8000ms) {}

bool Member::is_cut_off() const {
  return manner_ == Manner::silent || manner_ == Manner::closed ||
         (manner_ == Manner::dying && world_.now > 3s + phase_) ||
         (manner_ == Manner::flapping && (world_.now + phase_) % 20s < outage_);
}

void Member::send(const Packet& packet, Node& node, const Flow& flow) const {
  if (!is_cut_off()) node.post(packet, flow);
}

void Member::receive(const Packet& request, Node& node, const Flow& flow) {
  if (is_cut_off()) return;
  const std::string_view method = request->method;
  const auto reply = [&](int status, const std::string& headers = "") {
    send(packet_of(test::response_to(*request, status, headers)), node, flow);
  };
  if (method == "OPTIONS")
    return manner_ == Manner::shy ? void() : reply(manner_ == Manner::refusing ? 503 : 200);
  if (method == "REGISTER") return reply(200, "Contact: " + request->header("Contact") + ";expires=600\n");

  Leg *branch = nullptr, *dialog = nullptr;
  const std::string_view tag =
      tag_in(request->code == 0 ? request->to : field_of(request->text, "\r\nFrom: "));
  for (Leg& leg : legs[request->caller.value()]) {
    if (leg.request->via == request->via) branch = &leg;
    if (leg.last == 200 && leg.tag == tag) dialog = &leg;
  }
  if (request->code != 0) {  // only our BYE gets responses
    if (dialog != nullptr && dialog->bye && request->code >= 200)
      dialog->bye->to = std::min(dialog->bye->to, world_.now);
  } else if (method == "ACK") {
    if (Leg* leg = branch != nullptr ? branch : dialog) on_acknowledged(*leg);
  } else if (!tag.empty()) {
    if (dialog != nullptr && method == "BYE") dialog->hung_up = true;
    reply(dialog != nullptr ? 200 : 481);
  } else if (manner_ == Manner::deaf) {
    return;
  } else if (method == "CANCEL") {
    reply(branch != nullptr ? 200 : 481);
    if (branch != nullptr) respond(*branch, 487);
  } else if (branch == nullptr) {
    on_new_request(request, node, flow);
  } else if (branch->last != 0) {
    send(packet_of(response(*branch, branch->last)), node, flow);
  }
}

void Member::on_acknowledged(Leg& leg) {
  if (std::exchange(leg.acknowledged, true) || leg.last != 200 || world_.dice.chance(50)) return;
  world_.after(world_.dice.up_to(8s), [this, &leg] { hang_up(leg); });
}

void Member::on_new_request(const Packet& request, Node& node, const Flow& flow) {
  const Oddity oddity = oddity_at(number_, *request);
  if (oddity == Oddity::dropped_by_all) return;
  std::deque<Leg>& of_call = legs[request->caller.value()];
  const std::string tag = "m" + std::to_string(number_) + "-" + std::to_string(of_call.size());
  of_call.push_back({number_, &node, flow, request, tag, world_.now});
  is_merged(of_call.back()) ? respond(of_call.back(), 482) : take(of_call.back(), oddity);
}

// RFC 3261 8.2.2.2: the same request has come by another path, and that transaction still exists.
bool Member::is_merged(const Leg& leg) const {
  return detects_merges_ && std::ranges::any_of(legs.at(leg.request->caller.value()), [&](const Leg& other) {
           return &other != &leg &&
                  (other.last < 200 || world_.now < other.ended + (other.last == 200 ? 32s : 5s));
         });
}

void Member::take(Leg& leg, Oddity oddity) {
  Dice& dice = world_.dice;
  const bool invite = leg.request->method == "INVITE";
  const milliseconds start = manner_ == Manner::slow ? 300ms + dice.up_to(3s) : 0ms;
  const auto then = [&](milliseconds delay, int status) {
    if (invite || status >= 200)
      world_.after(start + (invite ? delay : 0ms), [this, &leg, status] { respond(leg, status); });
  };
  if (number_ == host::lrf) return then(dice.up_to(1200ms), 302);
  if (manner_ == Manner::refusing || oddity == Oddity::refused_by_first) return then(0ms, 503);
  if (manner_ == Manner::erring || oddity == Oddity::refused_by_all) return then(0ms, 500);
  if (manner_ == Manner::garbling) {
    const std::string whole = response(leg, 200);
    const size_t length = std::max(whole.find('\r'), dice.below(whole.find("\r\nCSeq")));
    send(packet_of(whole.substr(0, length)), *leg.node, leg.flow);
    return send(packet_of(test::replaced(whole, "sr1.", "sr1.AAAA")), *leg.node, leg.flow);
  }
  if (manner_ == Manner::two_faced) send(packet_of(response(leg, 503)), *leg.node, leg.flow);
  then(0ms, 100);
  if (manner_ == Manner::stalling || oddity == Oddity::stalls_first) return;
  if (manner_ == Manner::busy) return then(20ms, 486);

  const bool queues = manner_ == Manner::queueing;
  const bool rings = !queues || dice.chance(50);
  const milliseconds progress = queues ? queue_time_ : 50ms;
  const milliseconds answer = progress + (rings ? 50ms + dice.up_to(dice.chance(10) ? 20s : 1s) : 0ms);
  if (rings) then(progress, 180);
  then(answer, manner_ == Manner::jilting ? 480 : 200);
  const milliseconds first = world_.now + start;
  if (invite && manner_ <= Manner::queueing) leg.intention = {first, first + progress, first + answer};
}

std::string Member::response(const Leg& leg, int status) const {
  const int contact = status == 302 ? host::last_member : number_;
  const std::string text =
      test::response_to(*leg.request, status, "Contact: sip:10.60.0." + std::to_string(contact) + "\n");
  return status > 100 ? test::replaced(text, ";tag=far", ";tag=" + leg.tag) : text;
}

void Member::respond(Leg& leg, int status) {
  if (leg.last >= 200) return;
  leg.last = status;
  if (status == 180) leg.rang = world_.now;
  if (status >= 200) leg.ended = world_.now;
  const Packet packet = packet_of(response(leg, status));
  if (status < 200 || leg.request->method != "INVITE") return send(packet, *leg.node, leg.flow);
  world_.repeat([this, &leg, packet] {
    if (!leg.acknowledged) send(packet, *leg.node, leg.flow);
    return !leg.acknowledged;
  });
}

void Member::hang_up(Leg& leg) {
  if (leg.hung_up || is_cut_off()) return;
  leg.bye = Period{world_.now};
  const std::string contact = leg.request->header("Contact");
  test::Request bye = test::toward_phone(*leg.request, "BYE", contact.substr(1, contact.size() - 2));
  bye.via = "SIP/2.0/UDP " + leg.flow.remote.to_string();
  bye.branch += "-" + leg.tag;
  bye.from = test::replaced(bye.from, ";tag=far", ";tag=" + leg.tag);
  world_.repeat([this, &leg, packet = packet_of(bye.text())] {
    const bool is_open = leg.bye->to > world_.now;
    if (is_open) send(packet, *leg.node, leg.flow);
    return is_open;
  });
}

}  // namespace sos::simulation
