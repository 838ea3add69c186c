// Android's list of the world's emergency numbers, and the mobile networks of each country.
#pragma once

#include <map>

#include "parsers/config/field.h"

namespace sos::table {

bool is_eccdata(std::string_view file);

// By ISO country code in lower case, the entries as routing.json has them. Numbers that Android routes as
// ordinary calls are left out. A number for several services gets urn:service:sos.
tl::expected<std::map<std::string, json::Value>, config::Errors> read_eccdata(std::string_view file);

// Reads mobile-broadband-provider-info's serviceproviders.xml. Returns a list's "networks" for each ISO
// country code. If countries share an MCC, the one with the most networks gets the whole MCC, and the others
// get only their own MCC-MNC codes.
tl::expected<std::map<std::string, json::Value>, std::string> networks_by_country(std::string xml);

}  // namespace sos::table
