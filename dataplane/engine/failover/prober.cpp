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
// From this number on, it names the IBCF through which the probe went, by its place in their pool.
constexpr uint8_t first_ibcf = 2;
constexpr size_t most_ibcfs = 256 - first_ibcf;
// An answer that is late, but no later than this many probes, still shows life.
constexpr uint32_t oldest_answer = 8;
// With thousands of members, all probes at once would fill the transmit queue.
constexpr size_t most_at_once = 128;

// The IBCF through which a member is usually probed. One that is drained is preferred to one that is down,
// since nothing could be learned through that.
const Member* usual_ibcf(const routing::Snapshot::ProbeTarget& target, TimePoint now) {
  const Selection selection{target.member->id, now};
  const Member* up = select(*target.via, nullptr, selection,
                            [](const Member& ibcf) { return ibcf.state->health().down != 0; });
  return up != nullptr ? up : select(*target.via, selection);
}

// An IBCF may lose its far side, or pass no OPTIONS on. So a probe that follows an unanswered one goes
// through all of them, and later ones also take the path that worked. An IBCF that has never carried an
// answer is tested each time, since the calls that ring through it are not watched until it has.
bool carries_probe(const Member& ibcf, const Member* usual, const routing::MemberState::Probe& probe) {
  return ibcf.direct && (&ibcf == usual || probe.through_all || ibcf.id == probe.answered_through ||
                         (ibcf.state->health().passes_probes == 0 && !ibcf.config->drained));
}

// Null if a push has come between the probe and its response.
const Member* ibcf_of(const routing::Snapshot::ProbeTarget& target, const proxy::BranchToken& token) {
  if (target.via == nullptr || target.via != target.member->state->probe().via) return nullptr;
  const size_t place = size_t{token.attempt} - first_ibcf;
  return place < target.via->members.size() ? &target.via->members[place] : nullptr;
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
      on_unanswered(target, now);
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

// Silence is the member's only if the probe went through an IBCF that answers its own probes, which come
// first. And if the member has ever responded, that IBCF must be known to pass probes on.
void Prober::on_unanswered(const ProbeTarget& target, TimePoint now) {
  const Member& member = *target.member;
  routing::MemberState::Probe& probe = member.state->probe();
  if (std::exchange(probe.refused, false)) return miss(member, now, true);
  const Member* usual = target.via != nullptr ? usual_ibcf(target, now) : nullptr;
  const auto is_witness = [&](const Member& ibcf) {
    const Health health = ibcf.state->health();
    return carries_probe(ibcf, usual, probe) && health.probe_misses == 0 &&
           (health.passes_probes != 0 || member.state->health().takes_probes == 0);
  };
  // If no IBCF has an address, the probe was not even sent.
  if (usual == nullptr || std::ranges::any_of(target.via->members, is_witness)) miss(member, now);
}

size_t Prober::send(const ProbeTarget& target, TimePoint now) {
  const Member& member = *target.member;
  routing::MemberState::Probe& probe = member.state->probe();
  // Numbering starts from the clock, so that a member does not take the probes after a restart for repeats.
  if (probe.sequence == 0)
    probe.sequence = probe.answered = static_cast<uint32_t>(now.time_since_epoch().count() >> 20);
  probe.through_all = probe.answered != probe.sequence;
  probe.via = target.via;
  const uint64_t id = (member.id & id_mask) | ++probe.sequence;
  if (target.via == nullptr) {
    send_options(member, {.flow = member.flow}, id);
    return 1;
  }
  const Member* usual = usual_ibcf(target, now);
  size_t sent = 0;
  for (size_t place = 0; place < std::min(target.via->members.size(), most_ibcfs); ++place) {
    const Member& ibcf = target.via->members[place];
    if (!carries_probe(ibcf, usual, probe)) continue;
    const auto attempt = static_cast<uint8_t>(first_ibcf + place);
    send_options(member, {.flow = ibcf.flow, .attempt = attempt, .ibcf = &ibcf, .member = &member}, id);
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
  const bool is_first = age < probe.sequence - probe.answered;
  const Member* ibcf = ibcf_of(*target, token);
  if (ibcf != nullptr && status == 503) {
    // It may be the IBCF's own, and an answer may yet come through another.
    if (is_first && ibcf->state->health().probe_misses == 0) probe.refused = true;
    return;
  }
  if (ibcf != nullptr) {
    ibcf->state->report(&Health::probe_passed, now);
    if (is_first || ibcf == usual_ibcf(*target, now)) probe.answered_through = ibcf->id;
  }
  if (!is_first) return;
  probe.answered = sequence;
  probe.refused = false;
  if (status == 503) return miss(member, now, true);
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
