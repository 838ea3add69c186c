// SIP as plain text, for tests. It shares no code with the parser that it helps to check.
#pragma once

#include <string>
#include <vector>

namespace sos::test {

using Texts = std::vector<std::string>;

// Turns LF into CRLF in the head, and adds the empty line and a true Content-Length.
std::string message(const std::string& head, const std::string& body = "");

struct SipText {
  std::string text;

  std::string start_line() const;
  std::string uri() const;  // of a request
  int status() const;       // 0 for a request
  // The values of the header lines with this name.
  Texts all(const std::string& name) const;
  std::string header(const std::string& name) const;  // the first, or ""
  std::string body() const;
  bool contains(const std::string& part) const { return text.find(part) != std::string::npos; }
};

// A request from a phone, unless its fields say otherwise.
struct Request {
  std::string method = "INVITE";
  std::string uri = "tel:112";
  std::string headers;  // whole lines, ending in LF
  std::string body;
  std::string call_id = "call-1";
  std::string branch = "z9hG4bK-1";
  std::string via = "SIP/2.0/UDP 10.45.0.7:5060;rport";
  std::string from = "<sip:anonymous@anonymous.invalid>;tag=phone";
  std::string to;  // empty: the Request-URI
  int cseq = 1;

  // The same request under another method, as a CANCEL repeats it.
  Request as(const std::string& other_method) const;
  // The ACK for a failure.
  Request ack_for(const SipText& failure) const;
  std::string text() const;
};

// What a user agent would answer. It keeps Via and Record-Route, and adds a To tag.
std::string response_to(const SipText& request, int status, const std::string& headers = "",
                        const std::string& body = "");

std::string replaced(std::string text, const std::string& part, const std::string& by);
// A P-Access-Network-Info line.
std::string cell(const std::string& id);

// The folder `set` of third-party test data, which lies under $SOSROUTER_TEST_DATA or else ../shared/data.
std::string third_party_folder(const std::string& set);
// The files in that folder; none if it is absent.
Texts third_party_files(const std::string& set);
std::string contents_of(const std::string& path);

}  // namespace sos::test
