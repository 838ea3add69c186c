#include "parsers/sip/security.h"

#include "parsers/sip/lists.h"

namespace sos::sip {
namespace {

std::string_view alg_of(std::string_view suite) { return suite.substr(0, suite.find('/')); }
std::string_view ealg_of(std::string_view suite) { return suite.substr(suite.find('/') + 1); }

}  // namespace

bool names_ipsec(std::string_view value) {
  return text::equals_any_case(text::trim(text::before<';'>(value)), "ipsec-3gpp");
}

std::optional<Mechanism> parse_mechanism(std::string_view value) {
  if (!names_ipsec(value)) return std::nullopt;
  std::string_view alg;
  std::string_view ealg = "null";
  SecurityEnd end;
  for (size_t at = text::find_any<';'>(value); at < value.size();) {
    const Parameter parameter = read_parameter<';'>(value, at);
    const auto is = [&](std::string_view name) { return text::equals_any_case(parameter.name, name); };
    const std::string_view given = text::unquote(parameter.value);
    if (is("alg")) alg = given;
    if (is("ealg")) ealg = given;
    if (is("spi-c")) end.client_spi = text::to_number(given).value_or(0);
    if (is("spi-s")) end.server_spi = text::to_number(given).value_or(0);
    if (is("port-c")) end.client_port = static_cast<uint16_t>(text::to_number(given, 65535).value_or(0));
    if (is("port-s")) end.server_port = static_cast<uint16_t>(text::to_number(given, 65535).value_or(0));
    if ((is("prot") && !text::equals_any_case(given, "esp")) ||
        (is("mod") && !text::equals_any_case(given, "trans")))
      return std::nullopt;
  }
  if (end.client_spi == 0 || end.server_spi == 0 || end.client_port == 0 || end.server_port == 0)
    return std::nullopt;
  for (size_t i = 0; i < suite_names.size(); ++i) {
    if (text::equals_any_case(alg, alg_of(suite_names[i])) &&
        text::equals_any_case(ealg, ealg_of(suite_names[i])))
      return Mechanism{static_cast<Suite>(i), end};
  }
  return std::nullopt;
}

void write_mechanism(const Mechanism& mechanism, MechanismText& out) {
  out << "ipsec-3gpp;prot=esp;mod=trans";
  if (const SecurityEnd& end = mechanism.end; end.server_port != 0) {
    (out << ";spi-c=").number(end.client_spi);
    (out << ";spi-s=").number(end.server_spi);
    (out << ";port-c=").number(end.client_port);
    (out << ";port-s=").number(end.server_port);
  }
  out << ";alg=" << alg_of(name(mechanism.suite)) << ";ealg=" << ealg_of(name(mechanism.suite));
}

AuthParameter split_auth_parameter(std::string_view parameter) {
  const std::string_view before = text::before<'='>(parameter);
  const std::string_view words = text::trim(before);
  return {words.substr(words.find_last_of(" \t\n") + 1),
          text::unquote(text::trim(text::from(parameter, before.size() + 1)))};
}

std::string_view auth_parameter(const Message& message, HeaderId id, std::string_view name) {
  auto parameters = message.values(id);
  for (std::string_view parameter = parameters.next(); !parameter.empty(); parameter = parameters.next()) {
    const AuthParameter split = split_auth_parameter(parameter);
    if (text::equals_any_case(split.name, name)) return split.value;
  }
  return "";
}

// Looks for "username" anywhere in the header, even inside quotes, so that unusual quoting cannot make the
// core read a different username than we did.
std::optional<std::string_view> sole_username(const Message& request) {
  constexpr std::string_view word = "username";
  const std::string_view username = auth_parameter(request, HeaderId::authorization, word);
  for (const Header& header : request.headers()) {
    if (header.id != HeaderId::authorization) continue;
    const std::string_view value = request.value(header);
    for (size_t at = 0; (at = text::find_any<'u', 'U'>(value, at)) < value.size(); ++at) {
      if (!text::starts_any_case(value.substr(at), word)) continue;
      std::string_view rest = text::trim_front(value.substr(at + word.size()));
      if (rest.starts_with('*')) return std::nullopt;  // RFC 7616's other spelling
      if (!rest.starts_with('=')) continue;
      rest.remove_prefix(1);
      if (text::unquote(take_value(rest)) != username) return std::nullopt;
    }
  }
  return username;
}

}  // namespace sos::sip
