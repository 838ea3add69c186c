// What the two ends of each dialog of a call have agreed on as its media (RFC 3264, RFC 6337).
#pragma once

#include <array>
#include <optional>

#include "dataplane/engine/proxy/incoming.h"

namespace sos::pcscf {

constexpr size_t most_media_dialogs = 4;

// The SDP that an OfferAnswer refers to. Each text is empty if there is none, or if it could not be read.
struct MediaTexts {
  struct OfDialog {
    std::string_view offer;  // empty while the INVITE's is the one that was answered
    std::string_view answer;
    std::array<std::string_view, 2> open_offers;  // by whose request began the exchange: the phone's first
  };
  std::string_view invite_offer;
  std::array<OfDialog, most_media_dialogs> dialogs;

  // This is a stored format.
  template <class Archive, class Self>
  static void fields(Archive& archive, Self& self) {
    archive(self.invite_offer);
    for (auto& each : self.dialogs)
      archive(each.offer, each.answer, each.open_offers[0], each.open_offers[1]);
  }
};

// An offer changes nothing until it is answered, since it may be refused.
class OfferAnswer {
 public:
  using Sdp = std::optional<std::string_view>;  // absent if the message has none

  struct Agreed {
    std::string_view offer, answer;
    bool phone_offered = false;
    bool is_forked = false;  // other early dialogs have media too
  };

  void on_invite(const proxy::Incoming& invite, Sdp sdp, MediaTexts& texts);
  // These three return false if nothing has changed.
  bool on_response_to_invite(const proxy::Incoming& response, Sdp sdp, MediaTexts& texts);
  bool on_dialog_request(const proxy::Incoming& request, Sdp sdp, MediaTexts& texts);
  bool on_dialog_response(const proxy::Incoming& response, Sdp sdp, MediaTexts& texts);
  // The call goes on in the dialog with this tag of the far end.
  void choose(uint64_t tag);

  // Whether a dialog has media that take_news() has not given yet.
  bool has_news() const;
  // Gives one dialog's news, or else the same as latest().
  Agreed take_news(const MediaTexts& texts);
  Agreed latest(const MediaTexts& texts) const;
  // For a PCRF that knows nothing of the call.
  void make_all_news();

  // Forgets all dialogs but the chosen one, or else one that has news.
  void keep_one(MediaTexts& texts);

  bool is_valid() const { return latest_ < dialogs_.size(); }
  // This is a stored format.
  template <class Archive, class Self>
  static void fields(Archive& archive, Self& self) {
    archive(self.chosen_, self.invite_cseq_, self.latest_, self.phone_invited_, self.invite_has_offer_);
    for (auto& each : self.dialogs_) {
      archive(each.tag, each.has_media, each.is_past_invite, each.phone_offered, each.is_news);
      for (auto& exchange : each.exchanges)
        archive(exchange.cseq, exchange.state, exchange.latest_cseq, exchange.has_begun);
    }
  }

 private:
  // The latest that one end has begun.
  struct Exchange {
    enum class State : uint8_t { closed, request_has_offer, awaits_offer, response_has_offer };
    uint32_t cseq = 0;  // of the request that began it
    State state = State::closed;
    uint32_t latest_cseq = 0;  // of any request of that end, so that a repeat is known as such
    bool has_begun = false;
  };
  struct Dialog {
    uint64_t tag = 0;  // 0 if it is not in use
    bool has_media = false;
    bool is_past_invite = false;  // its media no longer rests on the INVITE's offer
    bool phone_offered = false;
    bool is_news = false;
    std::array<Exchange, 2> exchanges;  // the phone's first
  };

  std::optional<size_t> find(uint64_t tag) const;
  size_t find_or_add(uint64_t tag, MediaTexts& texts);
  bool on_response(size_t number, const proxy::Incoming& response, Sdp sdp, MediaTexts& texts);
  void close_exchange(size_t number, size_t side, std::string_view answer, MediaTexts& texts);
  bool counts(const Dialog& dialog) const {
    return dialog.has_media && (chosen_ == 0 || dialog.tag == chosen_);
  }

  uint64_t chosen_ = 0;  // 0 until the call is answered
  uint32_t invite_cseq_ = 0;
  uint8_t latest_ = 0;  // the dialog that take_news() gave last
  bool phone_invited_ = false;
  bool invite_has_offer_ = false;
  std::array<Dialog, most_media_dialogs> dialogs_{};
};

}  // namespace sos::pcscf
