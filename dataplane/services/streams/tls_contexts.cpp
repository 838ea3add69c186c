#include "dataplane/services/streams/tls_contexts.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <sys/stat.h>

#include <stdexcept>
#include <system_error>
#include <utility>

#include "parsers/sip/uri.h"
#include "parsers/text/ascii.h"
#include "system/log.h"

namespace sos::streams {
namespace {

int select_http2(SSL* /*session*/, const unsigned char** chosen, unsigned char* size,
                 const unsigned char* offered, unsigned int offered_size, void* /*context*/) {
  const std::string_view names(reinterpret_cast<const char*>(offered), offered_size);
  const size_t at = names.find("\2h2");
  if (at == std::string_view::npos) return SSL_TLSEXT_ERR_ALERT_FATAL;
  *chosen = offered + at + 1;
  *size = 2;
  return SSL_TLSEXT_ERR_OK;
}

// RFC 5922 7.1: a SIP URI without a user names a domain too.
bool has_sip_uri_of(X509* certificate, std::string_view domain) {
  const std::unique_ptr<GENERAL_NAMES, void (*)(GENERAL_NAMES*)> names(
      static_cast<GENERAL_NAMES*>(X509_get_ext_d2i(certificate, NID_subject_alt_name, nullptr, nullptr)),
      GENERAL_NAMES_free);
  for (int i = 0; i < sk_GENERAL_NAME_num(names.get()); ++i) {
    int type = 0;
    const void* value = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(names.get(), i), &type);
    if (type != GEN_URI) continue;
    const auto* string = static_cast<const ASN1_IA5STRING*>(value);
    const std::string_view written(reinterpret_cast<const char*>(ASN1_STRING_get0_data(string)),
                                   static_cast<size_t>(ASN1_STRING_length(string)));
    const auto uri = text::all_of(written, text::is_visible) ? sip::parse_uri(written) : std::nullopt;
    if (uri && uri->scheme == sip::Scheme::sip && written.find('@') == std::string_view::npos &&
        text::equals_any_case(uri->host, domain))
      return true;
  }
  return false;
}

// OpenSSL itself compares only the DNS names, or else the common name.
int accept_sip_uri(int is_valid, X509_STORE_CTX* check) {
  if (is_valid != 0 || X509_STORE_CTX_get_error(check) != X509_V_ERR_HOSTNAME_MISMATCH) return is_valid;
  const char* domain = X509_VERIFY_PARAM_get0_host(X509_STORE_CTX_get0_param(check), 0);
  if (domain == nullptr || !has_sip_uri_of(X509_STORE_CTX_get0_cert(check), domain)) return 0;
  X509_STORE_CTX_set_error(check, X509_V_OK);
  return 1;
}

}  // namespace

std::string tls_error(unsigned long code) {
  if (ERR_SYSTEM_ERROR(code)) return std::generic_category().message(ERR_GET_REASON(code));
  const char* reason = ERR_reason_error_string(code);
  return reason != nullptr ? reason : "TLS error";
}

void TlsContexts::Free::operator()(ssl_ctx_st* context) const { SSL_CTX_free(context); }

TlsContexts::TlsContexts(config::Tls settings, Use use)
    : settings_(std::move(settings)), use_(use), loaded_stamps_(file_stamps()) {
  if (settings_.certificate.empty()) return;
  if (const auto loaded = load(); !loaded) throw std::runtime_error(loaded.error());
}

std::string TlsContexts::file_stamps() const {
  std::string result;
  for (const std::string& path : {settings_.certificate, settings_.private_key, settings_.core_ca}) {
    struct stat status {};
    stat(path.c_str(), &status);
    result += fmt::format("{} {} {} {} ", status.st_ino, status.st_size, status.st_mtim.tv_sec,
                          status.st_mtim.tv_nsec);
  }
  return result;
}

void TlsContexts::reload_if_changed() {
  if (settings_.certificate.empty()) return;
  if (const std::string now = file_stamps(); std::exchange(loaded_stamps_, now) == now) return;
  if (const auto loaded = load(); !loaded)
    return log::warning("{}; the certificate in use stays", loaded.error());
  log::info("reloaded the TLS certificate");
}

system::Result<> TlsContexts::load() {
  ERR_clear_error();
  const auto failure = [](const std::string& path) {
    const std::string cause = tls_error(ERR_peek_error());
    ERR_clear_error();
    return tl::make_unexpected(fmt::format("cannot use {}: {}", path, cause));
  };
  std::unique_ptr<ssl_ctx_st, Free> fresh(SSL_CTX_new(TLS_method()));
  SSL_CTX* context = fresh.get();
  if (context == nullptr) return failure("OpenSSL");
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  // No resumption: one context serves both sides, and a session from one must not open the other.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET | SSL_OP_IGNORE_UNEXPECTED_EOF);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });  // never ask a terminal
  if (use_ == Use::http2) SSL_CTX_set_alpn_select_cb(context, select_http2, nullptr);
  if (SSL_CTX_use_certificate_chain_file(context, settings_.certificate.c_str()) != 1)
    return failure(settings_.certificate);
  if (SSL_CTX_use_PrivateKey_file(context, settings_.private_key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context) != 1) {
    return failure(settings_.private_key);
  }
  if (settings_.core_ca.empty()) {
    SSL_CTX_set_default_verify_paths(context);
  } else if (SSL_CTX_load_verify_locations(context, settings_.core_ca.c_str(), nullptr) != 1) {
    return failure(settings_.core_ca);
  }
  context_ = std::move(fresh);
  return {};
}

ssl_st* TlsContexts::new_server(config::Side side) const {
  SSL* session = SSL_new(context_.get());
  if (session != nullptr && side == config::Side::core && settings_.require_core_certificate) {
    SSL_set_verify(session, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  }
  return session;
}

ssl_st* TlsContexts::new_client(config::Side side, const std::string& name,
                                const inet::Address& address) const {
  SSL* session = SSL_new(context_.get());
  if (session == nullptr || side == config::Side::access) return session;
  SSL_set_verify(session, SSL_VERIFY_PEER, accept_sip_uri);
  if (name.empty()) {
    X509_VERIFY_PARAM_set1_ip(SSL_get0_param(session), address.bytes().data(), address.bytes().size());
  } else {
    SSL_set_hostflags(session, X509_CHECK_FLAG_NO_WILDCARDS);  // RFC 5922 7.2
    const std::string bare = name.substr(0, name.find_last_not_of('.') + 1);
    SSL_set1_host(session, bare.c_str());
    SSL_set_tlsext_host_name(session, bare.c_str());
  }
  return session;
}

}  // namespace sos::streams
