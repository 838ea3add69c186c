#include "dataplane/services/policy/n5_client.h"

#include <algorithm>
#include <utility>

#include "parsers/text/ascii.h"
#include "system/log.h"

namespace sos::policy {
namespace {

using Operation = output::PolicyRequest::Kind;

constexpr Duration probe_interval = std::chrono::seconds(2);
// libcurl looks at every transfer for each event, so it is given far fewer than Diameter.
constexpr size_t most_transfers = 2048;
constexpr int most_redirects = 3;
constexpr Duration longest_wait_for_dns = std::chrono::seconds(1);
constexpr std::chrono::milliseconds dns_poll_interval{5};

// A session's URL may name another host, but must not take it out of TLS.
bool is_usable(std::string_view url, std::string_view asked) {
  return (url.starts_with("https://") || url.starts_with(asked.substr(0, asked.find("//") + 2))) &&
         url.size() <= n5::longest_url && text::all_of(url, text::is_visible);
}

std::string absolute_url(const std::string& location, const std::string& asked) {
  const std::string url = location.empty() ? "" : system::resolve_url(asked, location);
  return is_usable(url, asked) ? url : "";
}

}  // namespace

void MovedSessions::add(const std::string& handle, const std::string& url) {
  erase(handle);
  if (urls_.size() >= most_requests) erase(std::string(urls_.begin()->first));
  urls_[handle] = url;
  handles_[url] = handle;
}

void MovedSessions::erase(const std::string& handle) {
  if (const auto entry = urls_.extract(handle)) handles_.erase(entry.mapped());
}

std::string MovedSessions::url_of(const std::string& handle) const {
  const auto found = urls_.find(handle);
  return found != urls_.end() ? found->second : handle;
}

std::string MovedSessions::handle_of(const std::string& url) const {
  const auto found = handles_.find(url);
  return found != handles_.end() ? found->second : url;
}

N5Client::N5Client(system::EventLoop& loop, const config::N5& settings, dns::Resolver& resolver,
                   Counters& counters, Deliver deliver)
    : settings_(settings),
      resolver_(resolver),
      counters_(counters),
      deliver_(std::move(deliver)),
      look_again_(loop.timer([this] {
        for (Transfer& transfer : std::exchange(awaiting_dns_, {})) start(std::move(transfer));
      })),
      transfers_(loop.base()) {
  for (const std::string& root : settings.servers) servers_.push_back({root});
}

system::HttpRequest N5Client::http_request(std::string url) const {
  return {.url = std::move(url),
          .content_type = "application/json",
          .timeout = std::chrono::duration_cast<std::chrono::milliseconds>(longest_remembered),
          .ca = settings_.ca,
          .certificate = settings_.certificate,
          .private_key = settings_.private_key,
          .over_http2 = true,
          .user_agent = "AF-sosrouter",
          .dscp = settings_.dscp};
}

void N5Client::start(Transfer transfer) {
  const bool is_known = resolver_.add_addresses(transfer.request);
  if (!is_known && Clock::now() < transfer.began + longest_wait_for_dns) {
    if (awaiting_dns_.empty()) look_again_(dns_poll_interval);
    return awaiting_dns_.push_back(std::move(transfer));
  }
  transfers_.start(std::move(transfer.request),
                   [this, done = std::move(transfer.done)](const system::HttpAnswer& answer) {
                     resolver_.note_contact(answer.contact);
                     done(answer);
                   });
}

N5Client::Server* N5Client::server_of(std::string_view url) {
  const auto found = std::ranges::find_if(
      servers_, [&](const Server& server) { return url.starts_with(server.root + "/"); });
  return found != servers_.end() ? &*found : nullptr;
}

void N5Client::ask(std::string_view packed_request) {
  const auto question = std::make_shared<Question>(packed_request);
  const output::PolicyRequest& request = question->request.fields();
  if (transfers_.size() + awaiting_dns_.size() >= most_transfers) return give_up(*question);
  questions_.push_back(question);
  if (request.kind == Operation::open) return try_next(question);
  // A session that no PCF has confirmed has no URL.
  const std::string url = url_of(request);
  // The URL of a surplus session may come from a callback, and gets the same check as a Location.
  const auto allows_url = [&](const Server& server) { return is_usable(url, server.root); };
  if (request.kind == Operation::close && !url.empty() && std::ranges::none_of(servers_, allows_url))
    return question->settle(Event::answer_to(request, output::PolicyStep::rejected), deliver_, counters_);
  const Server* own = server_of(url);
  const bool moves =
      request.kind == Operation::update && own != nullptr && !own->trouble.empty() &&
      std::ranges::any_of(servers_, [](const Server& server) { return server.trouble.empty(); });
  if (!request.handle.empty() && !moves)
    return send(question, url + (request.kind == Operation::close ? "/delete" : ""));
  question->is_settled = true;
  deliver_(Event::answer_to(request, moves ? output::PolicyStep::stranded : output::PolicyStep::gone), {});
}

void N5Client::try_next(const std::shared_ptr<Question>& question) {
  for (const bool takes_suspects : {false, true}) {
    for (Server& server : servers_) {
      if (question->is_settled || question->request.fields().kind != Operation::open ||
          (!takes_suspects && !server.trouble.empty()) || std::ranges::count(question->tried, &server) != 0)
        continue;
      question->tried.push_back(&server);
      return send(question, server.root + std::string(n5::sessions_path));
    }
  }
  if (question->copies_out == 0) give_up(*question);
}

void N5Client::send(const std::shared_ptr<Question>& question, const std::string& url) {
  const output::PolicyRequest& request = question->request.fields();
  system::HttpRequest http = http_request(url);
  if (request.kind != Operation::close) http.body = n5::request_body(settings_, request);
  if (request.kind == Operation::close) http.content_type = "";
  if (request.kind == Operation::update) {
    http.method = "PATCH";
    http.content_type = "application/merge-patch+json";
  }
  ++question->copies_out;
  question->latest_sent = Clock::now();
  start({std::move(http),
         [this, question, url](const system::HttpAnswer& answer) { on_done(question, url, answer); }});
}

void N5Client::on_done(const std::shared_ptr<Question>& question, const std::string& url,
                       const system::HttpAnswer& answer) {
  --question->copies_out;
  set_trouble(server_of(url), answer.failure);
  if (!answer.failure.empty()) {
    question->may_have_arrived = question->may_have_arrived || answer.was_sent;
    return try_next(question);
  }
  const std::string location = absolute_url(answer.location, url);

  const bool is_redirect = (answer.status == 307 || answer.status == 308) && !location.empty();
  if (is_redirect && !question->is_settled && ++question->redirects <= most_redirects) {
    if (answer.status == 308) note_move(*question, location);
    return send(question, location);
  }
  std::optional<Event> event =
      n5::read_answer(question->request.fields(), {answer.status, location, answer.body});
  if (!event) {  // a repeat would only leave one more session that we cannot close
    counters_.add(Counter::policy_messages_malformed);
    event = Event::answer_to(question->request.fields(), output::PolicyStep::rejected);
  }
  if (event->head.step == output::PolicyStep::unreachable) {
    question->last_error = static_cast<uint16_t>(answer.status);
    return try_next(question);
  }
  if (question->request.fields().kind == Operation::close)
    moved_.erase(std::string(question->request.fields().handle));
  // A proxy may have tried another PCF first.
  event->head.may_have_copies = server_of(event->handle) != server_of(url);
  question->settle(std::move(*event), deliver_, counters_);
}

std::string N5Client::url_of(const output::PolicyRequest& request) const {
  return moved_.url_of(std::string(request.handle));
}

void N5Client::note_move(const Question& question, const std::string& location) {
  const output::PolicyRequest& request = question.request.fields();
  if (request.kind == Operation::update) moved_.add(std::string(request.handle), location);
}

// A proxy says 502 or 504 for a PCF that is dead. A host that is not listed has no probes to tell of its
// death.
void N5Client::give_up(Question& question) {
  const output::PolicyRequest& request = question.request.fields();
  const Server* own = server_of(url_of(request));
  const bool is_out_of_reach =
      question.last_error == 502 || question.last_error == 504 ||
      (own == nullptr && question.last_error == 0 && question.latest_sent != TimePoint{});
  const auto may_take_over = [&](const Server& server) { return &server != own && server.trouble.empty(); };
  question.give_up(deliver_, request.kind == Operation::update && is_out_of_reach &&
                                 std::ranges::any_of(servers_, may_take_over));
}

// Any answer shows that a PCF is there, so a probe asks for a session that does not exist.
void N5Client::on_tick(TimePoint now) {
  for (const std::shared_ptr<Question>& question : questions_) {
    if (now - question->began >= longest_unanswered) give_up(*question);
    if (question->is_settled || now - question->latest_sent < turn_of_a_server || question->tried.empty())
      continue;
    Server* slow = question->tried.back();
    if (slow->heard < question->latest_sent) set_trouble(slow, "it does not answer");
    try_next(question);
  }
  questions_.remove_if([](const std::shared_ptr<Question>& question) { return question->is_settled; });
  for (Server& server : servers_) {
    if (now < server.next_probe || (server.trouble.empty() && now < server.heard + probe_interval)) continue;
    server.next_probe = now + probe_interval;
    system::HttpRequest probe = http_request(server.root + std::string(n5::sessions_path) + "/probe");
    probe.method = "GET";
    probe.content_type = "";
    probe.timeout = std::chrono::duration_cast<std::chrono::milliseconds>(probe_interval);
    start({std::move(probe),
           [&server](const system::HttpAnswer& answer) { set_trouble(&server, answer.failure); }});
  }
}

void N5Client::set_trouble(Server* server, const std::string& why) {
  if (server == nullptr) return;
  if (why.empty()) server->heard = Clock::now();
  if (std::exchange(server->trouble, why) == why) return;
  why.empty() ? log::info("the PCF {} is up", server->root)
              : log::warning("the PCF {} is down: {}", server->root, why);
}

void N5Client::add_states(std::vector<ServerState>& states) const {
  for (const Server& server : servers_)
    states.push_back({output::PolicyInterface::n5, server.root, server.trouble});
}

}  // namespace sos::policy
