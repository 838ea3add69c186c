// What comes before a route's own pool, if the route asks an LRF or a LoST server: the question, and then the
// places that the answer names.
#include "dataplane/engine/failover/stateful_proxy.h"
#include "dataplane/engine/proxy/named_hop.h"
#include "dataplane/engine/role/pool_targets.h"

namespace sos::proxy {

void StatefulProxy::start_lookup(Transaction& transaction, std::string_view service,
                                 std::string_view location, TimePoint now) {
  const routing::Route& route = *transaction.route;
  if (route.lrf == nullptr && (route.lost.empty() || location.empty())) return;
  transaction.lookup_until = now + transaction.snapshot->policy().lookup_timeout;
  transaction.asking = true;
  if (route.lrf == nullptr &&
      !context_.sink.ask_lost({transaction.origin.transaction, route.lost, service, location}))
    transaction.lookup_until = now;
}

bool StatefulProxy::follow_lookup(Transaction& transaction, TimePoint now) {
  if (!transaction.asking) return follow_referrals(transaction, now);
  if (now < transaction.lookup_until && transaction.route->lrf == nullptr) {
    transaction.move_on_at = transaction.lookup_until;
    return true;
  }
  const auto hop = now < transaction.lookup_until ? next_lrf(transaction, now) : std::nullopt;
  if (hop && launch(transaction, *hop, now)) {
    transaction.move_on_at = std::min(transaction.move_on_at, transaction.lookup_until);
    return true;
  }
  end_lookup(transaction, "", now);
  return false;
}

bool StatefulProxy::follow_referrals(Transaction& transaction, TimePoint now) {
  for (;; ++transaction.referral) {
    const Referral referral = referral_at(transaction.referrals, transaction.referral);
    if (referral.uri.empty()) return false;

    const sip::Uri uri = sip::parse_uri(referral.uri).value_or(sip::Uri{});
    const bool is_direct = !referral.is_number() && transaction.route->via == nullptr;
    const auto direct = is_direct ? hop_named_by(uri, context_) : std::nullopt;
    if (is_direct && !direct && now < transaction.lookup_until &&
        !inet::Address::parse(uri.host)) {  // DNS has been asked
      transaction.current = nullptr;
      transaction.move_on_at = now + std::chrono::milliseconds(20);
      return true;
    }
    if (const auto hop = next_referred_hop(transaction, direct, now); hop && launch(transaction, *hop, now))
      return true;
    if (transaction.latest == nullptr || transaction.latest->hop.referral != transaction.referral)
      context_.counters.add(Counter::lookup_contacts_unusable);
  }
}

void StatefulProxy::end_lookup(Transaction& transaction, std::string_view referrals, TimePoint now) {
  transaction.asking = false;
  transaction.current = nullptr;
  transaction.referral = 1;
  cancel_attempts(transaction, nullptr, now);
  const bool answered = !referrals.empty() && table_.store(transaction, transaction.referrals, referrals);
  context_.counters.add(answered ? Counter::lookups_answered : Counter::lookups_failed);

  // So that DNS is asked for all of them at once.
  for (size_t number = 2; transaction.route->via == nullptr && !referral_at(referrals, number).uri.empty();
       ++number)
    hop_named_by(sip::parse_uri(referral_at(referrals, number).uri).value_or(sip::Uri{}), context_);
}

// The caller hears nothing of an LRF, unless that goes on to put the call through itself.
void StatefulProxy::on_lrf_response(Transaction& transaction, Attempt& attempt, const Incoming& response) {
  if (!transaction.asking) return;
  const uint16_t status = response.message.status();
  if (status < 200) {
    if (&attempt == transaction.current) transaction.move_on_at = transaction.lookup_until;
    return;
  }
  ReferralText referrals;
  if (status < 400)
    context_.counters.add(Counter::lookup_contacts_unusable, add_referrals(response.message, referrals));
  if (referrals.size() == 0) return after_loss(transaction, attempt, response.now);
  end_lookup(transaction, referrals.view(), response.now);
  move_on(transaction, response.now);
}

void StatefulProxy::on_lost_answer(uint64_t key, std::string_view referrals, TimePoint now) {
  Transaction* transaction = table_.find(key);
  if (transaction == nullptr || !transaction->asking ||
      transaction->state != Transaction::State::proceeding || transaction->cancelled)
    return;
  end_lookup(*transaction, referrals, now);
  move_on(*transaction, now);
  settle(*transaction, now);
}

}  // namespace sos::proxy
