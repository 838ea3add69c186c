#include "dataplane/engine/pcscf/session_client.h"

#include <algorithm>
#include <utility>

#include "dataplane/base/tables/checksum.h"
#include "parsers/sip/network.h"

namespace sos::pcscf {
namespace {

using output::PolicyStep;
using Bearer = output::SessionReport::Bearer;
using Presence = Session::Presence;
using Recorded = output::SessionReport::State;
using RequestKind = output::PolicyRequest::Kind;

// The service thread gives each request an answer of some kind well before this.
constexpr Duration longest_request = std::chrono::seconds(10);
// With the pauses below, these span about ten minutes.
constexpr uint8_t most_failures = 40;
constexpr size_t longest_handle = 512;
// Each request for a surplus session has Session::surplus as its serial number, and so its answer finds the
// entry.
constexpr uint32_t surplus_bit = 1U << 31;

Duration pause_after(uint8_t failures) {
  return std::chrono::milliseconds(500) * (1 << std::min<int>(failures - 1, 5));
}

bool is_ending(const Session& session) { return session.phase == Session::Phase::ending; }

bool has_work(const Session& session) {
  return session.failures < most_failures &&
         (is_ending(session) ? session.presence != Presence::absent
                             : session.must_ask || session.media.has_news());
}

// Whether two handles name the same session. Case and a final dot or slash do not count. A host name may lack
// its domain, and a URL its scheme, its host or all but its last segment.
bool is_same_handle(output::PolicyInterface interface, std::string_view one, std::string_view other) {
  for (std::string_view* handle : {&one, &other}) {
    if (handle->ends_with('.') || handle->ends_with('/')) handle->remove_suffix(1);
    if (const size_t slashes = handle->find("//"); slashes != std::string_view::npos)
      handle->remove_prefix(slashes + 2);
  }
  if (one.size() > other.size()) std::swap(one, other);
  if (one.empty()) return false;
  const size_t extra = other.size() - one.size();
  if (extra == 0) return text::equals_any_case(one, other);
  if (interface == output::PolicyInterface::rx)
    return other[one.size()] == '.' && text::equals_any_case(one, other.substr(0, one.size()));
  return other.ends_with(one) && (one.starts_with('/') || other[extra - 1] == '/');
}

void note_step(Session& session, PolicyStep step, uint16_t code, TimePoint now) {
  if (session.step_count < session.steps.size()) ++session.step_count;
  session.steps[session.step_count - 1U] = {now - session.received, code, step};
}

// These go into SIP headers and records.
void take_digits(std::string_view given, std::string_view& known) {
  if (!given.empty() && given.size() <= 16 && text::all_of(given, text::is_digit)) known = given;
}

}  // namespace

Session* SessionClient::session_for(const output::PolicyEvent& event) const {
  return sessions_.find(event.session, (event.serial & surplus_bit) != 0 ? event.serial : 0);
}

void SessionClient::advance(Session& session, TimePoint now) {
  if (session.surplus != 0 && is_in_use_again(session)) session.presence = Presence::absent;
  if (!session.asked && has_work(session) && session.next_try <= now) {
    send(session,
         is_ending(session)                      ? RequestKind::close
         : session.presence == Presence::present ? RequestKind::update
                                                 : RequestKind::open,
         now);
  }
  const TimePoint next = session.asked || has_work(session) ? session.next_try
                         : is_ending(session)               ? now
                                                            : never;
  sessions_.schedule(session, is_ending(session) ? next : std::min(next, session.expires));
}

void SessionClient::end(Session& session, TimePoint now) {
  if (session.phase == Session::Phase::early) report(session);
  sessions_.set_ending(session);
  session.holds_invite = false;
  session.end_pause(now);
  sessions_.save(session);
  sessions_.schedule(session, now);
}

void SessionClient::send(Session& session, RequestKind kind, TimePoint now) {
  const SessionTexts texts = session.texts();
  session.serial = session.surplus != 0 ? session.surplus : (session.serial + 1) & ~surplus_bit;
  output::PolicyRequest request{.kind = kind,
                                .interface = session.interface,
                                .serial = session.serial,
                                .session = session.id(),
                                .phone = session.phone,
                                .handle = kind != RequestKind::open ? texts.handle : ""};
  if (kind != RequestKind::close) {
    request.wants_identities = session.wants_identities && kind == RequestKind::open;
    request.wants_cell = !session.is_callback && texts.identity.cell.empty();
    if (kind == RequestKind::open) session.media.make_all_news();
    const OfferAnswer::Agreed agreed = session.media.take_news(texts.media);
    request.phone_offered = agreed.phone_offered;
    request.is_forked = agreed.is_forked;
    request.service = texts.service;
    request.icid = texts.icid;
    request.offer = agreed.offer;
    request.answer = agreed.answer;
    if (kind == RequestKind::update) request.withdrawn_offer = texts.media.withdrawn_offer;
  }
  session.asked = kind;
  session.must_ask = false;
  session.next_try = now + longest_request;
  // It is saved before the PCRF can know of it, so that no crash leaves it open.
  if (kind == RequestKind::open) sessions_.save(session);
  note_step(session, static_cast<PolicyStep>(kind), 0, now);
  if (sink_.ask_policy(request)) return;
  note_step(session, PolicyStep::unreachable, 0, now);
  session.holds_invite = false;
  on_answer(session, PolicyStep::unreachable, now);
}

bool SessionClient::on_event(Session& session, const output::PolicyEvent& event, TimePoint now) {
  const bool is_late = event.is_answer() && (!session.asked || event.serial != session.serial);
  // An answer that gives the session its handle counts however late it is, in place of any that is awaited.
  const bool is_adopted = !event.handle.empty() && take_handle(session, event, now);
  if (is_adopted && (is_late || event.existed)) session.media.make_all_news();
  if (is_late && !is_adopted) {
    if (event.serial != 0) counters_.add(Counter::policy_messages_ignored);
    return false;
  }
  note_step(session, event.step, event.code, now);
  event.is_answer() ? on_answer(session, event.step, now) : on_report(session, event.step);
  learn(session, event);
  if (session.phase == Session::Phase::answered) report(session);
  return true;
}

// Every copy of a session has the same Session-Id or callback URL. If there can be only one, then the
// sender's name does not matter: it may be a standby's, or be spelled in some other way.
bool SessionClient::is_from_copy(const Session& session, const output::PolicyEvent& event) {
  return session.may_have_copies && !event.sender.empty() &&
         !is_same_handle(session.interface, session.texts().handle, event.sender);
}

// A copy is closed only when it aborts. It may be the call's own session under another name, and a close
// would then take a working bearer away.
void SessionClient::on_event_from_copy(Session& session, const output::PolicyEvent& event, TimePoint now) {
  counters_.add(Counter::policy_messages_ignored);
  if (event.step != PolicyStep::abort && event.step != PolicyStep::abort_only) return;
  close_surplus(event, event.sender, now);
  confirm(session, now);
}

void SessionClient::on_stray(const output::PolicyEvent& event, TimePoint now) {
  if (!event.handle.empty()) close_surplus(event, event.handle, now);
  if (!event.is_answer() || event.serial != 0) counters_.add(Counter::policy_messages_ignored);
}

// After a failover or a repeat, two servers may each have opened the session. The first to say so keeps it.
// Returns true for that one.
bool SessionClient::take_handle(Session& session, const output::PolicyEvent& event, TimePoint now) {
  SessionTexts texts = session.texts();
  if (event.may_have_copies) session.may_have_copies = true;
  if (is_same_handle(session.interface, texts.handle, event.handle)) {
    // The server may have carried out this older request after a newer one.
    session.media.make_all_news();
    return false;
  }
  const bool is_first =
      std::exchange(texts.handle, event.handle).empty() && session.asked != RequestKind::close;
  if (!is_first || event.handle.size() > longest_handle || !sessions_.rewrite(session, texts)) {
    session.may_have_copies = true;
    sessions_.save(session);
    close_surplus(event, event.handle, now);
    return false;
  }
  if (!std::exchange(session.was_open, true)) counters_.add(Counter::policy_sessions_opened);
  session.presence = Presence::present;
  sessions_.save(session);
  return true;
}

// It gets an entry of its own, so that its close is repeated and outlasts a restart like any other. Half of
// the table is kept for calls. Without an entry it gets one close, with the serial number 0, which nothing
// waits for.
void SessionClient::close_surplus(const output::PolicyEvent& event, std::string_view handle, TimePoint now) {
  const SessionState state{.number = event.session.number,
                           .received = now,
                           .interface = event.interface,
                           .presence = Presence::present,
                           .phase = Session::Phase::ending,
                           .was_open = true,
                           .surplus = static_cast<uint32_t>(tables::checksum_of(handle)) | surplus_bit,
                           .surplus_affinity = event.session.affinity};
  if (sessions_.find(event.session, state.surplus) != nullptr) return;
  counters_.add(Counter::policy_sessions_opened);
  const bool has_room = sessions_.size() < sessions_.capacity() / 2;
  if (Session* surplus = has_room ? sessions_.add(state, {.handle = handle}, now) : nullptr)
    return sessions_.save(*surplus);
  counters_.add(Counter::policy_sessions_abandoned);
  sink_.ask_policy(
      {.kind = RequestKind::close, .interface = event.interface, .session = event.session, .handle = handle});
}

// On Rx, a call that has lost its session may open it again at the server that has the surplus one.
bool SessionClient::is_in_use_again(const Session& surplus) const {
  const Session* kept = sessions_.find(surplus.id());
  return kept != nullptr && is_same_handle(surplus.interface, kept->texts().handle, surplus.texts().handle);
}

// An update shows whether the session is still there. If it is not, it is opened again.
void SessionClient::confirm(Session& session, TimePoint now) {
  if (is_ending(session)) return;
  session.must_ask = true;
  session.media.make_all_news();
  sessions_.schedule(session, now);
}

void SessionClient::on_answer(Session& session, PolicyStep step, TimePoint now) {
  const RequestKind kind = std::exchange(session.asked, std::nullopt).value_or(RequestKind::open);
  const bool may_succeed_later = step == PolicyStep::unreachable || step == PolicyStep::unanswered ||
                                 step == PolicyStep::stranded ||
                                 (step == PolicyStep::gone && kind == RequestKind::update);
  if (step == PolicyStep::gone || (kind == RequestKind::close && step == PolicyStep::accepted)) {
    session.presence = Presence::absent;
    SessionTexts texts = session.texts();
    texts.handle = "";
    if (kind != RequestKind::close) sessions_.rewrite(session, texts);
  } else if (step == PolicyStep::accepted) {
    if (session.bearer == Bearer::unknown || session.bearer == Bearer::refused)
      session.bearer = Bearer::authorised;
  } else if (step == PolicyStep::unanswered && session.presence == Presence::absent) {
    session.presence = Presence::possible;
  }

  if (kind == RequestKind::open && may_succeed_later) session.may_have_copies = true;
  if (step == PolicyStep::refused) {
    session.bearer = Bearer::refused;
    counters_.add(Counter::policy_media_refused);
  }
  if (step == PolicyStep::rejected) counters_.add(Counter::policy_requests_rejected);
  if (may_succeed_later) counters_.add(Counter::policy_requests_unanswered);
  session.must_ask = session.must_ask || may_succeed_later;
  if (may_succeed_later) session.media.make_all_news();
  session.failures = may_succeed_later ? static_cast<uint8_t>(session.failures + 1) : 0;
  if (kind == RequestKind::close && step == PolicyStep::rejected) session.failures = most_failures;
  // A call that has ended meanwhile need not wait for the pause.
  const bool pauses = may_succeed_later && (kind == RequestKind::close || !is_ending(session));
  session.next_try = pauses ? now + pause_after(session.failures) : now;
}

void SessionClient::on_report(Session& session, PolicyStep step) {
  if (session.presence == Presence::absent) session.presence = Presence::possible;
  switch (step) {
    case PolicyStep::allocated: session.bearer = Bearer::allocated; return;
    case PolicyStep::allocation_failed: session.bearer = Bearer::failed; break;
    case PolicyStep::bearer_lost: session.bearer = Bearer::lost; break;
    case PolicyStep::bearer_released: session.bearer = Bearer::released; break;
    case PolicyStep::abort:
    case PolicyStep::abort_only: return counters_.add(Counter::policy_aborts);
    default: return;
  }
  if (!is_ending(session)) counters_.add(Counter::policy_bearers_lost);
}

void SessionClient::learn(Session& session, const output::PolicyEvent& event) {
  const SessionTexts before = session.texts();
  SessionTexts texts = before;
  // A subscriber without a number may be given one of zeros.
  if (event.identity.number.find_first_not_of('0') != std::string_view::npos)
    take_digits(event.identity.number, texts.identity.number);
  take_digits(event.identity.imsi, texts.identity.imsi);
  take_digits(event.identity.imei, texts.identity.imei);
  if (sip::parse_cell_id(event.identity.cell)) texts.identity.cell = event.identity.cell;
  if (texts.identity.cell != before.identity.cell) session.cell_carrier = 0;
  if (texts.identity == before.identity) return;
  sessions_.rewrite(session, texts);
  sessions_.save(session);
}

// Its last request may or may not have been carried out, so the media is sent once more.
void SessionClient::after_restart(Session& session, TimePoint now) {
  if (session.presence != Presence::present) session.may_have_copies = true;
  if (session.presence == Presence::absent) session.presence = Presence::possible;
  session.must_ask = true;
  session.media.make_all_news();
  sessions_.schedule(session, now);
}

void SessionClient::on_timer(TimePoint now) {
  for (int count = 0; count < 64; ++count) {
    Session* session = sessions_.due(now);
    if (session == nullptr) return;
    if (session->asked && session->next_try <= now)
      on_event(*session, {.step = PolicyStep::unanswered, .serial = session->serial}, now);
    if (!is_ending(*session) && session->expires <= now) end(*session, now);
    is_ending(*session) && !session->asked && !has_work(*session) ? finish(*session, now)
                                                                  : advance(*session, now);
  }
}

void SessionClient::finish(Session& session, TimePoint now) {
  // Two servers may share their sessions, and the close has then ended the call's own too.
  Session* kept = session.surplus != 0 ? sessions_.find(session.id()) : nullptr;
  if (kept != nullptr && kept->presence == Presence::present) confirm(*kept, now);
  const bool is_abandoned = session.presence != Presence::absent;
  if (is_abandoned) counters_.add(Counter::policy_sessions_abandoned);
  if (!is_abandoned && session.was_open) counters_.add(Counter::policy_sessions_closed);
  report(session, is_abandoned                                   ? Recorded::abandoned
                  : session.was_open || session.follows_open_one ? Recorded::closed
                                                                 : Recorded::none);
  sessions_.erase(session);
}

void SessionClient::report(const Session& session) {
  report(session, session.presence == Presence::present ? Recorded::open : Recorded::none);
}

void SessionClient::report(const Session& session, Recorded state) {
  if (!session.has_record) return;
  output::SessionReport report{session.transaction, session.received,        session.interface, state,
                               session.bearer,      session.texts().identity};
  for (size_t i = 0; i < session.step_count; ++i) report.steps.push(session.steps[i]);
  sink_.record_session(report);
}

}  // namespace sos::pcscf
