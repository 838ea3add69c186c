// What policy control reads: SDP, Diameter, and the JSON of N5. An input has two pieces, as an offer and its
// answer.
#include "dataplane/services/policy/n5_messages.h"
#include "dataplane/services/policy/rx_messages.h"
#include "parsers/body/sdp.h"
#include "parsers/json/value.h"
#include "tests/fuzz/target.h"

namespace sos::fuzz {
namespace {

const config::Rx diameter_names{"a", "b", "b"};

void read_diameter(std::string_view bytes, const output::PolicyRequest& request) {
  if (bytes.size() < diameter::header_size || diameter::message_size(bytes).value_or(0) == 0) return;
  const diameter::Header header = diameter::read_header(bytes);
  const auto avps = diameter::Avps::read(bytes.substr(diameter::header_size));
  if (!avps) return;
  policy::rx::read_answer(diameter_names, request, *avps);
  policy::rx::read_request(diameter_names, header.command, *avps);
  policy::rx::fault_in_capabilities(*avps, "a");
  const std::string answer = policy::rx::answer(diameter_names, header, *avps, 2001);
  require(diameter::message_size(answer) == answer.size(), "our answer has its size");
}

void run_policy_messages(std::string_view input) {
  const std::vector<Exact> pieces = pieces_of(input, 2);
  if (pieces.empty()) return;
  const std::string_view first = pieces.front().view();
  for (const body::Media& media : body::read_sdp(first).value_or(body::MediaList{}))
    require(lies_in(media.lines, first) && lies_in(media.type, media.lines), "a medium lies in its SDP");

  body::BriefSdp brief;
  body::write_brief_sdp(first, brief);
  require(!brief.overflowed(), "brief SDP fits");

  const output::PolicyRequest request{.phone_offered = input.size() % 2 == 0,
                                      .offer = first,
                                      .answer = pieces.back().view(),
                                      .withdrawn_offer = pieces.back().view()};
  const std::string message = policy::rx::session_request(diameter_names, request);
  require(diameter::Avps::read(std::string_view(message).substr(diameter::header_size)).has_value(),
          "our AAR can be read");
  require(json::parse(policy::n5::request_body({}, request)).has_value(), "our request is JSON");

  read_diameter(first, request);
  policy::n5::read_answer(request, {201, "http://a/b", std::string(first)});
  for (const char* path : {"/sessions/0-0-0/notify", "/sessions/0-0-0/terminate"})
    policy::n5::read_callback(path, first);
}

Texts policy_seeds() {
  using diameter::Writer;
  const std::string sdp =
      "v=0\r\nc=IN IP6 fd45::7\r\nb=AS:80\r\na=recvonly\r\nm=audio 4000/2 RTP/AVP 0\r\nc=IN IP4 "
      "10.0.0.1/127\r\nb=RR:0\r\n"
      "a=rtcp:53 IN IP4 10.0.0.2\r\na=rtcp-mux\r\na=fmtp:0 x\r\nm=message 9 TCP/MSRP *\r\nm=video 0 RTP/AVPF "
      "9\r\n";
  return {
      joined({sdp, sdp}),
      Writer()
          .add({263}, "a;0;0;0")
          .add({264}, "a")
          .add({268}, 2001U)
          .add({443}, Writer().add({450}, 0U).add({444}, "+4930"))
          .add({458}, Writer().add({459}, 0U).add({460}, "12345678"))
          .add({628, 10415}, Writer().add({629, 10415}, 1U).add({630, 10415}, 0x33U))
          .add({513, 10415}, 9U)
          .add({510, 10415}, Writer().add({518, 10415}, 1U))
          .add({22, 10415}, "\x89z123456789abcde")
          .message({0x80, 274}),
      R"({"termCause": "x", "evNotifs": [{"event": "FAILED_RESOURCES_ALLOCATION", "flows": [{"medCompN": 1}]}],
              "ueLoc": {"nrLocation": {"tai": {"plmnId": {"mcc": "262", "mnc": "01"}, "tac": "0A10"}, "ncgi": {"nrCellId": "123456789"}}},
              "ascRespData": {"suppFeat": "30", "ueIds": [{"gpsi": "msisdn-49", "supi": "imsi-1", "pei": "imeisv-2"}]}})"};
}

}  // namespace

const Target policy_messages{"policy_messages", run_policy_messages, policy_seeds};

}  // namespace sos::fuzz
