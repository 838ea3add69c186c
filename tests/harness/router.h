// The real engine on a virtual clock, with the test as its network.
#pragma once

#include <deque>
#include <map>

#include "dataplane/engine/engine.h"
#include "dataplane/services/policy/exchange.h"
#include "system/mapped_file.h"
#include "tests/harness/sip_text.h"

namespace sos::test {

using namespace std::chrono_literals;

// `host` may have a port. Which side it is on follows from its address: 10.45 and fd45 are phones.
Flow flow(const std::string& host, Transport transport = Transport::udp);
const routing::Listeners& listeners();

struct Sent : SipText {
  Flow flow;
  std::chrono::milliseconds at{};
  bool emergency = false;
  uint16_t reconnect_port = 0;
};

struct Output : std::vector<Sent> {
  // As in "INVITE>11 100>phone": the method or status, and the last part of a core address.
  std::string summary() const;
  // The same with times, as in "100:INVITE>11".
  std::string timeline() const;
  Output only(const std::string& method_or_status) const;
};

// deploy/examples/routing.json with three E-CSCFs that are tried in the order .11, .12, .13, and no policy.
// `changes` is JSON whose members replace those at the top; those of "pools" and "lists" are added.
std::string routing_with(const std::string& changes);
std::string policy(const std::string& members);

// Throws if triage would have let an emergency request wait behind ordinary ones.
void check_triage(const engine::Engine& engine, std::string_view bytes, const Flow& from,
                  const engine::Decision& decision);

class Router : output::Sink {
 public:
  static constexpr const char* no_config = "none";
  explicit Router(const std::string& changes = "{}", config::Tables tables = {64, 4, 64}, size_t workers = 1);

  void configure(const std::string& changes, const routing::Names& names = {});
  // All state is lost but the key, the config and what is `kept`. So are the pending calls, as if their file
  // were.
  void restart();
  // The process is killed, and after `downtime` a new one takes over its pending calls.
  Output crash(Duration downtime = 0s, size_t workers = 0);

  // Each of these returns what the router sent because of it, probes aside.
  Output receive(std::string_view text, const Flow& from = flow("10.45.0.7"));
  Output receive(const Request& request, const Flow& from = flow("10.45.0.7")) {
    return receive(request.text(), from);
  }
  Output answer(const Sent& request, int status, const std::string& headers = "",
                const std::string& body = "");
  Output unreachable(const Flow& to);
  Output close(const Flow& connection);
  // To the latest question.
  Output lost_answer(std::string_view referrals);
  // These two concern the session of the latest PolicyRequest. An accepted `open` gets the handle "pcrf".
  Output policy_answer(output::PolicyEvent event);
  Output policy_news(output::PolicyEvent event);
  Output wait(Duration span);

  // Registers `contact` for `request.from`, and returns the REGISTER as it was forwarded.
  struct Registration {
    std::string user = "sip:alice@ims.mnc001.mcc262.3gppnetwork.org";
    std::string contact = "<sip:alice@10.45.0.7:5060>";
    std::string granted =
        "P-Associated-URI: <sip:alice@ims.mnc001.mcc262.3gppnetwork.org>, <tel:+4915550100123>\n"
        "Service-Route: <sip:orig@10.60.0.30;lr>\n";
    std::string listed;  // the 2xx's Contact; empty: `contact` for 600 s
    Flow from = flow("10.45.0.7");
    std::string via = Request{}.via;
  };
  Sent register_phone(const Registration& registration);
  Sent register_phone() { return register_phone(Registration{}); }
  Sent register_for_emergency() { return register_phone({.contact = "<sip:alice@10.45.0.7:5060;sos>"}); }

  // An emergency INVITE with a Call-ID of its own.
  Request new_call(const std::string& uri = "tel:112", const std::string& headers = "");

  // Returns the INVITE as it was forwarded.
  Sent call_from_another_phone(const std::string& uri = "tel:112");
  // The stream thread has connected to this member, and the router probes the connection.
  void open_connection(const std::string& host);

