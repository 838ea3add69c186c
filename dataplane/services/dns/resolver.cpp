#include "dataplane/services/dns/resolver.h"

#include <sys/eventfd.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "system/files.h"
#include "system/log.h"

namespace sos::dns {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

constexpr size_t most_names = 1024;
// Questions that only renew an answer wait while this many are under way.
constexpr size_t most_renewals = 256;
// A new name waits this long for all its answers, and then goes by those that it has. That is enough to try
// three servers, and leaves a call half of the default lookup_timeout_ms.
constexpr Duration patience = 450ms;

std::string host_of(const std::string& key) { return key.substr(key.rfind('/') + 1); }

Transports core_transports(const config::Node& node) {
  Transports usable{};
  for (const config::Listener& listener : node.listeners) {
    for (size_t transport = 0; transport < usable.size(); ++transport)
      usable[transport] |= listener.side == config::Side::core && listener.ports[transport] != 0;
  }
  return usable;
}

}  // namespace

std::string key_of_url(const std::string& url) {
  const system::Origin origin = system::origin_of(url);
  if (origin.host.empty() || inet::Address::parse(origin.host)) return "";
  return std::string(routing::NameQuery{origin.host, origin.port, inet::Transport::tcp}.key().view());
}

Resolver::Resolver(const config::Node& node, std::function<void()> on_change)
    : file_path_(node.state_dir + "/names.json"),
      usable_(core_transports(node)),
      on_change_(std::move(on_change)),
      wakeup_(system::checked(eventfd(1, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")),
      schedule_update_(loop_.timer([this] { update(); })),
      client_(loop_, node.dns_servers, node.dscp.emergency, counters_,
              [this](const Question& question, Client::Result result) {
                on_result(question, std::move(result));
              }) {
  if (const auto file = system::read_file(file_path_)) {
    const std::optional<SavedNames> saved = read_names(*file);
    if (!saved)
      log::warning("{} is damaged or from a newer release; {}", file_path_, system::set_aside(file_path_));
    for (const auto& [key, name] : saved.value_or(SavedNames{})) names_[key] = {name, {}, false, true};
  }
  loop_.when_readable(wakeup_.get(), [this] {
    eventfd_t count = 0;
    eventfd_read(wakeup_.get(), &count);
    update();
  });
  loop_.start("sos-dns");
  publisher_ = std::thread([this] { publish_changes(); });
}

void Resolver::stop() {
  if (const std::lock_guard lock(mutex_); std::exchange(stopping_, true)) return;
  changed_.notify_all();
  loop_.stop();
  publisher_.join();
}

Resolver::Name& Resolver::add(std::string_view key) {
  const auto [entry, is_new] = names_.try_emplace(std::string(key));
  if (is_new) eventfd_write(wakeup_.get(), 1);
  return entry->second;
}

void Resolver::prefetch(const std::vector<std::string>& keys) {
  std::unique_lock lock(mutex_);
  for (const std::string& key : keys) add(key).is_configured = true;
  const auto is_done = [&](const std::string& key) {
    const auto found = names_.find(key);
    return found == names_.end() || found->second.has_result;
  };
  changed_.wait_for(lock, 10s, [&] { return stopping_ || std::ranges::all_of(keys, is_done); });
}

void Resolver::set_configured(const std::vector<std::string>& keys) {
  const std::lock_guard lock(mutex_);
  for (auto& [key, name] : names_) name.is_configured = false;
  for (const std::string& key : keys) add(key).is_configured = true;
  std::erase_if(names_,
                [](const auto& item) { return !item.second.is_configured && !item.second.is_for_route; });
}

void Resolver::want(std::string_view key) {
  const std::lock_guard lock(mutex_);
  if (names_.size() >= most_names && !names_.contains(key)) {
    const auto oldest = std::min_element(names_.begin(), names_.end(), [](const auto& a, const auto& b) {
      return std::pair(a.second.is_configured, a.second.wanted_at) <
             std::pair(b.second.is_configured, b.second.wanted_at);
    });
    if (!oldest->second.is_configured) names_.erase(oldest);
  }
  Name& name = add(key);
  name.is_for_route = true;
  name.wanted_at = Clock::now();
}

bool Resolver::add_addresses(system::HttpRequest& request) {
  const std::string key = key_of_url(request.url);
  if (key.empty()) return true;
  request.addresses.emplace();
  {
    const std::lock_guard lock(mutex_);
    if (const auto found = names_.find(key); found != names_.end()) {
      Name& name = found->second;
      name.wanted_at = Clock::now();
      for (size_t i = 0; i < name.targets.size(); ++i)
        request.addresses->push_back(
            name.targets[(name.first_for_http + i) % name.targets.size()].endpoint.address);
      return name.has_result;
    }
  }
  want(key);
  return false;
}

void Resolver::note_contact(const system::HttpContact& contact) {
  if (!contact.first) return;
  const std::string key = key_of_url(contact.url);
  const std::lock_guard lock(mutex_);
  const auto found = names_.find(key);
  if (found == names_.end()) return;
  Name& name = found->second;
  for (size_t i = 0; i < name.targets.size(); ++i) {
    if (name.targets[i].endpoint.address == contact.answered.value_or(*contact.first))
      name.first_for_http = contact.answered ? i : i + 1;
  }
}

routing::Names Resolver::names() const {
  const std::lock_guard lock(mutex_);
  routing::Names names;
  for (const auto& [key, name] : names_) {
    if (name.has_result) names[key] = name.targets;
  }
  return names;
}

void Resolver::on_result(const Question& question, Client::Result result) {
  Cached& cached = cache_[question];
  cached.is_pending = false;
  if (result) {
    cached.next_try = Clock::now() + std::max<Duration>(result->lifetime, 1s);
    cached.answer = std::move(*result);
    cached.error.clear();
    cached.pause = {};
  } else {
    counters_.add(Counter::dns_failures);
    cached.error = fmt::format("{} for {}: {}", name(question.type), question.host, result.error());
    cached.pause = std::clamp<Duration>(2 * cached.pause, 250ms, 2s);
    cached.next_try = Clock::now() + cached.pause;
  }
  schedule_update_(1ms);
}

void Resolver::update() {
  const TimePoint now = Clock::now();
  TimePoint next = now + 1min;
  for (auto& [question, cached] : cache_) cached.is_needed = false;
  {
    const std::lock_guard lock(mutex_);
    for (auto& [key, name] : names_) next = std::min(next, update(key, name, now));
  }
  std::erase_if(cache_, [](const auto& item) { return !item.second.is_needed && !item.second.is_pending; });
  next = std::min(next, ask_what_is_due(now));
  schedule_update_(std::max(20ms, std::chrono::ceil<std::chrono::milliseconds>(next - now)));
}

TimePoint Resolver::update(const std::string& key, Name& name, TimePoint now) {
  TimePoint wait_until;
  bool is_awaited = false;
  std::string trouble;
  std::vector<Cached*> used;
  Answers known;
  const AnswerSource answers = [&](const Question& question) {
    Cached& cached = cache_.try_emplace(question, Cached{.first_asked = now}).first->second;
    cached.is_needed = true;
    used.push_back(&cached);
    if (trouble.empty()) trouble = cached.error;
    if (!cached.answer && cached.error.empty()) {
      is_awaited = true;
      wait_until = std::max(wait_until, cached.first_asked + patience);
    }
    if (cached.answer) return &(known[question] = *cached.answer);
    const auto saved = name.answers.find(question);  // from before the restart
    return saved != name.answers.end() ? &(known[question] = saved->second) : nullptr;
  };
  Targets targets =
      locate(routing::NameQuery::from_key(key).value_or(routing::NameQuery{}), usable_, answers);
  if (now < wait_until) return wait_until;
  if (is_awaited && targets.empty()) return never;
  // The name may be made at any moment, so DNS's word that it does not exist is not trusted for long.
  if (targets.empty()) {
    for (Cached* cached : used)
      cached->next_try = std::min(cached->next_try, now + (name.is_configured ? 2s : 10s));
  }
  const bool has_new_answers = !targets.empty() && known != name.answers;
  if (has_new_answers) name.answers = std::move(known);
  if (!take_result(key, name, std::move(targets), trouble) && !has_new_answers) return never;
  has_news_ = true;
  changed_.notify_all();
  return never;
}

// Even a name that DNS says is gone keeps its last targets: they are a better guess than none.
bool Resolver::take_result(const std::string& key, Name& name, Targets targets, const std::string& trouble) {
  const bool is_empty = targets.empty();
  const bool is_new = !is_empty && targets != name.targets;
  if (!is_empty) name.targets = std::move(targets);
  if (is_new) {
    std::string list;
    for (const routing::NameTarget& target : name.targets) list += " " + target.endpoint.to_string();
    log::info("{} is at{}", host_of(key), list);
  }
  const bool is_failing = is_empty || !trouble.empty();
  if (!std::exchange(name.is_failing, is_failing) && is_failing) {
    if (trouble.empty()) counters_.add(Counter::dns_failures);
    log::warning(
        "DNS has no answer for {} ({}); {}", host_of(key), trouble.empty() ? "it has no address" : trouble,
        name.targets.empty() ? "it has no address until there is one" : "the last good answer stays");
  }
  // The workers must also learn that a name has no targets, or they would keep asking for it.
  return !std::exchange(name.has_result, true) || is_new;
}

TimePoint Resolver::ask_what_is_due(TimePoint now) {
  TimePoint next = never;
  std::vector<std::pair<const Question, Cached>*> due;
  for (auto& item : cache_) {
    if (item.second.is_pending) continue;
    item.second.next_try <= now ? due.push_back(&item) : void(next = std::min(next, item.second.next_try));
  }
  std::sort(due.begin(), due.end(),
            [](const auto* a, const auto* b) { return a->second.next_try < b->second.next_try; });
  for (auto* item : due) {
    if (item->second.next_try != TimePoint{} && client_.pending() >= most_renewals) return now;
    item->second.is_pending = true;
    client_.ask(item->first);
  }
  return next;
}

// A new snapshot may have to wait for a large config, and the file for the disk. Neither delays a question.
void Resolver::publish_changes() {
  std::unique_lock lock(mutex_);
  for (;;) {
    changed_.wait(lock, [&] { return has_news_ || stopping_; });
    if (!std::exchange(has_news_, false)) return;
    SavedNames saved;
    for (const auto& [key, name] : names_) {
      if (!name.targets.empty()) saved[key] = static_cast<const SavedName&>(name);
    }
    lock.unlock();
    on_change_();
    if (const auto written = system::replace_file(file_path_, write_names(saved)); !written)
      log::warning("{}", written.error());
    lock.lock();
  }
}

}  // namespace sos::dns
