// Which PSAP serves which area.
#include <fmt/format.h>

#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"
#include "parsers/table/area_readers.h"
#include "parsers/table/csv.h"
#include "parsers/table/list_file.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"

namespace sos::table {

// NENA's layers name the services of an ESInet (NENA-STA-010), which a caller never dials.
tl::expected<std::string, std::string> service_of_psap(std::string_view written) {
  const std::map<std::string, std::string> ours{{"ems", "ambulance"},
                                                {"poison_control", "poison"},
                                                {"coast_guard", "marine"},
                                                {"mountain_rescue", "mountain"},
                                                {"psap", ""}};
  std::string service = text::lower_case(text::trim(written));
  for (const std::string_view prefix : {"urn:emergency:service:", "urn:nena:service:"}) {
    if (!service.starts_with(prefix)) continue;
    service = std::string(text::before<'.'>(text::from(service, text::find_any<'.'>(service) + 1)));
    if (const auto found = ours.find(service); found != ours.end()) service = found->second;
  }
  return service.empty() ? std::string(sip::sos_urn) : service_urn_for(service);
}

std::optional<std::string> PsapList::add(const std::string& area, std::string_view service,
                                         std::string_view uri) {
  const auto urn = service_of_psap(service);
  if (!urn) return urn.error();
  const bool was_mixed = has_blank_service_ && has_special_service_;
  has_blank_service_ = has_blank_service_ || text::trim(service).empty();
  has_special_service_ = has_special_service_ || *urn != sip::sos_urn;
  if (!was_mixed && has_blank_service_ && has_special_service_)
    return "some PSAPs are for one service, and some name none; write urn:service:sos for those that take "
           "every call";
  uri = text::trim(uri);
  if (uri.starts_with('<') && uri.ends_with('>')) uri = uri.substr(1, uri.size() - 2);
  const std::string whole = (uri.starts_with('+') ? "tel:" : "") + std::string(uri);
  const auto parsed = sip::parse_uri(whole);
  if (!parsed || (!parsed->is_sip() && parsed->scheme != sip::Scheme::tel) ||
      !text::all_of(whole, text::is_visible))
    return fmt::format("expected a PSAP's sip:, sips: or tel: URI, found \"{:.100}\"", uri);
  const auto [known, is_new] = uris_.try_emplace({text::folded(area), *urn}, whole);
  if (is_new) psaps_.push_back({area, *urn, whole});
  if (known->second == whole) return std::nullopt;
  return fmt::format(R"(the area "{}" has two PSAPs for "{}": "{}" and "{}"; give each its own area)", area,
                     *urn, known->second, whole);
}

tl::expected<std::vector<AreaPsap>, config::Errors> read_psap_table(std::string_view file) {
  const auto rows =
      read_csv(file,
               {{{"area", "area name", "service area", "name", "dsplayname"}, nullptr, true},
                {{"psap", "uri", "psap uri", "serviceuri", "service uri"}, nullptr, true},
                {{"service", "urn", "serviceurn", "service urn", "service type"},
                 [](const std::string& cell) { return !cell.empty() && service_of_psap(cell).has_value(); }}},
               [](const std::string&) { return false; });
  if (!rows) return tl::make_unexpected(rows.error());
  ErrorList errors;
  PsapList psaps;
  for (const Row& row : *rows) {
    const auto fault = row.cells[0].empty() ? R"(this row has nothing in a column "area")"
                                            : psaps.add(row.cells[0], row.cells[2], row.cells[1]);
    if (fault) errors.add({row.line, "", *fault});
  }
  if (rows->empty()) errors.add({1, "", "the file has no rows"});
  if (!errors.empty()) return errors.refusal();
  return psaps.all();
}

}  // namespace sos::table
