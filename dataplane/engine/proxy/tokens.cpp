#include "dataplane/engine/proxy/tokens.h"

#include <sodium/crypto_shorthash_siphash24.h>

#include <algorithm>
#include <charconv>
#include "parsers/sip/via.h"
#include "parsers/text/ascii.h"

namespace sos::proxy {
namespace {

constexpr std::string_view prefix = "sr1.";
constexpr std::string_view alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
constexpr uint32_t bad_digit = 1U << 24;

// For each of the four places in a group of digits: a digit's bits within the group's three bytes.
constexpr auto digit_bits = [] {
  std::array<std::array<uint32_t, 256>, 4> places{};
  for (size_t place = 0; place < places.size(); ++place) {
    places[place].fill(bad_digit);
    for (uint32_t value = 0; value < alphabet.size(); ++value)
      places[place][static_cast<uint8_t>(alphabet[value])] = __builtin_bswap32(value << (26 - 6 * place));
  }
  return places;
}();

constexpr auto digit_pairs = [] {
  std::array<std::array<char, 2>, 4096> pairs{};
  for (size_t i = 0; i < pairs.size(); ++i) pairs[i] = {alphabet[i >> 6], alphabet[i & 63]};
  return pairs;
}();

// The MAC covers this, so that no token can stand in for one of another kind.
enum class Kind : uint8_t { branch, path, dialog };

uint64_t siphash(const Key& key, const void* bytes, size_t size) {
  uint64_t hash = 0;
  crypto_shorthash_siphash24(reinterpret_cast<uint8_t*>(&hash), static_cast<const uint8_t*>(bytes), size,
                             key.data());
  return hash;
}

// The first byte is one that no token has. A long text goes in as its own hash.
uint64_t mac_of_text(const Key& key, Tokens::Purpose purpose, uint64_t bound, std::string_view text) {
  constexpr size_t longest = 120;
  const bool is_long = text.size() > longest;
  text::Buffer<longest + 9> bytes;
  bytes.append(static_cast<char>((is_long ? 0xE0 : 0xC0) | static_cast<uint8_t>(purpose)), bytes_of(bound));
  is_long ? bytes << bytes_of(siphash(key, text.data(), text.size())) : bytes << text;
  return siphash(key, bytes.view().data(), bytes.size());
}

// A token's bytes, written or read from the front. Numbers are little-endian.
class Packed {
 public:
  template <class T>
  void put(T value) {
    std::memcpy(&bytes_[size_], &value, sizeof value);
    size_ += sizeof value;
  }
  // `bit_4` is Marks::own in a branch, and RouteToken::inside_core in the other kinds.
  void put_head(Kind kind, Marks marks, bool bit_4) {
    marks.own = bit_4;
    put(static_cast<uint8_t>(static_cast<int>(kind) << 6 | marks.bits()));
  }
  void put_flow(const Flow& flow) {
    const auto address = flow.remote.address.bytes();
    put(flow.listener);
    put(static_cast<uint8_t>(static_cast<int>(flow.transport) | (address.size() == 16 ? 4 : 0) |
                             flow.slot << 3));
    put(flow.remote.port);
    address.size() == 4 ? std::memcpy(&bytes_[size_], address.data(), 4)
                        : std::memcpy(&bytes_[size_], address.data(), 16);
    size_ += address.size();
  }

  template <class T>
  T take() {
    T value;
    std::memcpy(&value, &bytes_[read_], sizeof value);
    read_ += sizeof value;
    return value;
  }
  Kind kind() const { return static_cast<Kind>(bytes_[0] >> 6); }
  bool bit_4() const { return (bytes_[0] & 16) != 0; }
  Marks take_marks() {
    Marks marks = Marks::from_bits(take<uint8_t>());
    marks.own = marks.own && kind() == Kind::branch;
    return marks;
  }
  Flow take_flow() {
    Flow flow;
    flow.listener = take<uint8_t>();
    const auto form = take<uint8_t>();
    flow.transport = static_cast<Transport>(std::min(form & 3, 2));
    flow.slot = form >> 3 & 7;
    flow.remote.port = take<uint16_t>();
    const size_t size = (form & 4) != 0 ? 16 : 4;
    flow.remote.address = inet::Address::from_bytes(&bytes_[read_], size);
    read_ += size;
    return flow;
  }

