#include "dataplane/engine/pcscf/sessions.h"

#include <utility>
#include "dataplane/base/affinity.h"
#include "dataplane/base/tables/packing.h"

namespace sos::pcscf {
namespace {

constexpr size_t session_bytes_each = 4096;  // on average
constexpr size_t most_of_one_call = 8;
// A saved session outlasts its expiry, so that a later process can still close it.
constexpr Duration kept_after_expiry = std::chrono::hours(24);

// These two are a stored format. A later release may append fields, which this one then ignores.
template <class Archive, class Texts>
void session_text_fields(Archive& archive, Texts& t) {
  archive(t.handle, t.service, t.icid);
  output::identity_fields(archive, t.identity);
  MediaTexts::fields(archive, t.media);
  archive(t.call_id, t.phone_party, t.far_party, t.other_far_party, t.phone_contact);
  MediaTexts::reinvite_fields(archive, t.media);
}

template <class Archive, class Saved>
void session_fields(Archive& archive, Saved& s) {
  archive(s.number, s.call, s.transaction, s.received, s.home, s.phone, s.interface, s.presence, s.phase,
          s.is_callback, s.wants_identities, s.was_open, s.follows_open_one, s.has_record, s.phone_cseq,
          s.far_cseq, s.bye, s.cell_carrier, s.bearer, s.step_count, s.steps);
  OfferAnswer::fields(archive, s.media);
  archive(s.stored);
  OfferAnswer::reinvite_fields(archive, s.media);
  archive(s.may_have_copies, s.surplus, s.surplus_affinity);
}

bool is_valid(const SessionState& s) {
  return s.interface <= output::PolicyInterface::n5 && s.presence <= Session::Presence::present &&
         s.phase <= Session::Phase::ending && s.media.is_valid() && s.step_count <= s.steps.size() &&
         s.received >= TimePoint{};
}

}  // namespace

SessionTexts Session::texts() const {
  SessionTexts texts;
  tables::Unpacker unpacker(stored);
  session_text_fields(unpacker, texts);
  return texts;
}

output::SessionId Session::id() const {
  return {number, surplus != 0 ? surplus_affinity : sos::affinity_of(home)};
}

Sessions::Sessions(const proxy::LocalNode& node, output::Sink& sink, Counters& counters, size_t capacity)
    : sink_(sink),
      counters_(counters),
      seed_(node.tokens.digest({"sessions"})),
      slots_(capacity),
      arena_(capacity * session_bytes_each),
      by_number_(capacity),
      by_call_(capacity),
      timers_(capacity) {}

Session* Sessions::add(const SessionState& state, const SessionTexts& texts, TimePoint expires) {
  size_t namesakes = 0;
  for (Session* each = by_call_.find(key_of(state.call, state.home)); each != nullptr;
       each = by_call_.next(*each))
    ++namesakes;
  Session* session = size() < capacity() && namesakes < most_of_one_call ? slots_.take() : nullptr;
  if (session == nullptr) {
    counters_.add(Counter::policy_sessions_refused);
    return nullptr;
  }
  if (!rewrite(*session, texts)) {
    slots_.give_back(session);
    return nullptr;
  }
  static_cast<SessionState&>(*session) = state;
  by_number_.insert(*session, session->key());
  if (state.phase != Session::Phase::ending) by_call_.insert(*session, key_of(state.call, state.home));
  timers_.schedule(*session, session->expires = expires);
  return session;
}

bool Sessions::rewrite(Session& session, const SessionTexts& texts) {
  tables::Packer packer;
  session_text_fields(packer, texts);
  // What save() writes must fit into a Packer too.
  constexpr size_t longest_texts_of_one = 15360;
  if (packer.bytes().size() <= longest_texts_of_one && arena_.replace(session.stored, packer.bytes()))
    return true;
  counters_.add(Counter::policy_sessions_refused);
  return false;
}

void Sessions::erase(Session& session) {
  save(session, "");
  by_number_.erase(session);
  set_ending(session);
  timers_.cancel(session);
  arena_.release(session.stored);
  slots_.give_back(&session);
}

void Sessions::set_ending(Session& session) {
  if (std::exchange(session.phase, Session::Phase::ending) != Session::Phase::ending) by_call_.erase(session);
}

Session* Sessions::of_invite(uint64_t call, const inet::Address& home, uint64_t transaction) const {
  return by_call_.find_if(key_of(call, home),
                          [&](const Session& each) { return each.transaction == transaction; });
}

Session* Sessions::with_bye(uint64_t call, const inet::Address& home, uint64_t transaction) const {
  return by_call_.find_if(key_of(call, home), [&](const Session& each) { return each.bye == transaction; });
}

Session* Sessions::of_call(uint64_t call, const inet::Address& home) const {
  const uint64_t key = key_of(call, home);
  Session* answered =
      by_call_.find_if(key, [](const Session& each) { return each.phase == Session::Phase::answered; });
  return answered != nullptr ? answered : by_call_.find(key);
}

void Sessions::save(const Session& session) {
  tables::Packer packer;
  session_fields(packer, session);
  packer.bytes().empty() ? counters_.add(Counter::state_not_saved) : save(session, packer.bytes());
}

void Sessions::save(const Session& session, std::string_view bytes) {
  sink_.save({output::SavedState::Kind::session, session.key(), session.id().affinity,
              session.expires + kept_after_expiry, bytes});
}

Session* Sessions::restore(const output::SavedState& saved) {
  Session read;
  tables::Unpacker unpacker(saved.bytes);
  session_fields(unpacker, read);
  if (!unpacker.is_whole() || !is_valid(read)) {
    counters_.add(Counter::state_not_restored);
    return nullptr;
  }
  return find(read.id(), read.surplus) == nullptr ? add(read, read.texts(), saved.expires - kept_after_expiry)
                                                  : nullptr;
}

}  // namespace sos::pcscf
