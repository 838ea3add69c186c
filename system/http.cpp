#include "system/http.h"

#include <curl/curl.h>
#include <fmt/format.h>

#include "parsers/text/ascii.h"
#include "system/sockets.h"

namespace sos::system {
namespace {

using Url = std::unique_ptr<CURLU, void (*)(CURLU*)>;

// A relative `text` is resolved against what `url` holds already.
bool set_url(const Url& url, const std::string& text) {
  return curl_url_set(url.get(), CURLUPART_URL, text.c_str(), 0) == CURLUE_OK;
}

std::string part_of(const Url& url, CURLUPart which, unsigned flags = 0) {
  char* text = nullptr;
  curl_url_get(url.get(), which, &text, flags);
  const std::unique_ptr<char, void (*)(void*)> owner(text, curl_free);
  return text != nullptr ? text : "";
}

}  // namespace

Origin origin_of(const std::string& url) {
  const Url parsed(curl_url(), curl_url_cleanup);
  if (!set_url(parsed, url)) return {};
  const std::string port = part_of(parsed, CURLUPART_PORT, CURLU_DEFAULT_PORT);
  return {part_of(parsed, CURLUPART_HOST),
          static_cast<uint16_t>(text::to_number(port, UINT16_MAX).value_or(0))};
}

std::string resolve_url(const std::string& base, const std::string& reference) {
  const Url url(curl_url(), curl_url_cleanup);
  return set_url(url, base) && set_url(url, reference) ? part_of(url, CURLUPART_URL) : "";
}

HttpPost::HttpPost(HttpRequest request) : request_(std::move(request)), handle_(curl_easy_init()) {
  if (handle_ == nullptr) throw std::bad_alloc();
  for (const std::string& header : {"Content-Type: " + request_.content_type, std::string("Expect:")})
    headers_ = curl_slist_append(headers_, header.c_str());

  const curl_write_callback append = [](char* bytes, size_t, size_t size, void* self) -> size_t {
    return static_cast<HttpPost*>(self)->take({bytes, size}) ? size : 0;
  };
  const curl_xferinfo_callback is_stopped = [](void* self, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
    return *static_cast<HttpPost*>(self)->request_.stop ? 1 : 0;
  };
  set_request(std::move(request_.url), std::move(request_.body));
  static_assert(sizeof diagnosis_ >= CURL_ERROR_SIZE);
  curl_easy_setopt(handle_, CURLOPT_ERRORBUFFER, diagnosis_.data());
  curl_easy_setopt(handle_, CURLOPT_PROTOCOLS_STR, "http,https");
  curl_easy_setopt(handle_, CURLOPT_PROXY, "");
  curl_easy_setopt(handle_, CURLOPT_NOSIGNAL, 1L);
  curl_easy_setopt(handle_, CURLOPT_QUICK_EXIT, 1L);  // a timeout does not wait for the name lookup to end
  curl_easy_setopt(handle_, CURLOPT_TIMEOUT_MS, static_cast<long>(request_.timeout.count()));
  curl_easy_setopt(handle_, CURLOPT_HTTPHEADER, headers_);
  curl_easy_setopt(handle_, CURLOPT_WRITEFUNCTION, append);
  curl_easy_setopt(handle_, CURLOPT_WRITEDATA, this);
  curl_easy_setopt(handle_, CURLOPT_USERAGENT, request_.user_agent);
  const std::string_view method = request_.method;
  if (method == "GET") curl_easy_setopt(handle_, CURLOPT_HTTPGET, 1L);
  if (method != "GET" && method != "POST") curl_easy_setopt(handle_, CURLOPT_CUSTOMREQUEST, request_.method);
  if (request_.over_http2) {
    curl_easy_setopt(handle_, CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_2_PRIOR_KNOWLEDGE});
    // libcurl 7.88, which Debian 12 has, fails every request but the first on such a connection without TLS.
    const unsigned version = curl_version_info(CURLVERSION_NOW)->version_num;
    const bool can_reuse = request_.url.starts_with("https:") || version < 0x075800 || version >= 0x080100;
    curl_easy_setopt(handle_, can_reuse ? CURLOPT_PIPEWAIT : CURLOPT_FRESH_CONNECT, 1L);
    curl_easy_setopt(handle_, CURLOPT_FORBID_REUSE, can_reuse ? 0L : 1L);
  }
  if (!request_.ca.empty()) {
    curl_easy_setopt(handle_, CURLOPT_CAINFO, request_.ca.c_str());
    curl_easy_setopt(handle_, CURLOPT_CAPATH, nullptr);  // or the system's would be trusted too
  }
  if (!request_.certificate.empty()) {
    curl_easy_setopt(handle_, CURLOPT_SSLCERT, request_.certificate.c_str());
    curl_easy_setopt(handle_, CURLOPT_SSLKEY, request_.private_key.c_str());
  }
  if (request_.addresses) use_addresses(*request_.addresses);
  if (request_.dscp != 0) {
    const curl_sockopt_callback mark = [](void* self, curl_socket_t socket, curlsocktype) {
      set_dscp(socket, static_cast<HttpPost*>(self)->request_.dscp);
      return int{CURL_SOCKOPT_OK};
    };
    curl_easy_setopt(handle_, CURLOPT_SOCKOPTFUNCTION, mark);
    curl_easy_setopt(handle_, CURLOPT_SOCKOPTDATA, this);
  }
  if (request_.stop != nullptr) {
    curl_easy_setopt(handle_, CURLOPT_XFERINFOFUNCTION, is_stopped);
    curl_easy_setopt(handle_, CURLOPT_XFERINFODATA, this);
    curl_easy_setopt(handle_, CURLOPT_NOPROGRESS, 0L);
  }
}

