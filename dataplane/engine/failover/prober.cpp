#include "dataplane/engine/failover/prober.h"

#include <algorithm>
#include <utility>

#include "dataplane/engine/failover/request_writer.h"
#include "dataplane/engine/failover/selection.h"
#include "dataplane/engine/proxy/own_headers.h"

namespace sos::failover {
namespace {

using routing::Health;
using routing::Member;

// A probe's branch holds the upper half of the member's id, and the probe's number.
constexpr uint64_t id_mask = 0xFFFFFFFF00000000;
// This is the attempt's number in the branch of a probe that only tests a UDP member's TCP connection.
constexpr uint8_t tcp_probe = 1;
// From this number on, it holds the place of the probe's path, and in its lowest bit whether that is the
// usual one.
constexpr uint8_t first_path = 2;
constexpr size_t most_paths = (256 - first_path) / 2;
// A path that has never brought a response gets one probe in so many.
constexpr uint8_t test_interval = 8;
// An answer that is late, but no later than this many probes, still shows life.
constexpr uint32_t oldest_answer = 8;
// With thousands of members, all probes at once would fill the transmit queue.
constexpr size_t most_at_once = 128;

// The IBCF through which a member is probed. One that is drained is preferred to one that is down, since
// nothing could be learned through that.
const Member* ibcf_for(const routing::Snapshot::ProbeTarget& target, TimePoint now) {
  if (target.via == nullptr) return nullptr;
  const Selection selection{target.member->id, now};
  const Member* up = select(*target.via, nullptr, selection,
                            [](const Member& ibcf) { return ibcf.state->health().down != 0; });
  return up != nullptr ? up : select(*target.via, selection);
}

// Silence or a 503 behind an IBCF is the member's only if the IBCF answers its own probes, which come first.
bool tells_of_member(const Member* ibcf) {
  return ibcf == nullptr || ibcf->state->health().probe_misses == 0;
}

}  // namespace

void Prober::on_timer(TimePoint now) {
  if (now < deadline_) return;
  deadline_ = never;
  if (node_.snapshot == nullptr) return;
  size_t sent = 0;
  for (const ProbeTarget& target : node_.snapshot->probe_targets()) {
    routing::MemberState::Probe& probe = target.member->state->probe();
    const Duration interval = target.member->pool->config->timers.probe_interval;
    if (probe.missed_at <= now) {
      if (tells_of_member(ibcf_for(target, now))) miss(*target.member, now);
      probe.missed_at = never;
      // Ask again at once, so that a member that has gone silent is down within three intervals.
      if (target.member->state->health().down == 0) probe.next = now;
    }
    probe.next = std::min(probe.next, now + interval);  // a push may have shortened it
    if (probe.next <= now && sent >= most_at_once)
      probe.next = now + std::chrono::milliseconds(5) * (++sent / most_at_once);
    if (probe.next <= now) {
      probe.next = now + interval;
      probe.missed_at = now + interval / 2;
      sent += send(target, now);
    }
    if (target.via == nullptr) send_by_tcp(*target.member, now);
    deadline_ = std::min({deadline_, probe.next, probe.missed_at});
  }
}

// If no IBCF has an address, nothing is sent, and the probe is missed.
size_t Prober::send(const ProbeTarget& target, TimePoint now) {
  const Member& member = *target.member;
  routing::MemberState::Probe& probe = member.state->probe();
  // Numbering starts from the clock, so that a member does not take the probes after a restart for repeats.
  if (probe.sequence == 0)
    probe.sequence = probe.answered = static_cast<uint32_t>(now.time_since_epoch().count() >> 20);
  const bool was_silent = probe.answered != probe.sequence;
  const bool is_new_config = std::exchange(probe.target, &target) != &target;
  const bool tests_paths = is_new_config || probe.sequence % test_interval == 0;
  const uint64_t id = (member.id & id_mask) | ++probe.sequence;
  const Member* usual = ibcf_for(target, now);
  size_t sent = 0;
  for (size_t place = 0; place < std::min(target.paths.size(), most_paths); ++place) {
    const ProbeTarget::Path& path = target.paths[place];
    const bool is_usual = are_same(path.ibcf, usual);
    if (!is_usual && !(path.state->carries_probes() ? was_silent : tests_paths)) continue;
    path.state->on_probe();
    send_options(member,
                 {.flow = path.flow,
                  .attempt = static_cast<uint8_t>(first_path + 2 * place + (is_usual ? 1 : 0)),
                  .ibcf = path.ibcf,
                  .member = path.ibcf != nullptr ? &member : nullptr},
                 id);
    ++sent;
  }
  return sent;
}

// Its answer says nothing about the member's health, only that large requests may take the connection.
void Prober::send_by_tcp(const Member& member, TimePoint now) {
  routing::MemberState& state = *member.state;
  const bool is_untested = member.may_take_tcp() && state.connected() && !state.serves_tcp();
  if (!is_untested) state.probe().next_by_tcp = {};
  if (!is_untested || now < state.probe().next_by_tcp) return;
  state.probe().next_by_tcp = now + member.pool->config->timers.probe_interval;
  send_options(member,
               {.flow = {member.flow.remote, member.flow.listener, Transport::tcp}, .attempt = tcp_probe},
               (member.id & id_mask) | static_cast<uint32_t>(now.time_since_epoch().count() >> 16));
}

void Prober::send_options(const Member& member, const Target& hop, uint64_t id) {
  const uint64_t unique = node_.tokens.digest({proxy::bytes_of(id), proxy::bytes_of(hop.attempt)});

  sip::MessageBuffer& out = out_.clear() << "OPTIONS " << member.config->uri << " SIP/2.0\r\n";
  write_via_and_route(node_, {hop.flow, hop.flow, id, 0, {{.emergency = true, .own = true}}}, hop, hop.flow,
                      {}, out);
  (out << "Max-Forwards: 70\r\nFrom: " << proxy::own_uri(node_.listeners, hop.flow, "probe", "").view()
       << ";tag=")
      .hex(unique);
  (out << "\r\nTo: <" << member.config->uri << ">\r\nCall-ID: probe-").hex(unique);
  out << "\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n";
  sender_.send(out, hop.flow, true, hop.attempt == tcp_probe ? 0 : hop.flow.remote.port);
  counters_.add(Counter::probes_sent);
}

void Prober::miss(const Member& member, TimePoint now, bool refused) {
  member.state->probe().missed_at = never;
  member.state->report(refused ? &Health::probe_refused : &Health::probe_missed, now);
  if (!refused && member.state->health().takes_probes != 0) member.state->note_silence(now);
  counters_.add(Counter::probes_missed);
}

void Prober::on_response(const proxy::BranchToken& token, uint16_t status, TimePoint now) {
  const ProbeTarget* target =
      node_.snapshot != nullptr ? node_.snapshot->probe_target(static_cast<uint32_t>(token.transaction >> 32))
                                : nullptr;
  if (target == nullptr || status < 200) return;
  const Member& member = *target->member;
  if (token.attempt == tcp_probe) return member.state->set_serves_tcp(member.state->connected());
  routing::MemberState::Probe& probe = member.state->probe();
  const auto sequence = static_cast<uint32_t>(token.transaction);
  const uint32_t age = probe.sequence - sequence;
  if (age > oldest_answer) return;
  // After a push, the place may be that of another path.
  const size_t place = (size_t{token.attempt} - first_path) / 2;
  const ProbeTarget::Path* path =
      probe.target == target && place < target->paths.size() ? &target->paths[place] : nullptr;
  if (path != nullptr) path->state->on_response();
  if (token.attempt % 2 == 0 || age >= probe.sequence - probe.answered) return;  // another path, or a repeat
  probe.answered = sequence;
  if (status == 503) {
    probe.missed_at = never;
    if (path == nullptr || tells_of_member(path->ibcf)) miss(member, now, true);
    return;
  }
  if (age == 0) probe.missed_at = never;
  member.state->report(&Health::probe_answered, now);
}

void Prober::on_unreachable(const Flow& flow, TimePoint now) {
  if (node_.snapshot == nullptr) return;
  for (const ProbeTarget& target : node_.snapshot->probe_targets()) {
    const Member& member = *target.member;
    if (target.via == nullptr && member.flow == flow && member.state->probe().missed_at != never)
      miss(member, now);
  }
}

}  // namespace sos::failover
