#include "dataplane/services/lost/client.h"

#include <curl/curl.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "dataplane/base/tables/packing.h"
#include "dataplane/engine/ecscf/referrals.h"
#include "parsers/text/clock.h"
#include "system/log.h"

namespace sos::lost {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr size_t most_lookups = 256;  // at one time

std::string url_of(const config::Lost& lost, const std::string& name) {
  for (const config::Lost::Server& server : lost.servers) {
    if (text::equals_any_case(server.name, name)) return server.url;
  }
  return "";
}

}  // namespace

Client::Client(services::LostChannels& channels, SnapshotSource snapshots, dns::Resolver& resolver,
               uint8_t dscp)
    : channels_(channels),
      snapshots_(std::move(snapshots)),
      resolver_(resolver),
      dscp_(dscp),
      transfers_(curl_multi_init()),
      thread_([this] { run(); }) {}

Client::~Client() {
  stopping_ = true;
  curl_multi_wakeup(transfers_);
  thread_.join();
  for (const Lookup& lookup : lookups_) curl_multi_remove_handle(transfers_, lookup.post->handle());
  curl_multi_cleanup(transfers_);
}

void Client::run() {
  pthread_setname_np(pthread_self(), "sos-lost");
  while (!stopping_) {
    curl_waitfd questions{channels_.descriptor(), CURL_WAIT_POLLIN, 0};
    curl_multi_poll(transfers_, &questions, 1, 1000, nullptr);
    channels_.drain([this](const services::LostQuestion& message, std::span<char> payload) {
      on_question(message, channels::view_of(payload));
    });

    int count = 0;
    curl_multi_perform(transfers_, &count);
    while (const CURLMsg* done = curl_multi_info_read(transfers_, &count)) {
      const auto lookup = std::find_if(lookups_.begin(), lookups_.end(), [&](const Lookup& each) {
        return each.post->handle() == done->easy_handle;
      });
      const auto document = lookup->post->finish(done->data.result);
      resolver_.note_contact(lookup->post->contact());
      curl_multi_remove_handle(transfers_, lookup->post->handle());
      if (!on_answer(*lookup, document)) lookups_.erase(lookup);
    }
  }
}

void Client::on_question(const services::LostQuestion& message, std::string_view payload) {
  std::string_view server_name;
  std::string_view service;
  tables::Unpacker unpacker(payload);
  unpacker(server_name, service);
  const body::Location location = reader_.read(unpacker.rest());

  Lookup lookup{message.transaction, message.worker, {}, snapshots_()};
  if (location.is_empty()) return reply(lookup, {});
  const std::string server(server_name);
  lookup.deadline = Clock::now() + lookup.snapshot->policy().lookup_timeout;
  lookup.question = {url_of(lookup.snapshot->config().lost, server) + " " + std::string(service),
                     body::find_service(service, location), location.position};
  if (const body::LostAnswer* known = cache_.find(lookup.question, text::microseconds_now() / 1000000)) {
    counters_.add(Counter::lost_cache_hits);
    return reply(lookup, known->uris);
  }
  if (lookups_.size() == most_lookups ? fail(lookup, "too many lookups are in progress")
                                      : ask(lookup, server))
    lookups_.push_back(std::move(lookup));
}

bool Client::ask(Lookup& lookup, const std::string& server) {
  const config::Lost& lost = lookup.snapshot->config().lost;
  const std::string url = url_of(lost, server);
  if (url.empty()) return fail(lookup, fmt::format("\"{:.100}\" is not among lost.servers", server));
  if (std::count(lookup.asked.begin(), lookup.asked.end(), url) > 0)
    return fail(lookup, "the redirects form a loop");
  lookup.asked.push_back(url);

  const auto left =
      std::max(1ms, std::chrono::ceil<std::chrono::milliseconds>(lookup.deadline - Clock::now()));
  system::HttpRequest request{.url = url,
                              .content_type = "application/lost+xml",
                              .body = lookup.question.request,
                              .timeout = left,
                              .ca = lost.ca,
                              .certificate = lost.certificate,
                              .private_key = lost.private_key,
                              .dscp = dscp_};
  resolver_.add_addresses(request);
  lookup.post = std::make_unique<system::HttpPost>(std::move(request));
  return curl_multi_add_handle(transfers_, lookup.post->handle()) == CURLM_OK ||
         fail(lookup, "libcurl could not start the request");
}

bool Client::on_answer(Lookup& lookup, const system::Result<std::string>& document) {
  if (!document) return fail(lookup, document.error());
  const body::LostAnswer answer = body::read_lost_answer(*document);
  if (answer.kind == body::LostAnswer::Kind::error) return fail(lookup, answer.remark);
  if (answer.kind == body::LostAnswer::Kind::redirect) {
    counters_.add(Counter::lost_redirects);
    return ask(lookup, answer.target);
  }
  if (!answer.remark.empty()) counters_.add(Counter::lost_warnings);
  cache_.add(lookup.question, answer, text::microseconds_now() / 1000000);
  reply(lookup, answer.uris);
  return false;
}

bool Client::fail(const Lookup& lookup, const std::string& why) {
  counters_.add(Counter::lost_errors);
  if (Clock::now() >= next_warning_at_) {
    next_warning_at_ = Clock::now() + 1s;
    log::warning("a LoST lookup failed, and its call goes to the fallback_pool: {}", why);
  }
  reply(lookup, {});
  return false;
}

// A mapping lists URIs of several schemes in no particular order. SIP URIs are tried before telephone
// numbers.
void Client::reply(const Lookup& lookup, const std::vector<std::string>& uris) {
  ecscf::ReferralText referrals;
  for (const bool numbers : {false, true}) {
    for (const std::string& uri : uris) {
      if (ecscf::Referral{uri}.is_number() == numbers) ecscf::add_referral(uri, referrals);
    }
  }
  if (!channels_.to_worker(lookup.worker).push(services::LostAnswer{lookup.transaction}, referrals.view()))
    counters_.add(Counter::dropped_ring_full);
}

}  // namespace sos::lost
