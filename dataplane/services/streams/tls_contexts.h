// TLS 1.2 and 1.3 for both sides, from the files that node.json names.
#pragma once

#include <memory>
#include <string>

#include "parsers/config/node.h"
#include "system/files.h"

struct ssl_ctx_st;
struct ssl_st;

namespace sos::streams {

class TlsContexts {
 public:
  enum class Use : uint8_t { sip, http2 };

  // Throws if the files cannot be used.
  explicit TlsContexts(config::Tls settings, Use use = Use::sip);

  // Reloads the certificate, the key and the CA if any of their files has changed. If they are valid
  // together, new connections use them. Open connections are not affected.
  void reload_if_changed();

  // The caller owns the result, which is null if there is no memory.
  ssl_st* new_server(config::Side side) const;
  // In the core, the peer's certificate must be for `name`, or for `address` if that is empty. A phone has no
  // certificate to check.
  ssl_st* new_client(config::Side side, const std::string& name, const inet::Address& address) const;

 private:
  struct Free {
    void operator()(ssl_ctx_st* context) const;
  };
  system::Result<> load();
  std::string file_stamps() const;

  config::Tls settings_;
  Use use_;
  std::string loaded_stamps_;
  std::unique_ptr<ssl_ctx_st, Free> context_;
};

// Describes one of OpenSSL's error codes.
std::string tls_error(unsigned long code);

}  // namespace sos::streams
