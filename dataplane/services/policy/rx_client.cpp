#include "dataplane/services/policy/rx_client.h"

#include <algorithm>
#include <utility>

#include "parsers/text/ascii.h"

namespace sos::policy {

using output::PolicyStep;

RxClient::RxClient(event_base* base, const config::Rx& settings, Counters& counters, Deliver deliver)
    : settings_(settings), counters_(counters), deliver_(std::move(deliver)) {
  for (const config::Rx::Peer& peer : settings.peers)
    peers_.emplace_back(base, settings, peer, counters, static_cast<Owner&>(*this));
}

void RxClient::ask(std::string_view packed_request) {
  const auto question = std::make_shared<Question>(packed_request);
  question->end_to_end = next_identifier();
  copies_.size() < most_requests ? try_next(question) : give_up(*question);
}

// A request for one of the peers goes only to that. Any other PCRF lies behind a relay.
DiameterPeer* RxClient::next_peer(const Question& question) {
  const auto is_host = [&](const DiameterPeer& peer) {
    return text::equals_any_case(peer.host(), question.request.fields().handle);
  };
  const bool is_direct = std::ranges::any_of(peers_, is_host);
  for (const bool takes_suspects : {false, true}) {
    for (DiameterPeer& peer : peers_) {
      if (peer.is_open() && (takes_suspects || peer.trouble().empty()) && (!is_direct || is_host(peer)) &&
          std::ranges::count(question.tried, &peer) == 0)
        return &peer;
    }
  }
  return nullptr;
}

void RxClient::try_next(const std::shared_ptr<Question>& question) {
  const output::PolicyRequest& request = question->request.fields();
  while (!question->is_settled) {
    DiameterPeer* peer = next_peer(*question);
    if (peer == nullptr) return question->copies_out == 0 ? give_up(*question) : void();

    std::string message = rx::session_request(settings_, request);
    diameter::Header header = diameter::read_header(message);
    header.hop_by_hop = next_identifier();
    header.end_to_end = question->end_to_end;
    if (!question->tried.empty()) header.flags |= diameter::Header::retransmitted;
    diameter::set_header(header, message);
    question->tried.push_back(peer);
    if (!peer->send(message)) continue;
    ++question->copies_out;
    copies_[header.hop_by_hop] = {question, peer};
    timeouts_[0].push_back({Clock::now() + turn_of_a_server, header.hop_by_hop});
    return;
  }
}

void RxClient::give_up(Question& question) {
  const output::PolicyRequest& request = question.request.fields();
  const auto works = [&](const DiameterPeer& peer) {
    return peer.trouble().empty() && !text::equals_any_case(peer.host(), request.handle);
  };
  const auto has_failed = [&](const DiameterPeer& peer) {
    return !peer.trouble().empty() && text::equals_any_case(peer.host(), request.handle);
  };
  const bool is_stranded =
      request.kind == output::PolicyRequest::Kind::update && std::ranges::any_of(peers_, works) &&
      (question.last_error == rx::result::undeliverable || std::ranges::any_of(peers_, has_failed));
  question.give_up(deliver_, is_stranded);
}

void RxClient::on_message(DiameterPeer& peer, const diameter::Header& header,
                          const std::optional<diameter::Avps>& avps) {
  if (header.is_request() && avps) return on_request(peer, header, *avps);
  if (header.is_request()) {
    counters_.add(Counter::policy_messages_malformed);
    return void(peer.send(rx::answer(settings_, header, {}, rx::result::invalid_avp_length)));
  }
  const auto found = copies_.find(header.hop_by_hop);
  if (found == copies_.end() || found->second.peer != &peer)
    return counters_.add(Counter::policy_messages_ignored);
  const std::shared_ptr<Question> question = std::move(found->second.question);
  copies_.erase(found);
  --question->copies_out;
  std::optional<Event> event =
      avps ? rx::read_answer(settings_, question->request.fields(), *avps) : std::nullopt;
  // A relay may have tried another PCRF first.
  if (event && !event->handle.empty())
    event->head.may_have_copies = !text::equals_any_case(event->handle, peer.host());
  on_answer(question, std::move(event));
}

void RxClient::on_answer(const std::shared_ptr<Question>& question, std::optional<Event> event) {
  if (!event) {
    counters_.add(Counter::policy_messages_malformed);
    question->may_have_arrived = true;
    return try_next(question);
  }
  if (event->head.step == PolicyStep::unreachable) {
    question->last_error = event->head.code;
    return try_next(question);
  }
  question->settle(std::move(*event), deliver_, counters_);
}

void RxClient::on_request(DiameterPeer& peer, const diameter::Header& header, const diameter::Avps& avps) {
  const bool is_supported = header.command == rx::command::re_auth || header.command == rx::command::abort;
  const std::optional<Event> event =
      is_supported ? rx::read_request(settings_, header.command, avps) : std::nullopt;
  const std::string refusal = rx::answer(
      settings_, header, avps, is_supported ? rx::result::unknown_session : rx::result::unsupported_command);
  if (!event) {
    counters_.add(Counter::policy_messages_ignored);
    return void(peer.send(refusal));
  }
  deliver_(*event, [&peer, refusal, success = rx::answer(settings_, header, avps, rx::result::success)](
                       bool is_known) { peer.send(is_known ? success : refusal); });
}

void RxClient::on_closed(DiameterPeer& peer) {
  std::vector<std::shared_ptr<Question>> orphans;
  for (auto copy = copies_.begin(); copy != copies_.end();) {
    if (copy->second.peer == &peer) orphans.push_back(std::move(copy->second.question));
    copy = copy->second.peer == &peer ? copies_.erase(copy) : std::next(copy);
  }
  for (const std::shared_ptr<Question>& question : orphans) {
    --question->copies_out;
    question->may_have_arrived = true;
    try_next(question);
  }
}

void RxClient::on_tick(TimePoint now) {
  constexpr std::array until_next{longest_unanswered - turn_of_a_server,
                                  longest_remembered - longest_unanswered};
  for (size_t stage = 0; stage < timeouts_.size(); ++stage) {
    for (std::deque<Timeout>& queue = timeouts_[stage]; !queue.empty() && queue.front().at <= now;) {
      const Timeout timeout = queue.front();
      queue.pop_front();
      const auto found = copies_.find(timeout.hop_by_hop);
      if (found == copies_.end()) continue;
      const Copy copy = found->second;
      if (stage == until_next.size()) {
        copies_.erase(found);
        continue;
      }
      timeouts_[stage + 1].push_back({timeout.at + until_next[stage], timeout.hop_by_hop});
      if (stage == 0) copy.peer->suspect(now);
      stage == 0 ? try_next(copy.question) : give_up(*copy.question);
    }
  }
  for (DiameterPeer& peer : peers_) peer.on_tick(now);
}

void RxClient::disconnect() {
  for (DiameterPeer& peer : peers_) peer.disconnect();
}

void RxClient::add_states(std::vector<ServerState>& states) const {
  for (const DiameterPeer& peer : peers_)
    states.push_back({output::PolicyInterface::rx, peer.host(), peer.trouble()});
}

}  // namespace sos::policy
