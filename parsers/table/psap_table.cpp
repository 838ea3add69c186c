// Which PSAP serves which area.
#include <fmt/format.h>

#include <set>

#include "parsers/sip/service_urn.h"
#include "parsers/sip/uri.h"
#include "parsers/table/area_readers.h"
#include "parsers/table/csv.h"
#include "parsers/table/list_file.h"
#include "parsers/text/folding.h"
#include "parsers/text/unicode.h"

namespace sos::table {
namespace {

// A SIP URI becomes a pool's member, and a number a Request-URI. Neither may have headers.
bool is_psap_uri(const std::string& written) {
  const auto uri = sip::parse_uri(written);
  sip::Normalised number;
  return uri && written.size() <= 255 && text::all_of(written, text::is_visible) &&
         written.find_first_of("<>\"?") == std::string::npos &&
         (uri->is_sip() || (uri->scheme == sip::Scheme::tel && sip::dialled_number(*uri, number)));
}

// NENA's layers name the services of an ESInet (NENA-STA-010), such as "responder.police". Returns the label
// under urn:service:sos that a caller dials for it. An agency such as "responder.ems.air" has none: its area
// lies over those of the agencies that take the calls.
std::optional<std::string> dialled_service_for(std::string_view labels) {
  const std::map<std::string_view, std::string> ours{{"ems", "ambulance"},
                                                     {"poison_control", "poison"},
                                                     {"coast_guard", "marine"},
                                                     {"mountain_rescue", "mountain"},
                                                     {"psap", ""}};
  const std::set<std::string_view> territorial{"", "local", "sheriff", "countyparish", "tribal"};
  const std::string_view kind = text::before<'.'>(labels), rest = text::from(labels, kind.size() + 1);
  const std::string_view service = text::before<'.'>(rest), agency = text::from(rest, service.size() + 1);
  if ((kind != "sos" && (kind != "responder" || service.empty())) || !territorial.contains(agency))
    return std::nullopt;
  return ours.contains(service) ? ours.at(service) : std::string(service);
}

// Finds the area and the service that a row of a table means, given the layer that the table goes with.
class LayerServices {
 public:
  explicit LayerServices(const std::vector<AreaService>& layer) {
    for (const AreaService& each : layer) {
      by_area_[text::folded(each.area)].emplace(each.service, each.area);
      by_feature_[text::folded(each.feature)].emplace(each.service, each.area);
      all_.emplace(each.service, "");
    }
  }

  tl::expected<AreaPsap, std::string> complete(AreaPsap row) const {
    const std::u32string name = text::folded(row.area);
    const auto area = by_area_.find(name), feature = by_feature_.find(name);
    const bool is_feature = feature != by_feature_.end();
    if (!row.service.empty()) {
      const std::string urn = service_of_psap(row.service).value_or("");
      if (is_feature && feature->second.contains(urn)) row.area = feature->second.at(urn);
      return row;
    }
    const AreaByService& stated = area != by_area_.end() ? area->second : is_feature ? feature->second : all_;
    if (stated.size() > 1)
      return tl::make_unexpected(fmt::format(
          R"(the layer has several services that "{}" may be for; name this row's in a column "service")",
          row.area));
    for (const auto& [service, own_name] : stated)
      row = {own_name.empty() ? row.area : own_name, service, row.uri};
    return row;
  }

 private:
  using AreaByService = std::map<std::string, std::string>;
  std::map<std::u32string, AreaByService> by_area_, by_feature_;
  AreaByService all_;  // without the areas
};

}  // namespace

tl::expected<std::string, std::string> service_of_psap(std::string_view written) {
  std::optional<std::string> service = text::lower_case(text::trim(written));
  for (const std::string_view prefix : {"urn:emergency:service:", "urn:nena:service:"}) {
    if (service && service->starts_with(prefix))
      service = dialled_service_for(service->substr(prefix.size()));
  }
  if (!service)
    return tl::make_unexpected(fmt::format(
        R"(no caller dials the service "{:.100}"; leave it out, or give its calls' service in a table for --psaps)",
        text::trim(written)));
  return service->empty() ? std::string(sip::sos_urn) : service_urn_for(*service);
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
  if (!is_psap_uri(whole))
    return fmt::format("expected a PSAP's sip:, sips: or tel: URI, found \"{:.100}\"", uri);
  const auto [known, is_new] = uris_.try_emplace({text::folded(area), *urn}, whole);
  if (is_new) psaps_.push_back({area, *urn, whole});
  if (known->second == whole) return std::nullopt;
  return fmt::format(R"(the area "{}" has two PSAPs for "{}": "{}" and "{}"; give each its own area)", area,
                     *urn, known->second, whole);
}

tl::expected<std::vector<AreaPsap>, config::Errors> read_psap_table(std::string_view file,
                                                                    const std::vector<AreaService>& layer) {
  const auto rows =
      read_csv(file,
               {{{"area", "area name", "service area", "name", "dsplayname"}, nullptr, true, true},
                {{"psap", "uri", "psap uri", "serviceuri", "service uri"}, nullptr, true},
                {{"service", "urn", "serviceurn", "service urn", "service type"},
                 [](const std::string& cell) { return !cell.empty() && service_of_psap(cell).has_value(); }}},
               [](const std::string&) { return false; });
  if (!rows) return tl::make_unexpected(rows.error());
  ErrorList errors;
  PsapList psaps;
  const LayerServices services(layer);
  for (const Row& row : *rows) {
    const auto psap = services.complete({row.cells[0], row.cells[2], row.cells[1]});
    const auto fault = row.cells[0].empty() ? R"(this row has nothing in a column "area")"
                       : !psap              ? psap.error()
                                            : psaps.add(psap->area, psap->service, psap->uri);
    if (fault) errors.add({row.line, "", *fault});
  }
  if (rows->empty()) errors.add({1, "", "the file has no rows"});
  if (!errors.empty()) return errors.refusal();
  return psaps.all();
}

}  // namespace sos::table
