#include "dataplane/engine/pcscf/offer_answer.h"

#include <algorithm>
#include <utility>

#include "dataplane/engine/pcscf/legs.h"
#include "parsers/body/sdp.h"

namespace sos::pcscf {
namespace {

constexpr size_t phones_side = 0;

// Who sent the request, or the request that this responds to.
size_t asking_side(const proxy::Incoming& message) {
  return (message.side == Side::access) == message.message.is_request() ? phones_side : 1;
}

// Never 0, even if the far end has given no tag.
uint64_t dialog_tag_of(const proxy::Incoming& message) { return far_tag_of(message) | 1; }

size_t media_lines_in(std::string_view sdp) { return body::read_sdp(sdp).value_or(body::MediaList{}).size(); }

}  // namespace

void OfferAnswer::on_invite(const proxy::Incoming& invite, Sdp sdp, MediaTexts& texts) {
  phone_invited_ = invite.side == Side::access;
  invite_cseq_ = invite.envelope.cseq;
  invite_has_offer_ = sdp.has_value();
  texts.invite_offer = sdp.value_or("");
}

std::optional<size_t> OfferAnswer::find(uint64_t tag) const {
  const auto* found = std::ranges::find(dialogs_, tag, &Dialog::tag);
  return found != dialogs_.end() ? std::optional<size_t>(found - dialogs_.begin()) : std::nullopt;
}

// With too many forks, one that is not the latest gives way.
size_t OfferAnswer::find_or_add(uint64_t tag, MediaTexts& texts) {
  if (const auto known = find(tag)) return *known;
  size_t number = find(0).value_or((latest_ + 1U) % dialogs_.size());
  if (chosen_ != 0 && dialogs_[number].tag == chosen_) number = (number + 1) % dialogs_.size();
  texts.dialogs[number] = {};
  dialogs_[number] = {.tag = tag};
  dialogs_[number].exchanges[phone_invited_ ? phones_side : 1] = {
      invite_cseq_, invite_has_offer_ ? Exchange::State::closed : Exchange::State::awaits_offer, invite_cseq_,
      true};
  return number;
}

// After a later exchange, a 2xx may repeat either the first answer or the latest SDP. Neither is news.
bool OfferAnswer::on_response_to_invite(const proxy::Incoming& response, Sdp sdp, MediaTexts& texts) {
  if (!sdp) return false;
  const size_t number = find_or_add(dialog_tag_of(response), texts);
  if (!invite_has_offer_) return on_response(number, response, sdp, texts);
  Dialog& dialog = dialogs_[number];
  if (dialog.is_past_invite || texts.invite_offer.empty() || sdp->empty() ||
      *sdp == texts.dialogs[number].answer)
    return false;
  texts.dialogs[number].answer = *sdp;
  dialog.phone_offered = phone_invited_;
  dialog.has_media = dialog.is_news = true;
  return true;
}

bool OfferAnswer::on_dialog_request(const proxy::Incoming& request, Sdp sdp, MediaTexts& texts) {
  const std::string_view method = request.message.method_text();
  const bool acknowledges = method == "ACK" || method == "PRACK";
  if (method != "INVITE" && (!sdp || (!acknowledges && method != "UPDATE"))) return false;
  const size_t number = find_or_add(dialog_tag_of(request), texts);
  const size_t side = asking_side(request);
  Exchange& exchange = dialogs_[number].exchanges[side];
  const uint32_t cseq = request.envelope.cseq;
  const bool is_new = !exchange.has_begun || cseq > exchange.latest_cseq;
  if (method == "ACK" ? cseq != exchange.cseq : !is_new) return false;
  exchange.latest_cseq = std::max(exchange.latest_cseq, cseq);
  exchange.has_begun = true;
  if (method == "INVITE") {
    reinvites_[side] = {dialogs_[number].tag, cseq};
    texts.before_reinvite[side] = {};
  }

  if (acknowledges && exchange.state == Exchange::State::response_has_offer) {
    close_exchange(number, side, sdp.value_or(""), texts);
  } else if (method != "ACK") {
    exchange.cseq = cseq;
    exchange.state = sdp ? Exchange::State::request_has_offer : Exchange::State::awaits_offer;
    texts.dialogs[number].open_offers[side] = sdp.value_or("");
  }
  return true;
}

bool OfferAnswer::on_dialog_response(const proxy::Incoming& response, Sdp sdp, MediaTexts& texts) {
  // SDP in a provisional response that is not reliable is only a preview, and the request may yet be refused.
  if (response.message.status() < 200 && !response.message.has(sip::HeaderId::require)) return false;
  const auto number = find(dialog_tag_of(response));
  if (!number) return false;
  const bool has_changed = on_response(*number, response, sdp, texts);
  return end_reinvite(*number, response, texts) || has_changed;
}

// A failure also undoes each UPDATE that has followed the re-INVITE's answer.
bool OfferAnswer::end_reinvite(size_t number, const proxy::Incoming& response, MediaTexts& texts) {
  Dialog& dialog = dialogs_[number];
  const size_t side = asking_side(response);
  if (response.message.status() < 200 || reinvites_[side].tag != dialog.tag ||
      reinvites_[side].cseq != response.envelope.cseq)
    return false;
  const Reinvite reinvite = std::exchange(reinvites_[side], {});
  const MediaTexts::Pair before = std::exchange(texts.before_reinvite[side], {});
  if (before.answer.empty()) return false;
  if (response.message.status() < 300) return true;

  MediaTexts::OfDialog& own = texts.dialogs[number];
  if (media_lines_in(own.offer) >
      std::max(media_lines_in(before.offer), media_lines_in(texts.withdrawn_offer)))
    texts.withdrawn_offer = own.offer;
  own.offer = before.offer;
  own.answer = before.answer;
  dialog.phone_offered = reinvite.phone_had_offered;
  dialog.is_news = true;
  return true;
}

bool OfferAnswer::on_response(size_t number, const proxy::Incoming& response, Sdp sdp, MediaTexts& texts) {
  const size_t side = asking_side(response);
  Exchange& exchange = dialogs_[number].exchanges[side];
  const bool fails = response.message.status() >= 300;
  if (exchange.state == Exchange::State::closed || exchange.cseq != response.envelope.cseq ||
      (!fails && !sdp))
    return false;
  if (fails || exchange.state == Exchange::State::request_has_offer) {
    close_exchange(number, side, fails ? "" : sdp.value_or(""), texts);
  } else {
    exchange.state = Exchange::State::response_has_offer;
    texts.dialogs[number].open_offers[side] = sdp.value_or("");
  }
  return true;
}

// Without an answer that can be read, the media stays as it was.
void OfferAnswer::close_exchange(size_t number, size_t side, std::string_view answer, MediaTexts& texts) {
  Dialog& dialog = dialogs_[number];
  MediaTexts::OfDialog& own = texts.dialogs[number];
  const bool asker_offered = std::exchange(dialog.exchanges[side].state, Exchange::State::closed) ==
                             Exchange::State::request_has_offer;
  const std::string_view offer = std::exchange(own.open_offers[side], "");
  if (offer.empty() || answer.empty()) return;
  Reinvite& reinvite = reinvites_[side];
  if (reinvite.tag == dialog.tag && reinvite.cseq == dialog.exchanges[side].cseq) {
    const Agreed before = agreed_in(number, texts);
    texts.before_reinvite[side] = {before.offer, before.answer};
    reinvite.phone_had_offered = before.phone_offered;
  }
  own.offer = offer;
  own.answer = answer;
  dialog.phone_offered = asker_offered == (side == phones_side);
  dialog.has_media = dialog.is_past_invite = dialog.is_news = true;
}

// If there were several, the PCRF must hear which one stays. Without media of its own, the call keeps what it
// has.
void OfferAnswer::choose(uint64_t tag) {
  const bool was_forked = std::ranges::count(dialogs_, true, &Dialog::has_media) > 1;
  if (std::exchange(chosen_, tag | 1) == (tag | 1)) return;
  const auto number = find(chosen_);
  if (number && was_forked) dialogs_[*number].is_news = true;
}

bool OfferAnswer::has_news() const {
  return std::ranges::any_of(dialogs_,
                             [&](const Dialog& dialog) { return dialog.is_news && counts(dialog); });
}

OfferAnswer::Agreed OfferAnswer::take_news(const MediaTexts& texts) {
  auto* next =
      std::ranges::find_if(dialogs_, [&](const Dialog& dialog) { return dialog.is_news && counts(dialog); });
  if (next != dialogs_.end()) {
    next->is_news = false;
    latest_ = static_cast<uint8_t>(next - dialogs_.begin());
  }
  return latest(texts);
}

OfferAnswer::Agreed OfferAnswer::latest(const MediaTexts& texts) const { return agreed_in(latest_, texts); }

OfferAnswer::Agreed OfferAnswer::agreed_in(size_t number, const MediaTexts& texts) const {
  const Dialog& dialog = dialogs_[number];
  if (!dialog.has_media) return {texts.invite_offer, "", phone_invited_};
  const MediaTexts::OfDialog& own = texts.dialogs[number];
  return {dialog.is_past_invite ? own.offer : texts.invite_offer, own.answer, dialog.phone_offered,
          std::ranges::count_if(dialogs_, [&](const Dialog& each) { return counts(each); }) > 1};
}

void OfferAnswer::keep_one(MediaTexts& texts) {
  const auto* with_news = std::ranges::find(dialogs_, true, &Dialog::is_news);
  if (with_news != dialogs_.end()) latest_ = static_cast<uint8_t>(with_news - dialogs_.begin());
  if (chosen_ != 0) latest_ = static_cast<uint8_t>(find(chosen_).value_or(latest_));
  for (size_t number = 0; number < dialogs_.size(); ++number) {
    if (number == latest_) continue;
    dialogs_[number] = {};
    texts.dialogs[number] = {};
  }
  texts.before_reinvite = {};
  texts.withdrawn_offer = "";
}

void OfferAnswer::make_all_news() {
  for (Dialog& dialog : dialogs_) dialog.is_news = dialog.has_media;
}

}  // namespace sos::pcscf
