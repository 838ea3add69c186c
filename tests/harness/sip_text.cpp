#include "tests/harness/sip_text.h"

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>

namespace sos::test {

std::string message(const std::string& head, const std::string& body) {
  std::string result;
  for (const char c : head) result += c == '\n' ? "\r\n" : std::string(1, c);
  return result + "Content-Length: " + std::to_string(body.size()) + "\r\n\r\n" + body;
}

std::string SipText::start_line() const { return text.substr(0, text.find("\r\n")); }

std::string SipText::uri() const {
  const size_t start = text.find(' ') + 1;
  return text.substr(start, text.find(' ', start) - start);
}

int SipText::status() const { return text.starts_with("SIP/2.0 ") ? std::stoi(text.substr(8, 3)) : 0; }

Texts SipText::all(const std::string& name) const {
  Texts values;
  const std::string mark = "\r\n" + name + ": ";
  const std::string_view head = std::string_view(text).substr(0, text.find("\r\n\r\n"));
  for (size_t at = head.find(mark); at < head.size(); at = head.find(mark, at + 1)) {
    const size_t start = at + mark.size();
    values.push_back(text.substr(start, text.find("\r\n", start) - start));
  }
  return values;
}

std::string SipText::header(const std::string& name) const {
  const Texts values = all(name);
  return values.empty() ? "" : values.front();
}

std::string SipText::body() const { return text.substr(text.find("\r\n\r\n") + 4); }

Request Request::as(const std::string& other_method) const {
  Request other = *this;
  other.method = other_method;
  other.headers.clear();
  other.body.clear();
  return other;
}

Request Request::ack_for(const SipText& failure) const {
  Request ack = as("ACK");
  ack.to = failure.header("To");
  return ack;
}

std::string Request::text() const {
  const bool has_hops = headers.find("Max-Forwards") != std::string::npos;
  return message(method + " " + uri + " SIP/2.0\nVia: " + via + ";branch=" + branch +
                     (has_hops ? "" : "\nMax-Forwards: 70") + "\nFrom: " + from +
                     "\nTo: " + (to.empty() ? "<" + uri + ">" : to) + "\nCall-ID: " + call_id +
                     "\nCSeq: " + std::to_string(cseq) + " " + method + "\n" + headers,
                 body);
}

std::string response_to(const SipText& request, int status, const std::string& headers,
                        const std::string& body) {
  std::string head = "SIP/2.0 " + std::to_string(status) + " Status\n";
  for (const std::string name : {"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"}) {
    for (const std::string& value : request.all(name)) {
      const bool needs_tag = name == "To" && status > 100 && value.find(";tag=") == std::string::npos;
      head.append(name).append(": ").append(value).append(needs_tag ? ";tag=far\n" : "\n");
    }
  }
  return message(head + headers, body);
}

std::string replaced(std::string text, const std::string& part, const std::string& by) {
  return text.replace(text.find(part), part.size(), by);  // throws if the part is not there
}

std::string cell(const std::string& id) {
  return "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=" + id + "\n";
}

std::string third_party_folder(const std::string& set) {
  const char* root = std::getenv("SOSROUTER_TEST_DATA");
  return std::string(root != nullptr && *root != '\0' ? root : "../shared/data") + "/" + set;
}

Texts third_party_files(const std::string& set) {
  Texts paths;
  std::error_code absent;
  for (const auto& entry : std::filesystem::directory_iterator(third_party_folder(set), absent)) {
    if (entry.path().filename() != "SOURCE.txt") paths.push_back(entry.path());
  }
  std::sort(paths.begin(), paths.end());
  return paths;
}

std::string contents_of(const std::string& path) {
  std::ostringstream contents;
  contents << std::ifstream(path, std::ios::binary).rdbuf();
  return contents.str();
}

}  // namespace sos::test
