#include "dataplane/engine/pcscf/policy_control.h"

#include <algorithm>
#include <utility>

#include "dataplane/engine/pcscf/steering.h"
#include "dataplane/engine/pcscf/trust.h"
#include "dataplane/engine/role/role.h"
#include "parsers/body/sdp.h"
#include "parsers/sip/name_address.h"

namespace sos::pcscf {
namespace {

using output::PolicyStep;
using proxy::Incoming;
using sip::HeaderId;
using SessionPhase = Session::Phase;

// A session is closed after this much silence in its call. The first is twice Timer C.
constexpr Duration early_silence = std::chrono::minutes(10);
constexpr Duration answered_silence = std::chrono::hours(12);
// A BYE may be refused until its transaction times out, and a phone that is there rings before then.
constexpr Duration last_chance = proxy::transaction_timeout;
// Twice the usual session interval (RFC 4028), so that a call which goes on is likely to show it.
constexpr Duration doubtful_silence = std::chrono::hours(1);
constexpr size_t longest_dialog_text = 512;

std::string_view unless_long(std::string_view text) { return text.size() <= longest_dialog_text ? text : ""; }

std::string_view icid_of(std::string_view charging_vector) {
  const std::string_view first = text::before<';'>(charging_vector);
  return text::starts_any_case(first, "icid-value=") ? text::unquote(text::trim(first.substr(11, 128))) : "";
}

bool asserts_number(const proxy::Edits& edits) {
  return std::ranges::any_of(edits.add, [](const proxy::Edits::Added& added) {
    return added.id == HeaderId::p_asserted_identity && role::is_number(added.value);
  });
}

// The bearer for video or text may fail alone, and the call is then still worth having.
bool concerns_voice(uint16_t lines, std::string_view offer) {
  const body::MediaList media = body::read_sdp(offer).value_or(body::MediaList{});
  uint32_t voice = 0;
  for (size_t line = 0; line < media.size(); ++line) voice |= media[line].type == "audio" ? 1U << line : 0;
  return lines == 0 || voice == 0 || (lines & voice) != 0;
}

// The sender of a BYE stops its media at once (RFC 3261 15.1.1), and seldom tries again after a 5xx. If the
// phone's BYE could not be delivered, that is as if it had no response. Any other 5xx may be the answer to a
// stale or forged BYE, in a call that goes on.
Duration silence_after_refused_bye(const Incoming& response) {
  const uint16_t status = response.message.status();
  if (status / 100 != 5) return answered_silence;
  return response.side == Side::core && status >= 502 && status <= 504 ? last_chance : doubtful_silence;
}

// True if a BYE has crossed the call's only 2xx, while another fork was ringing. That one may still answer.
bool awaits_other_fork(const Call& call, const Session& session, TimePoint now) {
  return call.phase == Call::Phase::ended && session.bye == 0 && session.expires <= now + last_chance &&
         call.legs().has_early();
}

// TS 24.229 7.2A.4: the network names only the class of the access.
template <class Buffer>
void write_access_info(std::string_view cell, Buffer& out) {
  out << (cell.size() >= 20 ? "3GPP-NR" : "3GPP-E-UTRAN") << ";utran-cell-id-3gpp=" << cell
      << ";network-provided";
}

}  // namespace

PolicyControl::PolicyControl(const proxy::LocalNode& node, output::Sink& sink, Counters& counters,
                             const config::PolicyControl& settings, const Calls& calls,
                             failover::StatefulProxy& stateful, CallRelease& release, size_t capacity)
    : node_(node),
      counters_(counters),
      has_rx_(settings.rx.has_value()),
      has_n5_(settings.n5.has_value()),
      longest_wait_(settings.wait),
      calls_(calls),
      stateful_(stateful),
      release_(release),
      sessions_(node, sink, counters, settings.is_on() ? capacity : 1),
      client_(sink, counters, sessions_) {}

// With both, a cell of a 5G core means N5. Such a cell has a TAC of six digits.
output::PolicyInterface PolicyControl::interface_for(const sip::Message& invite) const {
  const bool takes_n5 =
      has_n5_ && (!has_rx_ || sip::serving_cell(invite, false).value_or(sip::Cell{}).is_of_5g_core);
  return takes_n5 ? output::PolicyInterface::n5 : output::PolicyInterface::rx;
}

void PolicyControl::on_request(const Incoming& request, role::Decision& decision) {
  const failover::Forwarding& forwarding = decision.forwarding;
  if (!forwarding.own.marks.emergency || request.is(sip::Method::cancel)) return;
  if (decision.dialog) {
    Session* session =
        session_of(request, calls_.find(request, *decision.dialog), decision.dialog->phone.remote.address);
    if (session == nullptr) return;
    return request.message.method_text() == "BYE" ? on_bye(*session, request, decision)
                                                  : on_dialog_request(*session, request, decision);
  }
  // A privileged peer, such as a PBX, is on no mobile bearer.
  const Flow phone = request.side == Side::access ? request.flow : forwarding.hop.value_or(Flow{});
  if (request.is(sip::Method::invite) && (forwarding.own.marks.new_call || request.side == Side::core) &&
      !is_privileged(node_, phone))
    begin(request, decision, phone.remote.address);
}

// An entry that was made after the call began does not know its INVITE.
Session* PolicyControl::session_of(const Incoming& message, const Call* call,
                                   const inet::Address& home) const {
  return call != nullptr && call->transaction != 0
             ? sessions_.of_invite(message.call, home, call->transaction)
             : sessions_.of_call(message.call, home);
}

void PolicyControl::begin(const Incoming& invite, const role::Decision& decision,
                          const inet::Address& phone) {
  if (sessions_.of_invite(invite.call, phone, invite.transaction) != nullptr) return;
  const sip::Message& message = invite.message;
  const bool is_callback = invite.side == Side::core;
  SessionTexts texts{.service = is_callback ? "" : decision.service.substr(0, 128),
                     .icid = icid_of(is_callback ? message.first(HeaderId::p_charging_vector)
                                                 : decision.forwarding.role_text),
                     .call_id = unless_long(invite.envelope.call_id)};
  (is_callback ? texts.far_party : texts.phone_party) = unless_long(message.first(HeaderId::from));
  if (!is_callback) texts.phone_contact = unless_long(role::remote_target_of(message));
  Session draft;
  static_cast<SessionState&>(draft) = {
      .number =
          node_.tokens.digest({"session", proxy::bytes_of(invite.transaction), proxy::bytes_of(invite.now)}),
      .call = invite.call,
      .transaction = invite.transaction,
      .received = invite.now,
      .home = phone,
      .phone = phone,
      .interface = interface_for(message),
      .is_callback = is_callback,
      .wants_identities = !is_callback && !asserts_number(decision.forwarding.edits),
      .has_record = !is_callback};
  (is_callback ? draft.far_cseq : draft.phone_cseq) = invite.envelope.cseq;
  draft.media.on_invite(invite, sdp_in(invite), texts.media);
  Session* session = sessions_.add(draft, texts, invite.now + (is_callback ? last_chance : early_silence));
  if (session == nullptr) return;
  session->must_ask = true;
  session->holds_invite = !is_callback && !decision.is_registered && longest_wait_ > Duration{};
  client_.advance(*session, invite.now);
}

void PolicyControl::on_bye(Session& session, const Incoming& bye, const role::Decision& decision) {
  // It may have ended only one fork.
  const Call* call = calls_.find(bye, *decision.dialog);
  if (call != nullptr && call->phase == Call::Phase::answered && call->has_legs()) {
    const Legs legs = call->legs();
    SessionTexts texts = session.texts();
    if (const Leg* leg = legs.main()) {
      session.media.choose(leg->tag);
      if (proxy::digest_of_tag(sip::tag_of(texts.other_far_party)) == leg->tag)
        std::swap(texts.far_party, texts.other_far_party);
    }
    return store(session, texts, bye.now);
  }
  if (call != nullptr ? call->phase != Call::Phase::ended : session.phase != SessionPhase::answered) return;
  if (call != nullptr && awaits_other_fork(*call, session, bye.now)) return;
  if (std::exchange(session.bye, bye.transaction) != 0) return;
  session.expires = bye.now + last_chance;
  sessions_.save(session);
  client_.advance(session, bye.now);
}

void PolicyControl::on_bye_accepted(const output::AcceptedBye& bye, TimePoint now) {
  Session* session = sessions_.with_bye(bye.call, bye.home, bye.transaction);
  // It may answer another BYE than the latest, or a copy of one that was refused.
  const Call* call = session == nullptr ? calls_.with_dialog(bye.call, bye.home, bye.far_tag) : nullptr;
  if (call != nullptr && call->phase == Call::Phase::ended)
    session = sessions_.of_invite(bye.call, bye.home, call->transaction);
  if (session != nullptr && (call == nullptr || !awaits_other_fork(*call, *session, now)))
    client_.end(*session, now);
}

void PolicyControl::on_bye_refused(const Incoming& response, const proxy::BranchToken& token) {
  Session* session = sessions_.with_bye(response.call, home_of(response, token), token.transaction);
  if (session == nullptr) return;
  const Call* call = calls_.of_invite(session->call, session->home, session->transaction);
  if (call != nullptr && call->phase == Call::Phase::ended) return;
  session->bye = 0;
  const bool is_answered = session->phase == SessionPhase::answered;
  session->expires = response.now + (is_answered ? silence_after_refused_bye(response) : early_silence);
  sessions_.save(*session);
  client_.advance(*session, response.now);
}

void PolicyControl::on_dialog_request(Session& known, const Incoming& request, role::Decision& decision) {
  const std::string_view method = request.message.method_text();
  const Call* call = calls_.of_invite(known.call, known.home, known.transaction);
  if (known.bye != 0 || (call != nullptr && call->phase == Call::Phase::ended)) return;
  const bool from_phone = request.side == Side::access;
  Session* session = from_phone && role::is_refresh(method) ? follow_phone(known, request) : &known;
  if (session == nullptr) return;

  SessionTexts texts = session->texts();
  const bool is_ack = request.is(sip::Method::ack);
  if (from_phone && !is_ack && !texts.identity.cell.empty() &&
      (session->cell_carrier == 0 || session->cell_carrier == request.transaction)) {
    session->cell_carrier = request.transaction;
    decision.forwarding.edits.add.push(
        {HeaderId::p_access_network_info,
         decision.scratch.make([&](auto& out) { write_access_info(texts.identity.cell, out); })});
  }
  const std::string_view contact =
      from_phone && role::is_refresh(method) ? unless_long(role::remote_target_of(request.message)) : "";
  if (!contact.empty()) texts.phone_contact = contact;
  if (!session->media.on_dialog_request(request, sdp_in(request), texts.media) && is_ack) return;
  uint32_t& cseq = from_phone ? session->phone_cseq : session->far_cseq;
  cseq = std::max(cseq, request.envelope.cseq);
  session->expires = request.now + (session->phase == SessionPhase::early ? early_silence : answered_silence);
  store(*session, texts, request.now);
}

// A session is bound to one address.
Session* PolicyControl::follow_phone(Session& session, const Incoming& request) {
  const Call* call = calls_.of_invite(request.call, session.home, session.transaction);
  const inet::Address& address = call != nullptr ? call->phone.remote.address : request.flow.remote.address;
  return address == session.phone ? &session : replace(session, address, request.now);
}

// Ends the session, and gives its call and its record a new one with another number. So whatever the PCRF
// still says of the old one cannot harm the call. Returns null if there is no room.
Session* PolicyControl::replace(Session& session, inet::Address phone, TimePoint now) {
  SessionState state = static_cast<const SessionState&>(session);
  state.number = node_.tokens.digest({"session", proxy::bytes_of(session.number)});
  state.phone = phone;
  state.presence = Session::Presence::absent;
  state.may_have_copies = false;
  state.follows_open_one |= std::exchange(state.was_open, false);
  state.bearer = output::SessionReport::Bearer::unknown;
  SessionTexts texts = session.texts();
  texts.handle = "";
  if (phone != session.phone) texts.identity.cell = "";
  Session* successor = sessions_.add(state, texts, session.expires);
  session.has_record = session.has_record && successor == nullptr;
  client_.end(session, now);
  if (successor == nullptr) return nullptr;
  successor->must_ask = true;
  sessions_.schedule(*successor, now);
  return successor;
}

void PolicyControl::on_response(const Incoming& response, const proxy::BranchToken& token) {
  const std::string_view method = response.envelope.cseq_method_text;

  if (!role::is_refresh(method) && method != "PRACK") return;
  const inet::Address home = home_of(response, token);
  if (Session* own = sessions_.of_invite(response.call, home, token.transaction)) {
    if (method == "INVITE" && (own->bye == 0 || revives_call(*own, response)))
      on_response_to_invite(*own, response, token);
    return;
  }
  Session* session = token.marks.new_call ? nullptr : session_of(response, calls_.find(response, home), home);
  if (session != nullptr && session->bye == 0) on_dialog_response(*session, response);
}

// True for the 2xx of another fork, after the caller has sent BYE to the one that answered first. The table
// of calls has not seen that 2xx yet.
bool PolicyControl::revives_call(const Session& session, const Incoming& response) const {
  if (response.message.status() / 100 != 2 || session.phase != SessionPhase::answered || session.is_callback)
    return false;
  const Call* call = calls_.of_invite(session.call, session.home, session.transaction);
  return call != nullptr &&
         call->is_hung_up_in(proxy::digest_of_tag(sip::tag_of(session.texts().far_party))) &&
         !call->is_hung_up_in(far_tag_of(response));
}

void PolicyControl::on_response_to_invite(Session& session, const Incoming& response,
                                          const proxy::BranchToken& token) {
  const uint16_t status = response.message.status();
  const bool is_early = session.phase == SessionPhase::early;
  if (status >= 300) {
    // With a transaction, this may be the failure of only one attempt. on_ended() tells.
    const bool is_final = session.is_callback || stateful_.table().find(token.transaction) == nullptr;
    if (is_early && is_final) client_.end(session, response.now);
    return;
  }
  if (!is_early && status < 200) return;

  SessionTexts texts = session.texts();
  const bool has_changed = session.media.on_response_to_invite(response, sdp_in(response), texts.media);
  if (is_early) session.expires = response.now + (status >= 200 ? answered_silence : early_silence);
  const std::string_view to = unless_long(response.message.first(HeaderId::to));
  const bool is_other_fork =
      !is_early && !session.is_callback && sip::tag_of(to) != sip::tag_of(texts.far_party);
  if (is_other_fork) texts.other_far_party = to;
  if (is_other_fork && revives_call(session, response)) {
    session.bye = 0;
    session.expires = response.now + answered_silence;
    session.media.choose(far_tag_of(response));
    std::swap(texts.far_party, texts.other_far_party);
  }
  // The first response has given a callback's session a longer life, which a restart must know of.
  if (!is_early || status < 200) {
    return has_changed || is_other_fork || session.is_callback ? store(session, texts, response.now)
                                                               : client_.advance(session, response.now);
  }

  session.phase = SessionPhase::answered;
  const Call* call = calls_.of_invite(session.call, session.home, session.transaction);
  if (call != nullptr && call->is_hung_up_in(far_tag_of(response))) {
    session.bye = call->legs().has_early() ? 0 : call->bye.transaction;
    session.expires = response.now + last_chance;
  }
  session.media.choose(far_tag_of(response));
  (session.is_callback ? texts.phone_party : texts.far_party) = to;
  if (session.is_callback) texts.phone_contact = unless_long(role::remote_target_of(response.message));
  if (session.presence == Session::Presence::absent && !session.asked && session.is_callback)
    session.must_ask = true;
  store(session, texts, response.now);
  client_.report(session);
}

void PolicyControl::on_dialog_response(Session& session, const Incoming& response) {
  // After a 481 the dialog is over, and may have no BYE (RFC 3261 12.2.1.2). Any further request shows
  // otherwise.
  const Call* call = response.message.status() == 481
                         ? calls_.of_invite(session.call, session.home, session.transaction)
                         : nullptr;
  const bool is_over = call != nullptr && session.phase == SessionPhase::answered &&
                       role::is_refresh(response.envelope.cseq_method_text) &&
                       call->callee_tag == far_tag_of(response);
  if (is_over) session.expires = response.now + last_chance;
  SessionTexts texts = session.texts();
  const bool refreshes_phone = response.side == Side::access && response.message.status() / 100 == 2 &&
                               role::is_refresh(response.envelope.cseq_method_text);
  const std::string_view contact =
      refreshes_phone ? unless_long(role::remote_target_of(response.message)) : "";
  const bool has_new_contact = !contact.empty() && std::exchange(texts.phone_contact, contact) != contact;
  if (session.media.on_dialog_response(response, sdp_in(response), texts.media) || is_over || has_new_contact)
    store(session, texts, response.now);
}

OfferAnswer::Sdp PolicyControl::sdp_in(const Incoming& message) {
  const std::string_view sdp = body::sdp_of(message.message);
  if (sdp.empty()) return std::nullopt;
  body::write_brief_sdp(sdp, sdp_);
  if (body::read_sdp(sdp_.view())) return sdp_.view();
  counters_.add(Counter::policy_sdp_unreadable);
  return "";
}

void PolicyControl::store(Session& session, const SessionTexts& texts, TimePoint now) {
  // Many forks with long SDP may not fit. Those that are not the latest then lose theirs.
  if (!sessions_.rewrite(session, texts)) {
    SessionTexts fewer = texts;
    session.media.keep_one(fewer.media);
    sessions_.rewrite(session, fewer);
  }
  if (session.media.has_news()) session.end_pause(now);
  sessions_.save(session);
  client_.advance(session, now);
}

void PolicyControl::on_ended(const failover::Origin& origin, TimePoint now) {
  Session* session = sessions_.of_invite(origin.call, origin.source.remote.address, origin.transaction);
  if (session != nullptr && session->phase == SessionPhase::early) client_.end(*session, now);
}

bool PolicyControl::on_event(const output::PolicyEvent& event, TimePoint now) {
  Session* session = client_.session_for(event);
  if (session == nullptr) {
    client_.on_stray(event, now);
    return false;
  }
  output::PolicyEvent news = event;
  if (SessionClient::is_from_copy(*session, event)) {
    client_.on_event_from_copy(*session, event, now);
    news.step = PolicyStep::report;  // its cell is true all the same
  }
  const bool is_loss = event.step == PolicyStep::allocation_failed || event.step == PolicyStep::bearer_lost ||
                       event.step == PolicyStep::bearer_released;
  if (is_loss && !concerns_voice(event.media, session->media.latest(session->texts().media).offer))
    news.step = PolicyStep::report;
  if (!client_.on_event(*session, news, now)) {
    client_.advance(*session, now);
    return true;
  }

  if (event.step == PolicyStep::stranded && session->phase != SessionPhase::ending) {
    replace(*session, session->phone, now);
    return true;
  }
  if (news.step == PolicyStep::abort || news.step == PolicyStep::abort_only) {
    if (session->phase != SessionPhase::ending) on_abort(*session, event.step == PolicyStep::abort, now);
    return true;
  }
  const bool is_denied = news.step == PolicyStep::refused || news.step == PolicyStep::allocation_failed;
  if (is_denied && session->phase == SessionPhase::early && !session->is_callback)
    stateful_.deny_transaction(session->transaction, false, now);  // 5.2.10.4
  if (session->holds_invite) pass_on_identity(*session, event, now);
  client_.advance(*session, now);
  return true;
}

// The INVITE leaves with the answer, unless that promises a cell which has yet to come.
void PolicyControl::pass_on_identity(Session& session, const output::PolicyEvent& event, TimePoint now) {
  const output::NetworkIdentity identity = session.texts().identity;
  const bool awaits_answer = session.asked == output::PolicyRequest::Kind::open;
  const bool awaits_cell = identity.cell.empty() && event.step == PolicyStep::accepted && event.promises_cell;
  session.holds_invite = awaits_answer || awaits_cell;

  text::Buffer<256> headers;
  if (!identity.number.empty()) headers << "P-Asserted-Identity: <tel:+" << identity.number << ">\r\n";
  if (!identity.cell.empty()) {
    write_access_info(identity.cell, headers << "P-Access-Network-Info: ");
    headers << "\r\n";
    session.cell_carrier = session.transaction;
  }
  stateful_.on_lookup_result(session.transaction, headers.view(), now);
}

void PolicyControl::on_abort(Session& session, bool ends_call, TimePoint now) {
  const SessionPhase phase = session.phase;
  // A callback has no transaction that we could end. Should the phone answer it, it needs a bearer after all.
  if (ends_call && phase == SessionPhase::early && session.is_callback) {
    if (Session* successor = replace(session, session.phone, now)) successor->must_ask = false;
    return;
  }
  const bool held_invite = session.holds_invite;
  client_.end(session, now);
  if (ends_call && phase == SessionPhase::answered) release_.release(session, now);
  if (ends_call && phase == SessionPhase::early) stateful_.deny_transaction(session.transaction, true, now);
  if (held_invite) stateful_.on_lookup_result(session.transaction, "", now);
}

void PolicyControl::restore(const output::SavedState& state, TimePoint now) {
  Session* session = is_on() ? sessions_.restore(state) : nullptr;
  if (session == nullptr) return;
  // Its INVITE may have failed before this, or may have had no transaction. A response tells of the latter.
  const failover::Transaction* invite = stateful_.table().find(session->transaction);
  if (session->phase == SessionPhase::early && !session->is_callback &&
      (invite == nullptr || !invite->is_pending()))
    session->expires = std::min(session->expires, now + proxy::transaction_timeout);
  client_.after_restart(*session, now);
}

}  // namespace sos::pcscf