// They go into libcurl's cache of names. It tries them in turn, and shares the timeout among them.
void HttpPost::use_addresses(const std::vector<inet::Address>& addresses) {
  const curl_resolver_start_callback refuse = [](void*, void*, void*) { return 1; };
  curl_easy_setopt(handle_, CURLOPT_RESOLVER_START_FUNCTION, refuse);
  if (addresses.empty()) return;
  const Origin origin = origin_of(request_.url);
  std::string entry = fmt::format("{}:{}:", origin.host, origin.port);
  for (const inet::Address& address : addresses) entry.append(address.host().view()) += ',';
  entry.pop_back();
  resolved_ = curl_slist_append(nullptr, entry.c_str());
  curl_easy_setopt(handle_, CURLOPT_RESOLVE, resolved_);
}

void HttpPost::set_request(std::string url, std::string body) {
  request_.url = std::move(url);
  request_.body = std::move(body);
  answer_.clear();
  curl_easy_setopt(handle_, CURLOPT_URL, request_.url.c_str());
  curl_easy_setopt(handle_, CURLOPT_POSTFIELDSIZE_LARGE, static_cast<curl_off_t>(request_.body.size()));
  curl_easy_setopt(handle_, CURLOPT_POSTFIELDS, request_.body.data());
}

bool HttpPost::take(std::string_view bytes) {
  answer_ += bytes;
  while (request_.each_line) {
    const size_t end = answer_.find('\n');
    if (end == std::string::npos) break;
    if (!request_.each_line(std::string_view(answer_).substr(0, end))) return false;
    answer_.erase(0, end + 1);
  }
  return answer_.size() <= request_.largest_answer;
}

HttpPost::~HttpPost() {
  curl_easy_cleanup(handle_);
  curl_slist_free_all(headers_);
  curl_slist_free_all(resolved_);
}

Result<std::string> HttpPost::perform() { return finish(curl_easy_perform(handle_)); }

Result<std::string> HttpPost::finish(int code) {
  if (code == CURLE_WRITE_ERROR) return tl::make_unexpected("the answer is too large");
  if (code != CURLE_OK) return tl::make_unexpected(curl_easy_strerror(static_cast<CURLcode>(code)));
  long status = 0;
  curl_easy_getinfo(handle_, CURLINFO_RESPONSE_CODE, &status);
  if (status / 100 != 2) return tl::make_unexpected(fmt::format("HTTP status {}", status));
  return std::move(answer_);
}

HttpContact HttpPost::contact() const {
  if (!request_.addresses || request_.addresses->empty()) return {};
  long status = 0;
  char* peer = nullptr;
  curl_easy_getinfo(handle_, CURLINFO_RESPONSE_CODE, &status);
  curl_easy_getinfo(handle_, CURLINFO_PRIMARY_IP, &peer);
  return {request_.url, request_.addresses->front(),
          status != 0 && peer != nullptr ? inet::Address::parse(peer) : std::nullopt};
}

HttpAnswer HttpPost::answer(int code) {
  HttpAnswer result{.body = std::move(answer_), .contact = contact()};
  if (code != CURLE_OK) result.failure = finish(code).error();
  long sent = 0;
  curl_easy_getinfo(handle_, CURLINFO_REQUEST_SIZE, &sent);
  result.was_sent = sent > 0;
  curl_easy_getinfo(handle_, CURLINFO_RESPONSE_CODE, &result.status);
  curl_header* location = nullptr;
  if (curl_easy_header(handle_, "Location", 0, CURLH_HEADER, -1, &location) == CURLHE_OK)
    result.location = location->value;
  return result;
}

}  // namespace sos::system
