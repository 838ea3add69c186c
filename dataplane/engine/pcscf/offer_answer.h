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
  struct Pair {
    std::string_view offer, answer;
  };
  std::string_view invite_offer;
  std::array<OfDialog, most_media_dialogs> dialogs;
  std::array<Pair, 2> before_reinvite;  // what holds again if that end's re-INVITE fails: the phone's first
  std::string_view withdrawn_offer;     // see output::PolicyRequest

  // These two are a stored format.
  template <class Archive, class Self>
  static void reinvite_fields(Archive& archive, Self& self) {
    for (auto& each : self.before_reinvite) archive(each.offer, each.answer);
    archive(self.withdrawn_offer);
  }
  template <class Archive, class Self>
  static void fields(Archive& archive, Self& self) {
    archive(self.invite_offer);
    for (auto& each : self.dialogs)
      archive(each.offer, each.answer, each.open_offers[0], each.open_offers[1]);
  }
};

// An offer changes nothing until it is answered, since it may be refused. If a re-INVITE fails after its
// offer was answered, the earlier media holds again (RFC 3261 14.1).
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

  // Forgets all dialogs but the chosen one, or else one that has news, and what a failed re-INVITE would
  // restore.
  void keep_one(MediaTexts& texts);

  bool is_valid() const { return latest_ < dialogs_.size(); }
  // These two are a stored format.
  template <class Archive, class Self>
  static void reinvite_fields(Archive& archive, Self& self) {
    for (auto& each : self.reinvites_) archive(each.tag, each.cseq, each.phone_had_offered);
  }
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
  // One that has had no final response.
  struct Reinvite {
    uint64_t tag = 0;  // of its dialog; 0 if there is none
    uint32_t cseq = 0;
    bool phone_had_offered = false;  // in MediaTexts::before_reinvite
  };

  std::optional<size_t> find(uint64_t tag) const;
  size_t find_or_add(uint64_t tag, MediaTexts& texts);
  bool on_response(size_t number, const proxy::Incoming& response, Sdp sdp, MediaTexts& texts);
  void close_exchange(size_t number, size_t side, std::string_view answer, MediaTexts& texts);
  bool end_reinvite(size_t number, const proxy::Incoming& response, MediaTexts& texts);
  Agreed agreed_in(size_t number, const MediaTexts& texts) const;
  bool counts(const Dialog& dialog) const {
    return dialog.has_media && (chosen_ == 0 || dialog.tag == chosen_);
  }

  uint64_t chosen_ = 0;  // 0 until the call is answered
  uint32_t invite_cseq_ = 0;
  uint8_t latest_ = 0;  // the dialog that take_news() gave last
  bool phone_invited_ = false;
  bool invite_has_offer_ = false;
  std::array<Dialog, most_media_dialogs> dialogs_{};
  std::array<Reinvite, 2> reinvites_{};  // the phone's first
};

}  // namespace sos::pcscf
