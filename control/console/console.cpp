#include "control/console/console.h"

#include "control/console/pages.h"
#include "system/log.h"

namespace sos::console {
namespace {

std::string file_of_key(const std::string& key, const std::string& path) {
  auto content = system::read_file(path);
  if (!content) throw std::runtime_error(key + ": " + content.error());
  if (content->empty()) throw std::runtime_error(key + ": " + path + " is empty");
  return std::move(*content);
}

Token token_of(const config::Console& settings) {
  const auto token = Token::from_file(file_of_key("console.token_file", settings.token_file));
  if (!token) throw std::runtime_error("console.token_file: " + settings.token_file + ": " + token.error());
  if (token->is_easy_to_guess())
    log::warning("the console's token has fewer than 16 characters, and could be guessed");
  return *token;
}

HttpServer::Tls tls_of(const config::Console& settings) {
  if (settings.certificate.empty()) return {};
  return {file_of_key("console.certificate", settings.certificate),
          file_of_key("console.private_key", settings.private_key)};
}

// Callers choose much of the text in a record. Should any of it ever be taken for markup, these headers keep
// it from running or from loading anything.
HttpResponse with_safety_headers(HttpResponse response) {
  response.headers.insert(
      response.headers.end(),
      {{"Content-Security-Policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
       {"X-Content-Type-Options", "nosniff"},
       {"Referrer-Policy", "no-referrer"},
       {"Cache-Control", "no-store"}});
  return response;
}

HttpResponse with_header(HttpResponse response, const char* name, const char* value) {
  response.headers.emplace_back(name, value);
  return response;
}

}  // namespace

Console::Console(const config::Console& settings, queries::Control control, RunningConfig::Source config)
    : token_(token_of(settings)),
      pages_(read_pages()),
      api_(std::move(control), std::move(config)),
      server_(settings.listen, tls_of(settings),
              [this](const HttpRequest& request) { return with_safety_headers(answer(request)); }) {
  log::info("the console is at {}://{}/", settings.certificate.empty() ? "http" : "https",
            settings.listen.to_string());
}

HttpResponse Console::answer(const HttpRequest& request) {
  const bool is_query = request.path.starts_with(Api::prefix);
  if (is_query && !token_.admits(request.authorization))
    return with_header(error_response(401, "the token is missing or wrong"), "WWW-Authenticate", "Bearer");
  if (request.method != "GET" && request.method != "HEAD")
    return with_header(error_response(405, "the console is read-only"), "Allow", "GET, HEAD");
  if (is_query) return api_.answer(request);
  const auto page = pages_.find(request.path);
  return page != pages_.end() ? page->second : error_response(404, "there is no such page");
}

}  // namespace sos::console
