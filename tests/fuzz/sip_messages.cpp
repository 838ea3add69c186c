// One SIP message, with every scanner that this CPU has and every decoder of a field.
#include "dataplane/engine/ecscf/referrals.h"
#include "dataplane/services/records/trace.h"
#include "parsers/sip/envelope.h"
#include "parsers/sip/name_address.h"
#include "parsers/sip/network.h"
#include "parsers/sip/security.h"
#include "parsers/sip/service_urn.h"
#include "tests/fuzz/target.h"
#include "tests/harness/ecscf_text.h"

namespace sos::fuzz {
namespace {

void decode_uri(std::string_view text) {
  sip::parse_sos_urn(text);
  sip::Normalised normalised;
  sip::normalise(text, normalised);
  const auto uri = sip::parse_uri(text);
  if (!uri) return;
  require(lies_in(uri->user, text) && lies_in(uri->host, text) && lies_in(uri->parameters, text),
          "the parts of a URI lie in it");
  uri->transport();
  sip::dialled_number(*uri, normalised.clear());
  sip::network_of_domain(uri->host);
  if (const auto address = inet::Address::parse(uri->host))
    require(inet::Address::parse(address->to_string()) == address, "an address reads back as it was printed");
}

// As if it were of every kind.
void decode_value(std::string_view value) {
  if (const auto via = sip::parse_via(value))
    require(lies_in(via->branch, value) && lies_in(via->rport, value), "the parts of a Via lie in it");
  require(lies_in(sip::tag_of(value), value), "a tag lies in its header");
  decode_uri(sip::uri_text_of(value));
  sip::names_ipsec(value);
  if (const auto mechanism = sip::parse_mechanism(value)) {
    sip::MechanismText written;
    sip::write_mechanism(*mechanism, written);
    require(sip::parse_mechanism(written.view()) == mechanism, "a mechanism reads back as it was written");
  }
}

void decode_fields(const sip::Message& message) {
  sip::Envelope envelope;
  sip::read_envelope(message, envelope);
  sip::max_forwards(message);
  sip::sole_username(message);
  sip::auth_parameter(message, sip::HeaderId::www_authenticate, "ck");
  sip::serving_cell(message, false);
  sip::serving_cell(message, true);
  decode_uri(message.request_uri());
  for (const sip::Header& header : message.headers()) {
    require(lies_in(message.value(header), message.line(header)), "a value lies in its line");
    for (std::string_view rest = message.value(header); !rest.empty();)
      decode_value(Exact(sip::take_value(rest)).view());
  }
  ecscf::ReferralText referrals;
  static body::PidfReader reader;
  Counters counters;
  ecscf::add_referrals(message.bytes(), message, reader, referrals, counters);
  for (size_t number = 1; !ecscf::referral_at(referrals.view(), number).uri.empty(); ++number) {
    require(ecscf::referral_at(referrals.view(), number).uri.find_first_of("\r\n") == std::string_view::npos,
            "a referral cannot start a header of its own");
  }
}

bool have_the_same_headers(const sip::Message& a, const sip::Message& b) {
  const auto same = [](const sip::Header& x, const sip::Header& y) {
    return x.id == y.id && x.begin == y.begin && x.value == y.value && x.end == y.end;
  };
  return std::ranges::equal(a.headers(), b.headers(), same);
}

void run_sip(std::string_view input) {
  static sip::Message message;
  static sip::MessageBuffer regular;
  const sip::Fault fault = message.parse(input);
  require(lies_in(message.bytes(), input) && lies_in(message.body(), input), "a message lies in its input");
  for (const sip::Scanner& scanner : sip::scanners()) {
    sip::Message other(scanner);
    require(other.parse(input) == fault && other.is_regular() == message.is_regular() &&
                have_the_same_headers(other, message),
            "all scanners agree");
  }
  decode_fields(message);
  std::string traced(input);
  records::mask_keys(traced);

  if (fault != sip::Fault::none || message.is_regular()) return;
  const std::string body(message.body());
  sip::write_regular(message, regular.clear());
  if (regular.overflowed() || message.parse(regular.view()) == sip::Fault::too_many_lines) return;
  require(message.is_regular() && message.body() == body,
          "a repair gives a regular message with the same body");
}

}  // namespace

Texts sip_samples() {
  using test::Request;
  const Request plain;
  const Request dense{
      .uri = "sip:1%31-2;phone-context=+49@[fd45::1]:5060;user=phone",
      .headers = test::cell(test::northern_cell) +
                 "Cellular-Network-Info: 3GPP-GERAN;cgi-3gpp=\"2620100A1B2C3\", 3GPP-NR;network-provided\n"
                 "Route: <sip:10.45.0.1;lr>,\n \"A, \\\"B\" <sips:host.example.net;transport=tcp>\n"
                 "P-Preferred-Identity: <tel:+49-155;ext=1>, sip:a@ims.mnc001.mcc262.3gppnetwork.org\n"
                 "m: <sip:a@10.45.0.7;sos>;expires=600;+sip.instance=\"<urn:gsma:imei:1>\"\n"
                 "Security-Client: "
                 "ipsec-3gpp;alg=hmac-sha-1-96;ealg=null;spi-c=1001;spi-s=1002;port-c=6001;port-s=6002\n"
                 "Authorization: Digest username=\"a@b\", response=\"\"\n"
                 "Proxy-Require: sec-agree\nResource-Priority: esnet.0\nPriority: psap-callback\n",
      .via = "SIP/2.0/TCP [fd45::7]:5062;keep;received=10.0.0.1"};
  return {
      plain.text(),
      dense.text(),
      Request{.uri = "urn:services:SOS.fire;x"}.as("MESSAGE").text(),
      test::located(test::pidf(test::point(test::hamburg))).text(),
      test::response_to(
          {plain.text()}, 302,
          "Contact: <sip:a@10.60.0.61?P-Asserted-Identity=%3Ctel:1%3E&Geolocation=x>;q=0.5, <tel:112>\n"),
      test::response_to({plain.text()}, 401, "WWW-Authenticate: Digest nonce=\"a\",ck=\"00ff\", ik=11aa\n"),
      "OPTIONS sip:10.45.0.1 SIP/2.0\nv: SIP/2.0/UDP a;branch=1\ni: a\rb\nCSeq: 1\n\tOPTIONS\nl: 2\n\nabc"};
}

const Target sip_messages{"sip", run_sip, sip_samples};

}  // namespace sos::fuzz