  BranchToken take_branch() { return {take_marks(), take_flow(), take<uint64_t>(), take<uint8_t>()}; }

  // Appends the MAC and writes the text. `bound` is covered by the MAC, but not carried.
  void seal(const Key& key, uint64_t bound, TokenText& out) {
    put(mac(key, bound));
    std::array<char, capacity / 3 * 4> digits;
    for (size_t in = 0, at = 0; in < size_; in += 3, at += 4) {
      uint32_t group = 0;
      std::memcpy(&group, &bytes_[in], sizeof group);
      group = __builtin_bswap32(group);
      std::memcpy(&digits[at], &digit_pairs[group >> 20], 2);
      std::memcpy(&digits[at + 2], &digit_pairs[group >> 8 & 0xFFF], 2);
    }
    out.append(prefix, std::string_view(digits.data(), (size_ * 4 + 2) / 3));
  }

  bool decode(std::string_view token) {
    if (!token.starts_with(prefix)) return false;
    token.remove_prefix(prefix.size());
    if (token.size() < 22 || token.size() > 68) return false;
    const auto digit = [&](size_t at, size_t place) {
      return digit_bits[place][static_cast<uint8_t>(token[at + place])];
    };
    uint32_t all = 0;
    const auto store = [&](size_t at, uint32_t group) {
      std::memcpy(&bytes_[at], &group, sizeof group);
      all |= group;
    };
    size_t in = 0;
    size_t out = 0;
    for (; in + 4 <= token.size(); in += 4, out += 3)
      store(out, digit(in, 0) | digit(in, 1) | digit(in, 2) | digit(in, 3));
    uint32_t last = 0;
    for (size_t place = 0; in + place < token.size(); ++place) last |= digit(in, place);
    store(out, last);
    size_ = token.size() * 3 / 4;
    return (all & bad_digit) == 0;
  }

  bool decode_branch(std::string_view branch) {
    return branch.starts_with(sip::magic_cookie) && decode(branch.substr(sip::magic_cookie.size())) &&
           kind() == Kind::branch;
  }

  bool verify(const Key& own, const FleetKeys& fleet, uint64_t bound) {
    uint64_t claimed = 0;
    size_ -= sizeof claimed;
    std::memcpy(&claimed, &bytes_[size_], sizeof claimed);
    const auto signs = [&](const Key& key) { return claimed == mac(key, bound); };
    return signs(own) || std::any_of(fleet.begin(), fleet.end(), signs);
  }

 private:
  static constexpr size_t capacity = 66;

  uint64_t mac(const Key& key, uint64_t bound) {
    std::memcpy(&bytes_[size_], &bound, sizeof bound);
    return siphash(key, bytes_.data(), size_ + (kind() == Kind::dialog ? sizeof bound : 0));
  }

