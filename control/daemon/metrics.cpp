#include "control/daemon/metrics.h"

#include <prometheus/collectable.h>
#include <prometheus/exposer.h>
#include <prometheus/metric_family.h>

#include <limits>
#include <set>

#include "control/daemon/alarms.h"
#include "dataplane/base/counters.h"
#include "dataplane/base/histogram.h"
#include "system/rpc.h"

namespace sos::control {
namespace {

using json::Value;
using prometheus::ClientMetric;
using prometheus::MetricType;
using Labels = std::vector<ClientMetric::Label>;

class Families {
 public:
  void gauge(const std::string& name, std::string_view help, int64_t value, Labels labels = {}) {
    add(name, help, MetricType::Gauge, std::move(labels)).gauge.value = static_cast<double>(value);
  }
  void counter(const std::string& name, std::string_view help, int64_t value, Labels labels = {}) {
    add(name + "_total", help, MetricType::Counter, std::move(labels)).counter.value =
        static_cast<double>(value);
  }
  void histogram(const std::string& name, std::string_view help, const Value& source) {
    ClientMetric::Histogram& histogram =
        add(name + "_duration_seconds", help, MetricType::Histogram, {}).histogram;
    histogram.sample_sum = static_cast<double>(source["sum_ns"].integer()) / 1e9;
    for (const Value& count : source["counts"].items()) {
      const size_t bucket = histogram.bucket.size();
      histogram.sample_count += static_cast<uint64_t>(count.integer());
      histogram.bucket.push_back(
          {histogram.sample_count, bucket < Histogram::bounded
                                       ? static_cast<double>(Histogram::bound_ns(bucket)) / 1e9
                                       : std::numeric_limits<double>::infinity()});
    }
  }
  std::vector<prometheus::MetricFamily> all;

