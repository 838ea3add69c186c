#include "parsers/sip/network.h"

#include <fmt/core.h>

namespace sos::sip {
namespace {

inline std::optional<NetworkCode> network_of(std::string_view mcc_text, std::string_view mnc_text) {
  const auto mcc = text::to_number(mcc_text);
  const auto mnc = mnc_text.empty() ? 0 : text::to_number(mnc_text);
  if (!mcc || !mnc) return std::nullopt;
  return NetworkCode{static_cast<uint16_t>(*mcc), static_cast<uint16_t>(*mnc),
                     static_cast<uint8_t>(mnc_text.size())};
}

inline std::optional<uint64_t> from_hex(std::string_view digits) {
  static constexpr auto values = [] {
    std::array<int8_t, 256> digit{};
    for (size_t c = 0; c < digit.size(); ++c)
      digit[c] = static_cast<int8_t>(text::hex_value(static_cast<char>(c)));
    return digit;
  }();
  uint64_t value = 0;  // an invalid digit (-1) sets bit 63, which 15 valid digits never reach
  for (const char c : digits) value = value << 4 | static_cast<uint64_t>(values[static_cast<uint8_t>(c)]);
  return value >> 63 != 0 ? std::nullopt : std::optional(value);
}

struct AccessInfo {
  std::optional<Cell> cell;
  bool network_provided = false;
};

AccessInfo read_access_info(std::string_view value) {
  AccessInfo info;
  size_t at = text::find_any<';'>(value);
  if (constexpr std::string_view usual = ";utran-cell-id-3gpp="; text::from(value, at).starts_with(usual)) {
    info.cell = parse_cell_id(text::from(value, at + usual.size()));
    if (info.cell) return info;
  }
  while (at < value.size()) {
    const Parameter parameter = read_parameter<';'>(value, at);
    if (text::equals_any_case(parameter.name, "utran-cell-id-3gpp") ||
        text::equals_any_case(parameter.name, "cgi-3gpp")) {
      if (!info.cell) info.cell = parse_cell_id(text::trim(text::unquote(parameter.value)));
    } else if (text::equals_any_case(parameter.name, "network-provided")) {
      info.network_provided = true;
    }
  }
  return info;
}

}  // namespace

std::optional<NetworkCode> NetworkCode::parse(std::string_view text) {
  const bool with_mnc = (text.size() == 6 || text.size() == 7) && text[3] == '-';
  if (text.size() != 3 && !with_mnc) return std::nullopt;
  return network_of(text.substr(0, 3), text::from(text, 4));
}

std::string NetworkCode::to_string() const {
  return is_country() ? fmt::format("{:03}", mcc) : fmt::format("{:03}-{:0{}}", mcc, mnc, int{mnc_digits});
}

std::string Cell::to_string() const { return fmt::format("{}-{:04X}-{:07X}", network.to_string(), area, id); }

std::optional<Cell> parse_cell_id(std::string_view text) {
  const size_t size = text.size();
  if (size < 13 || size == 15 || size > 21) return std::nullopt;
  // 13 or 14: GERAN. 16 or 17: UTRAN and E-UTRAN. 18 or 19: E-UTRAN on a 5G core. 20 or 21: NR.
  const size_t cell_digits = size <= 14 ? 4 : size <= 19 ? 7 : 9;
  const size_t area_start = size - cell_digits - (size <= 17 ? 4 : 6);
  const auto network = network_of(text::slice(text, 0, 3), text::slice(text, 3, area_start));
  const auto both = from_hex(text::slice(text, area_start, size));
  if (!network || !both) return std::nullopt;
  return Cell{*network, static_cast<uint32_t>(*both >> 4 * cell_digits),
              *both & ((uint64_t{1} << 4 * cell_digits) - 1)};
}

std::optional<Cell> serving_cell(const Message& message, bool trusted) {
  for (const HeaderId id : {HeaderId::p_access_network_info, HeaderId::cellular_network_info}) {
    std::optional<Cell> reported;
    auto values = message.values(id);
    for (std::string_view value = values.next(); !value.empty(); value = values.next()) {
      const AccessInfo info = read_access_info(value);
      if (info.cell && info.network_provided == trusted) return info.cell;
      if (!reported && !info.network_provided) reported = info.cell;
    }
    if (reported) return reported;
  }
  return std::nullopt;
}

std::optional<NetworkCode> network_of_domain(std::string_view domain) {
  constexpr std::string_view shape = "ims.mncNNN.mccNNN.3gppnetwork.org";
  if (domain.size() != shape.size() || !text::starts_any_case(domain, "ims.mnc") ||
      !text::equals_any_case(domain.substr(10, 4), ".mcc") ||
      !text::equals_any_case(domain.substr(17), shape.substr(17))) {
    return std::nullopt;
  }
  return network_of(domain.substr(14, 3), domain.substr(7, 3));
}

}  // namespace sos::sip
