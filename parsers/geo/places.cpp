#include "parsers/geo/places.h"

#include <fmt/format.h>

#include <charconv>
#include <cmath>
#include <numbers>

#include "parsers/text/ascii.h"

namespace sos::geo {

// The shoelace formula, taken from the first corner so that small rings keep their precision.
Surface surface_of(std::span<const Position> ring) {
  const Position origin = ring.front();
  double twice = 0;
  Position moment;
  for (size_t i = 1; i + 1 < ring.size(); ++i) {
    const Position a{ring[i].latitude - origin.latitude, ring[i].longitude - origin.longitude};
    const Position b{ring[i + 1].latitude - origin.latitude, ring[i + 1].longitude - origin.longitude};
    const double cross = a.longitude * b.latitude - b.longitude * a.latitude;
    twice += cross;
    moment.latitude += (a.latitude + b.latitude) * cross;
    moment.longitude += (a.longitude + b.longitude) * cross;
  }
  if (twice == 0) return {0, origin};
  return {
      std::abs(twice) / 2,
      {origin.latitude + moment.latitude / (3 * twice), origin.longitude + moment.longitude / (3 * twice)}};
}

double in_km2(double square_degrees, double latitude) {
  constexpr double km_in_a_degree = 111.195;
  return square_degrees * km_in_a_degree * km_in_a_degree * std::cos(latitude * std::numbers::pi / 180);
}

// The two steps are powers of the plastic number's reciprocal.
std::pair<double, double> spread_evenly(int number) {
  const auto fraction = [](double value) { return value - std::floor(value); };
  return {fraction(number * 0.5698402910), fraction(number * 0.7548776662)};
}

std::optional<double> parse_decimal(std::string_view text) {
  if (text.starts_with('+')) text.remove_prefix(1);
  double value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value);
  if (error != std::errc{} || end != text.end() || !std::isfinite(value)) return std::nullopt;
  return value;
}

std::optional<CellPrefix> CellPrefix::parse(std::string_view text) {
  size_t end = text::find_any<'-'>(text, 4);
  const auto network = sip::NetworkCode::parse(text.substr(0, end));
  if (!network || network->is_country()) return std::nullopt;

  CellPrefix prefix{{*network}};
  for (const Level level : {Level::area, Level::cell}) {
    if (end == text.size()) break;
    const std::string_view digits = text::before<'-'>(text::from(text, end + 1));
    uint64_t value = 0;
    const auto [stop, error] = std::from_chars(digits.begin(), digits.end(), value, 16);
    if (error != std::errc{} || stop != digits.end() || value >> (level == Level::area ? 24 : 36) != 0)
      return std::nullopt;
    level == Level::area ? prefix.cell.area = static_cast<uint32_t>(value) : prefix.cell.id = value;
    prefix.level = level;
    end += 1 + digits.size();
  }
  return end == text.size() ? std::optional(prefix) : std::nullopt;
}

std::string CellPrefix::to_string() const {
  if (level == Level::cell) return cell.to_string();
  return cell.network.to_string() + (level == Level::area ? fmt::format("-{:04X}", cell.area) : "");
}

}  // namespace sos::geo