  std::array<uint8_t, capacity> bytes_{};
  size_t size_ = 0;
  size_t read_ = 0;
};

}  // namespace

uint64_t Tokens::digest(std::initializer_list<std::string_view> parts) const {
  if (parts.size() == 1) return siphash(key_, parts.begin()->data(), parts.begin()->size());
  constexpr size_t longest = 120;  // a longer part goes in as its own hash
  text::Buffer<8 * (longest + 1)> joined;
  for (const std::string_view part : parts) {
    if (part.size() <= longest) {
      joined.append(static_cast<char>(part.size()), part);
    } else {
      joined << '\xFF' << bytes_of(siphash(key_, part.data(), part.size()));
    }
  }
  return siphash(key_, joined.view().data(), joined.size());
}

uint32_t Tokens::fingerprint(const Key& key) { return static_cast<uint32_t>(siphash(key, "", 0)); }

uint64_t Tokens::call_of(std::string_view call_id) { return siphash({}, call_id.data(), call_id.size()); }

[[gnu::flatten]] TokenText Tokens::write(const BranchToken& token, bool for_fleet) const {
  Packed packed;
  packed.put_head(Kind::branch, token.marks, token.marks.own);
  packed.put_flow(token.reply_to);
  packed.put(token.transaction);
  packed.put(token.attempt);
  TokenText text;
  packed.seal(for_fleet ? signing_key() : key_, 0, text << sip::magic_cookie);
  return text;
}

[[gnu::flatten]] TokenText Tokens::write(const RouteToken& token, uint64_t call,
                                         std::optional<uint32_t> signed_by) const {
  const Key* signing = &signing_key();
  if (signed_by) {
    const Key* found = std::find_if(fleet_.begin(), fleet_.end(),
                                    [&](const Key& key) { return fingerprint(key) == signed_by; });
    signing = found != fleet_.end() ? found : &key_;
  }

  // The two flags take bits that no mark of such a token uses, and that release 0.1.0 ignores.
  Marks bits = token.marks;
  bits.dialled = token.is_sealed;
  if (!token.inside_core) bits.next_hop_external = token.is_reg_event;
  Packed packed;
  packed.put_head(token.core ? Kind::dialog : Kind::path, bits, token.inside_core);
  packed.put_flow(token.phone);
  if (token.core) packed.put_flow(*token.core);
  TokenText text;
  packed.seal(*signing, call, text);
  return text;
}

[[gnu::flatten]] std::optional<BranchToken> Tokens::read_branch(std::string_view branch) const {
  Packed packed;
  if (!packed.decode_branch(branch) || !packed.verify(key_, fleet_, 0)) return std::nullopt;
  return packed.take_branch();
}

std::optional<BranchToken> Tokens::read_branch_unverified(std::string_view branch) {
  Packed packed;
  if (!packed.decode_branch(branch)) return std::nullopt;
  return packed.take_branch();
}

[[gnu::flatten]] std::optional<RouteToken> Tokens::read_route(std::string_view user, uint64_t call) const {
  Packed packed;
  if (!packed.decode(user) || packed.kind() == Kind::branch || !packed.verify(key_, fleet_, call))
    return std::nullopt;
  RouteToken token{packed.take_marks(), packed.take_flow()};
  token.inside_core = packed.bit_4();
  token.is_sealed = token.marks.dialled;
  token.is_reg_event = !token.inside_core && token.marks.next_hop_external;
  token.marks.dialled = false;
  token.marks.next_hop_external = token.inside_core && token.marks.next_hop_external;
  if (packed.kind() == Kind::dialog) token.core = packed.take_flow();
  return token;
}

uint64_t Tokens::sign(Purpose purpose, uint64_t bound, std::string_view text) const {
  return mac_of_text(signing_key(), purpose, bound, text);
}

bool Tokens::is_signed(Purpose purpose, uint64_t bound, std::string_view text,
                       std::string_view hex_mac) const {
  uint64_t claimed = 0;
  if (hex_mac.size() != 16 ||
      std::from_chars(hex_mac.begin(), hex_mac.end(), claimed, 16).ptr != hex_mac.end())
    return false;
  const auto signs = [&](const Key& key) { return claimed == mac_of_text(key, purpose, bound, text); };
  return std::any_of(fleet_.begin(), fleet_.end(), signs) || signs(key_);
}

std::optional<Tokens::Claim> Tokens::claim_of(std::string_view text) {
  if (text.size() < prefix.size() + 2 || !text.starts_with(prefix)) return std::nullopt;
  const uint32_t head = digit_bits[0][static_cast<uint8_t>(text[prefix.size()])] |
                        digit_bits[1][static_cast<uint8_t>(text[prefix.size() + 1])];
  if ((head & bad_digit) != 0) return std::nullopt;
  const auto first_byte = static_cast<uint8_t>(head);
  return Claim{Marks::from_bits(first_byte).emergency, static_cast<Kind>(first_byte >> 6) == Kind::dialog};
}

bool Tokens::looks_like_token(std::string_view user) { return user.starts_with(prefix); }

}  // namespace sos::proxy
