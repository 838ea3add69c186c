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
    std::array<int8_t, 256> table{};
    for (size_t c = 0; c < table.size(); ++c)
      table[c] = static_cast<int8_t>(text::hex_value(static_cast<char>(c)));
    return table;
  }();
  int64_t value = 0;  // a bad digit sets every bit, and the top one stays
  for (const char c : digits) value = value * 16 | values[static_cast<uint8_t>(c)];
  return value < 0 ? std::nullopt : std::optional(static_cast<uint64_t>(value));
}

struct AccessInfo {
  std::optional<Cell> cell;
  bool network_provided = false;
};

AccessInfo read_access_info(std::string_view value) {
  AccessInfo info;
  for (size_t at = text::find_any<';'>(value); at < value.size();) {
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

std::optional<Cell> parse_cell_id(std::string_view text) {
  struct Layout {
    size_t area_digits, cell_digits;
  };
  // GERAN; UTRAN and E-UTRAN; E-UTRAN on a 5G core; NR.
  for (const Layout layout : {Layout{4, 4}, Layout{4, 7}, Layout{6, 7}, Layout{6, 9}}) {
    const size_t shortest = 5 + layout.area_digits + layout.cell_digits;
    if (text.size() != shortest && text.size() != shortest + 1) continue;
    const size_t cell_start = text.size() - layout.cell_digits;
    const size_t area_start = cell_start - layout.area_digits;
    const auto network = network_of(text::slice(text, 0, 3), text::slice(text, 3, area_start));
    const auto area = from_hex(text::slice(text, area_start, cell_start));
    const auto id = from_hex(text::from(text, cell_start));
    if (network && area && id) return Cell{*network, static_cast<uint32_t>(*area), *id};
  }
  return std::nullopt;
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
