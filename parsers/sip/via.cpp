#include "parsers/sip/via.h"

#include "parsers/sip/lists.h"
#include "parsers/sip/uri.h"

namespace sos::sip {
namespace {

// The position behind "SIP/2.0/transport", which may have space around its slashes; 0 if it is not there.
size_t skip_protocol(std::string_view list) {
  if (list.starts_with("SIP/2.0/UDP ") || list.starts_with("SIP/2.0/TCP ")) return 12;
  size_t at = text::find_any<'/'>(list, text::find_any<'/'>(list) + 1);
  if (at == list.size() || text::find_any<',', ';'>(list) < at) return 0;
  for (++at; at < list.size() && text::is_space(list[at]);) ++at;
  while (at < list.size() && !text::is_space(list[at])) ++at;
  return at;
}

// Knows the spellings that nearly everyone uses. Returns false for any other.
bool take_usual_parameter(std::string_view whole, Via& via) {
  if (whole.starts_with(";branch=")) {
    via.branch = text::trim(text::from(whole, 8));
  } else if (whole == ";rport" || whole.starts_with(";rport=")) {
    via.rport = whole;
  } else if (whole.starts_with(";received=")) {
    via.received = true;
  } else if (whole == ";keep") {
    via.bare_keep = whole;
  } else {
    return false;
  }
  return true;
}

// Moves `at` from the parameter's semicolon to its end.
[[gnu::noinline]] void take_any_parameter(std::string_view list, size_t& at, Via& via) {
  const Parameter parameter = read_parameter<';', ','>(list, at);
  if (text::equals_any_case(parameter.name, "rport")) {
    via.rport = parameter.whole;
  } else if (text::equals_any_case(parameter.name, "received")) {
    via.received = true;
  } else if (text::equals_any_case(parameter.name, "keep")) {
    if (parameter.value.data() == nullptr) via.bare_keep = parameter.whole;
  } else if (text::equals_any_case(parameter.name, "branch")) {
    via.branch = parameter.value;
  }
}

}  // namespace

[[gnu::flatten]] bool read_via(std::string_view list, Via& via) {
  const size_t sent_by = skip_protocol(list);
  if (sent_by == 0) return false;
  const size_t parameters = text::find_any<';', ','>(list, sent_by);
  via.sent_by = text::trim(text::slice(list, sent_by, parameters));
  if (!read_host_port(via.sent_by, via.host, via.port)) return false;

  size_t at = parameters;
  while (at < list.size() && list[at] == ';') {
    const size_t end = text::find_any<';', ',', '"'>(list, at + 1);
    const bool has_quote = end < list.size() && list[end] == '"';
    if (!has_quote && take_usual_parameter(text::slice(list, at, end), via)) {
      at = end;
    } else {
      take_any_parameter(list, at, via);
    }
  }
  via.parameters = text::slice(list, parameters, at);
  via.text = text::slice(list, 0, at);
  return true;
}

}  // namespace sos::sip