 private:
  ClientMetric& add(const std::string& name, std::string_view help, MetricType type, Labels labels) {
    auto family = std::find_if(all.begin(), all.end(),
                               [&](const auto& known) { return known.name == "sosrouter_" + name; });
    if (family == all.end())
      family = all.insert(all.end(), {"sosrouter_" + name, std::string(help), type, {}});
    ClientMetric& metric = family->metric.emplace_back();
    metric.label = std::move(labels);
    return metric;
  }
};

void add_counters(const Value& values, Families& families) {
  for (const CounterInfo& counter : counter_table) {
    const std::string name(counter.name);
    const std::string group = name.substr(0, name.find('_'));
    if (group == "dropped" || group == "rejected") {
      families.counter(group, "messages and frames, by the reason that `sosctl counters` explains",
                       values[name].integer(), {{"reason", name.substr(group.size() + 1)}});
    } else {
      families.counter(name, counter.help, values[name].integer());
    }
  }
}

void add_pool(const Value& pool, Families& families) {
  std::set<std::string> counted;  // a host name is listed once for each of its addresses
  int64_t usable = 0;
  for (const Value& member : pool["members"].items()) {
    const bool up = member["state"].text() == "up";
    usable += up && !member["drained"].is_true() ? 1 : 0;
    const auto with = [&](Labels more) {
      more.insert(more.begin(), {{"pool", pool["name"].text()}, {"member", member["uri"].text()}});
      return more;
    };
    families.gauge("member_up", "whether a member answers", up ? 1 : 0,
                   with({{"address", member["address"].text()}}));
    if (!counted.insert(member["uri"].text()).second) continue;
    families.gauge("member_drained", "whether an operator has drained it",
                   member["drained"].is_true() ? 1 : 0, with({}));
    for (const std::string result : {"taken", "missed"})
      families.counter("member_calls", "attempts that a member took, or that had to move on",
                       member["calls_" + result].integer(), with({{"result", result}}));
    if (!member["callers_missed"].is_null())
      families.counter("member_callers_missed", "callers whose calls a member missed, each once in 5 minutes",
                       member["callers_missed"].integer(), with({}));
  }
  families.gauge("pool_usable_members", "members that are up and not drained", usable,
                 {{"pool", pool["name"].text()}});
}

void add_port(const Value& port, Families& families) {
  const std::string& name = port["name"].text();
  families.gauge("port_up", "whether a port has a link", port["link"].text() == "up" ? 1 : 0,
                 {{"port", name}});
  families.counter("port_missed", "frames that a device had no room for", port["missed"].integer(),
                   {{"port", name}});
  for (const Value& member : port["members"].items()) {
    const Labels labels{{"port", name}, {"device", member["device"].text()}};
    families.gauge("bond_member_up", "whether a bond's member has a link",
                   member["link"].text() == "up" ? 1 : 0, labels);
    families.gauge("bond_member_in_use", "whether the switch has agreed by LACP to use it",
                   member["in_use"].is_true() ? 1 : 0, labels);
  }
  for (const Value& gateway : port["gateways"].items())
    families.gauge("gateway_up", "whether a gateway that has an alternative answers",
                   gateway["state"].text() == "up" ? 1 : 0,
                   {{"port", name}, {"gateway", gateway["address"].text()}});
}

void add_status(const Value& status, Families& families) {
  families.gauge("config_version", "the number of the running routing config; 0 for none",
                 status["config_version"].integer());
  families.gauge("config_loaded", "whether the dataplane has a routing config",
                 status["ready"].is_true() ? 1 : 0);
  families.gauge("can_route", "whether the node asks for calls", status["can_route"].is_true() ? 1 : 0);
  families.gauge("drained", "whether an operator has drained the node", status["drained"].is_true() ? 1 : 0);
  families.gauge("connections", "open TCP and TLS connections", status["connections"].integer());
  families.gauge("records_waiting", "call records that control has yet to store",
                 status["records_waiting"].integer());
  for (const std::string name : Alarms::names) {
    const auto& raised = status["alarms"].items();
    const bool is_raised = std::any_of(raised.begin(), raised.end(),
                                       [&](const Value& alarm) { return alarm["name"].text() == name; });
    families.gauge("alarm", "the alarms of `sosctl status`", is_raised ? 1 : 0, {{"name", name}});
  }
  for (const Value& port : status["ports"].items()) add_port(port, families);
  int number = 0;
  for (const Value& worker : status["workers"].items()) {
    const Labels labels{{"worker", std::to_string(number++)}};
    families.gauge("worker_up", "whether a worker responds", worker["responds"].is_true() ? 1 : 0, labels);
    for (const char* table : {"transactions", "registrations", "emergency_registrations", "policy_sessions"})
      families.gauge(table, "entries in a worker's table", worker[table].integer(), labels);
  }
  for (const Value& pool : status["pools"].items()) add_pool(pool, families);
  for (const Value& server : status["policy_servers"].items())
    families.gauge("policy_server_up", "whether a Diameter peer or a PCF answers",
                   server["state"].text() == "up" ? 1 : 0,
                   {{"interface", server["interface"].text()}, {"name", server["name"].text()}});
  add_counters(status["counters"], families);
  families.histogram("emergency_setup", "from an emergency request to its first response above 100",
                     status["histograms"]["emergency_setup"]);
  families.histogram("worker_turn", "the turns of a worker that had work; their sum is its busy time",
                     status["histograms"]["worker_turn"]);
}

class Source : public prometheus::Collectable {
 public:
  explicit Source(std::function<Value()> status) : status_(std::move(status)) {}

  std::vector<prometheus::MetricFamily> Collect() const override {
    const Value status = status_();
    Families families;
    families.gauge("build_info", "the release", 1, {{"version", SOSROUTER_VERSION}});
    families.gauge("dataplane_up", "whether the dataplane answers control",
                   system::is_refusal(status) ? 0 : 1);
    if (!system::is_refusal(status)) add_status(status, families);
    return std::move(families.all);
  }

 private:
  std::function<Value()> status_;
};

}  // namespace

MetricsServer::MetricsServer(const inet::Endpoint& address, std::function<Value()> status)
    : source_(std::make_shared<Source>(std::move(status))) {
  try {
    exposer_ = std::make_unique<prometheus::Exposer>(address.to_string());
  } catch (const std::exception&) {
    throw std::runtime_error("cannot serve metrics on " + address.to_string() +
                             "; is it an address of this machine, and the port free?");
  }
  exposer_->RegisterCollectable(source_);
}

MetricsServer::~MetricsServer() = default;

}  // namespace sos::control
