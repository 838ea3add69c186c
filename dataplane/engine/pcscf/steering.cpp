#include "dataplane/engine/pcscf/steering.h"

#include "dataplane/base/affinity.h"
#include "dataplane/base/tables/packing.h"
#include "dataplane/engine/failover/forwarding.h"
#include "parsers/sip/lists.h"
#include "parsers/text/search.h"

namespace sos::pcscf {
namespace {

using proxy::Incoming;

// The call has ended with the BYE itself, so its 2xx has only to be passed on. The call's worker is told of
// it.
bool answers_stateless_bye(const Incoming& response, const proxy::BranchToken& token) {
  return response.envelope.cseq_method_text == "BYE" && response.message.status() < 300 &&
         token.attempt != failover::stateful_bye_attempt && !token.marks.own && !token.marks.new_call &&
         !response.flow.is_stream() && !token.reply_to.is_stream() && !token.reply_to.is_protected();
}

// Looks for the end of a CSeq, as in "2 BYE".
bool seems_to_answer_bye(std::string_view bytes) {
  return text::find_where<'b', 'y', 'e'>(bytes, [&](size_t at) {
    return at >= 2 && text::is_digit(bytes[at - 2]) && text::from(bytes, at - 1).starts_with(" BYE\r");
  });
}

class PhoneSteering : public role::Steering {
 public:
  Side side_of(const config::Listener& listener) const override { return listener.side; }
  bool accepts(const proxy::RouteToken& token, const routing::Listeners& listeners) const override {
    return !token.inside_core && listeners.side(token.phone) == Side::access &&
           (!token.core || listeners.side(*token.core) == Side::core);
  }
  // A phone sees the Vias of whoever calls it, and must not be able to answer in the core's name.
  bool may_relay(Side from, Side to) const override { return from != to; }

  std::optional<uint64_t> affinity(const Incoming& message, const role::OwnTokens& tokens) const override {
    if (tokens.branch) {
      if (tokens.branch->marks.own) return tokens.branch->transaction;  // see StatefulProxy::originate
      if (message.side == Side::core && answers_stateless_bye(message, *tokens.branch)) return std::nullopt;
      return sos::affinity_of(home_of(message, *tokens.branch));
    }
    // An emergency call stays with its worker when the phone gets a new address.
    const std::optional<proxy::RouteToken>& token = tokens.routes.token;
    const bool in_emergency_call = token && token->core && token->marks.emergency &&
                                   message.claims_dialog() && !message.is(sip::Method::register_) &&
                                   !message.flow.is_protected();
    if (token && (message.side == Side::core || in_emergency_call))
      return sos::affinity_of(token->phone.remote.address);
    return sos::affinity_of(message.flow.remote.address);
  }

  // Most of what the core sends are responses, and the first branch in one is ours.
  std::optional<uint64_t> likely_affinity(std::string_view bytes, Side side) const override {
    if (side != Side::core || !bytes.starts_with("SIP/")) return std::nullopt;
    const size_t start = bytes.find(sip::magic_cookie);
    if (start == std::string_view::npos) return std::nullopt;
    const auto token =
        proxy::Tokens::read_branch_unverified(text::before<';', ',', '\r'>(bytes.substr(start)));
    if (!token || token->marks.own) return std::nullopt;
    if (!token->marks.new_call && seems_to_answer_bye(bytes)) return std::nullopt;
    return sos::affinity_of(token->reply_to.remote.address);
  }
};

}  // namespace

const role::Steering& steering() {
  static const PhoneSteering instance;
  return instance;
}

std::string_view home_parameter(const inet::Address& home, role::Scratch& scratch) {
  return scratch.make([&](auto& out) { out << ";home=" << home.host().view(); });
}

inet::Address home_of(const Incoming& response, const proxy::BranchToken& token) {
  const inet::Address& phone =
      (response.side == Side::access ? response.flow : token.reply_to).remote.address;
  const sip::Via& ours = response.envelope.via;
  if (!token.marks.emergency ||
      ours.parameters.size() == std::string_view(";branch=").size() + ours.branch.size())
    return phone;
  return inet::Address::parse(sip::find_parameter(ours.parameters, "home").value_or("")).value_or(phone);
}

std::optional<uint64_t> affinity_of(const output::SavedState& state) {
  using Kind = output::SavedState::Kind;
  if (state.kind != Kind::registration && state.kind != Kind::association) return std::nullopt;
  inet::Address phone;  // both begin with it
  tables::Unpacker(state.bytes)(phone);
  return sos::affinity_of(phone);
}

}  // namespace sos::pcscf