  uint64_t count(Counter counter) const { return counters_[counter]; }
  bool is_down(const std::string& host) const;
  engine::Engine& engine(size_t worker = 0) { return *engines_[worker]; }
  const routing::Snapshot& snapshot() const { return *snapshots_.back(); }
  TimePoint now() const { return now_; }

  // What a member says to probes, by its host; 0 is silence. Those not listed say 200.
  std::map<std::string, int> probe_answers;
  // The IBCFs that pass no probes on, by their host, and what they say to those; 0 is silence.
  std::map<std::string, int> answers_for_members;
  bool answers_by_tcp = true;
  // Sending a message that starts with this throws, which stands for a crash at that moment.
  std::string poison;
  Output probes;
  std::vector<json::Value> outcomes;  // as call records
  std::vector<output::Confirmation> confirmations;
  // Each worker's file of pending calls.
  std::vector<system::MappedFile> pending_memory;
  Texts packed_outcomes;
  Texts wanted_names;
  std::vector<uint64_t> lost_questions;  // their transactions
  config::PolicyControl policy_control;  // from the next restart on
  std::deque<sos::policy::Request> policy_requests;
  std::vector<json::Value> session_records;
  struct Saved {
    output::SavedState head;
    std::string bytes;
  };
  std::map<std::pair<output::SavedState::Kind, uint64_t>, Saved> kept;
  std::vector<bool> handed_over;                   // whether each was urgent
  std::vector<output::RegisteredPhone> passed_on;  // from one worker to the others

 private:
  struct Handed {
    size_t worker;
    Flow flow;
    std::string bytes;
  };
  void send(const output::Outgoing& message) override;
  void hand_over(size_t worker, const Flow& from, std::string_view bytes, bool emergency) override;
  void tell_other_workers(const output::FailedAttempt& failed) override {
    failed_attempts_.push_back(failed);
  }
  void tell_worker(size_t worker, const output::AcceptedBye& bye) override {
    accepted_byes_.emplace_back(worker, bye);
  }
  void tell_worker(size_t worker, const output::MovedCall& call) override {
    moved_calls_.emplace_back(worker, call);
  }
  void tell_other_workers(const output::RegisteredPhone& phone) override { passed_on.push_back(phone); }
  void record(const output::Outcome& outcome) override;
  void confirm(const output::Confirmation& confirmation) override { confirmations.push_back(confirmation); }
  void want_name(std::string_view key) override { wanted_names.emplace_back(key); }
  bool ask_lost(const output::LostQuestion& question) override;
  bool ask_policy(const output::PolicyRequest& request) override;
  void record_session(const output::SessionReport& report) override;
  void save(const output::SavedState& state) override;
  void deliver();

  Counters counters_;
  config::Tables tables_;
  std::vector<std::unique_ptr<engine::Engine>> engines_;
  std::vector<std::shared_ptr<const routing::Snapshot>> snapshots_;
  TimePoint started_{1000h};
  TimePoint now_ = started_;
  Output output_;
  std::vector<Handed> in_flight_;
  std::vector<Flow> with_emergency_;  // the connections that have carried an emergency message
  std::vector<output::FailedAttempt> failed_attempts_;
  std::vector<std::pair<size_t, output::AcceptedBye>> accepted_byes_;
  std::vector<std::pair<size_t, output::MovedCall>> moved_calls_;
  size_t passed_on_delivered_ = 0;
  std::vector<system::MappedFile> earlier_;  // files of pending calls, until a process has resumed them all
  int serial_ = 0;
};

// The phone's next request in the dialog that `answer` established.
Request in_dialog(const Request& invite, const SipText& answer, const std::string& method);
// The far end's, in the dialog of the INVITE that it received.
Request toward_phone(const SipText& invite, const std::string& method,
                     const std::string& uri = "sip:10.45.0.7:5060");
// A new request from the core, along the Path of a forwarded REGISTER.
Request along_path(const SipText& registered, const std::string& headers = "");

}  // namespace sos::test
