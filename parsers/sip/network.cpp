#include "parsers/sip/network.h"

#include <fmt/compile.h>
#include <fmt/core.h>
#include <algorithm>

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

// The cell, if `values` is a single one that has only that parameter, in the spelling that nearly all phones
// use.
std::optional<Cell> usual_cell(std::string_view values) {
  constexpr std::string_view usual = ";utran-cell-id-3gpp=";
  const std::string_view parameters = text::from(values, text::find_any<';', ',', '"', '<'>(values));
  return parameters.starts_with(usual) ? parse_cell_id(text::from(parameters, usual.size())) : std::nullopt;
}

AccessInfo read_access_info(std::string_view value) {
  AccessInfo info{usual_cell(value)};
  if (info.cell) return info;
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

std::optional<Cell> best_cell(const Message& message, bool trusted) {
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

}  // namespace

std::optional<NetworkCode> NetworkCode::parse(std::string_view text) {
  const bool with_mnc = (text.size() == 6 || text.size() == 7) && text[3] == '-';
  if (text.size() != 3 && !with_mnc) return std::nullopt;
  return network_of(text.substr(0, 3), text::from(text, 4));
}

std::string NetworkCode::to_string() const {
  return is_country() ? fmt::format("{:03}", mcc)
                      : fmt::format(FMT_COMPILE("{:03}-{:0{}}"), mcc, mnc, int{mnc_digits});
}

std::string Cell::to_string() const {
  return fmt::format(FMT_COMPILE("{}-{:04X}-{:07X}"), network.to_string(), area, id);
}

bool is_assigned_country(uint16_t mcc) {
  // clang-format off
  static constexpr auto assigned = std::to_array<uint16_t>({
      1,
      202, 204, 206, 208, 212, 213, 214, 216, 218, 219, 220, 221, 222, 225, 226, 228, 230, 231, 232, 234, 235,
      238, 240, 242, 244, 246, 247, 248, 250, 255, 257, 259, 260, 262, 266, 268, 270, 272, 274, 276, 278, 280,
      282, 283, 284, 286, 288, 289, 290, 292, 293, 294, 295, 297,
      302, 308, 310, 311, 312, 313, 314, 315, 316, 330, 332, 334, 338, 340, 342, 344, 346, 348, 350, 352, 354,
      356, 358, 360, 362, 363, 364, 365, 366, 368, 370, 372, 374, 376,
      400, 401, 402, 404, 405, 406, 410, 412, 413, 414, 415, 416, 417, 418, 419, 420, 421, 422, 424, 425, 426,
      427, 428, 429, 430, 431, 432, 434, 436, 437, 438, 440, 441, 450, 452, 454, 455, 456, 457, 460, 461, 466,
      467, 470, 472,
      502, 505, 510, 514, 515, 520, 525, 528, 530, 534, 535, 536, 537, 539, 540, 541, 542, 543, 544, 545, 546,
      547, 548, 549, 550, 551, 552, 553, 554, 555,
      602, 603, 604, 605, 606, 607, 608, 609, 610, 611, 612, 613, 614, 615, 616, 617, 618, 619, 620, 621, 622,
      623, 624, 625, 626, 627, 628, 629, 630, 631, 632, 633, 634, 635, 636, 637, 638, 639, 640, 641, 642, 643,
      645, 646, 647, 648, 649, 650, 651, 652, 653, 654, 655, 657, 658, 659,
      702, 704, 706, 708, 710, 712, 714, 716, 722, 724, 730, 732, 734, 736, 738, 740, 742, 744, 746, 748, 750,
      901, 902, 991, 999});
  // clang-format on
  return std::binary_search(assigned.begin(), assigned.end(), mcc);
}

std::optional<Cell> parse_cell_id(std::string_view text) {
  const size_t size = text.size();
  if (size < 13 || size == 15 || size > 21) return std::nullopt;
  // 13 or 14: GERAN. 16 or 17: UTRAN and E-UTRAN. 18 or 19: E-UTRAN on a 5G core. 20 or 21: NR.
  const size_t cell_digits = size <= 14 ? 4 : size <= 19 ? 7 : 9;
  const size_t area_start = size - cell_digits - (size <= 17 ? 4 : 6);
  const auto network = network_of(text::slice(text, 0, 3), text::slice(text, 3, area_start));
  const auto both = from_hex(text::slice(text, area_start, size));
  if (!network || !both || network->mcc == 0) return std::nullopt;
  return Cell{*network, static_cast<uint32_t>(*both >> 4 * cell_digits),
              *both & ((uint64_t{1} << 4 * cell_digits) - 1), size > 17};
}

// It has one return, so that `cell` is filled in place: a copy of fields that were just written stalls the
// CPU.
std::optional<Cell> serving_cell(const Message& message, bool trusted) {
  std::optional<Cell> cell =
      trusted ? std::nullopt : usual_cell(message.first(HeaderId::p_access_network_info));
  if (!cell) cell = best_cell(message, trusted);
  return cell;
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
