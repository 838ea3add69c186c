// HTTP and HTTPS requests, through libcurl. No redirect is followed and no proxy is used, so a request goes
// only to the URL that it names.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "parsers/inet/address.h"
#include "system/files.h"

struct curl_slist;

namespace sos::system {

struct HttpRequest {
  std::string url;
  std::string content_type;
  std::string body;
  std::chrono::milliseconds timeout{10000};
  size_t largest_answer = size_t{1} << 20;
  std::string ca;           // a PEM file; empty: the system's authorities
  std::string certificate;  // this and the key are PEM files, for TLS client authentication
  std::string private_key;
  const std::atomic<bool>* stop = nullptr;  // ends the request within a second
  // For an answer that streams: takes each line as it comes, until it returns false.
  std::function<bool(std::string_view line)> each_line;
  const char* method = "POST";
  bool over_http2 = false;  // also without TLS
  const char* user_agent = nullptr;
  // Those of the URL's host. If this is set, libcurl does not look the name up, and fails without any.
  std::optional<std::vector<inet::Address>> addresses;
  uint8_t dscp = 0;
};

struct Origin {
  std::string host;  // empty if the URL cannot be read
  uint16_t port = 0;
};
Origin origin_of(const std::string& url);
// The URL that `reference` means in an answer from `base` (RFC 3986 section 5). Empty if there is none.
std::string resolve_url(const std::string& base, const std::string& reference);

// How a request fared with the addresses that it was given.
struct HttpContact {
  std::string url;
  std::optional<inet::Address> first;  // absent if it was given none
  std::optional<inet::Address> answered;
};

// An answer with any status.
struct HttpAnswer {
  std::string failure;  // why none came; empty if one did
  bool was_sent = false;
  long status = 0;
  std::string location, body;
  HttpContact contact;
};

// One request, which is a POST unless it says otherwise.
class HttpPost {
 public:
  explicit HttpPost(HttpRequest request);
  HttpPost(const HttpPost&) = delete;
  HttpPost& operator=(const HttpPost&) = delete;
  ~HttpPost();

  // Blocks. The body of a 2xx, or what went wrong.
  Result<std::string> perform();
  // After a failure: the body of the answer, if there was one, and all that libcurl knows of the cause.
  const std::string& failed_answer() const { return answer_; }
  std::string diagnosis() const { return diagnosis_.data(); }
  // Sets the URL and body for the next perform(), which may reuse the connection.
  void set_request(std::string url, std::string body);

  // For a caller that runs many in a multi handle: libcurl's own handle, and what its result code means.
  void* handle() const { return handle_; }
  Result<std::string> finish(int code);
  HttpAnswer answer(int code);
  HttpContact contact() const;

 private:
  void use_addresses(const std::vector<inet::Address>& addresses);
  bool take(std::string_view bytes);

  HttpRequest request_;
  std::string answer_;
  std::array<char, 256> diagnosis_{};
  void* handle_;
  curl_slist* headers_ = nullptr;
  curl_slist* resolved_ = nullptr;
};

}  // namespace sos::system
