// Every counter of the dataplane. `sosctl counters` prints this table, so each text is written for an
// operator.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <string_view>

namespace sos {

#define SOS_COUNTERS(X)                                                                                      \
  X(emergency_requests, "new emergency requests, not counting test calls")                                   \
  X(emergency_answered, "emergency requests that got a 2xx")                                                 \
  X(emergency_redirected, "emergency requests that got our 380")                                             \
  X(emergency_unrouted, "emergency requests that got our 380 or 480 because nobody could take them")         \
  X(emergency_failed, "emergency requests that got another failure")                                         \
  X(emergency_cancelled, "emergency calls that the phone cancelled")                                         \
  X(emergency_ignored, "emergency requests dropped by \"unregistered\": \"ignore\"")                         \
  X(emergency_stateless, "emergency requests forwarded without state, because the table was full")           \
  X(emergency_interrupted, "emergency requests that were still pending when the dataplane stopped")          \
  X(emergency_unconfirmed, "answered emergency calls whose caller never acknowledged the 2xx")               \
  X(emergency_rang_in_vain, "emergency calls that rang until ring_timeout_ms, or were given up after 20 s")  \
  X(emergency_failovers, "further attempts for an emergency request, after its first")                       \
  X(emergency_merged, "482 responses which showed that an earlier attempt had reached the same PSAP")        \
  X(emergency_calls_moved, "emergency calls that followed their phone to a new connection, port or address") \
  X(emergency_resumed, "emergency requests that were taken over from the process before a restart")          \
  X(pending_not_saved,                                                                                       \
    "emergency requests that a restart would lose, because the file of pending calls was full")              \
  X(pending_not_resumed, "entries or files of pending calls that were damaged, or no longer fit node.json")  \
  X(pending_files_missing, "files for pending calls or changes of state that could not be made")             \
  X(answers_not_kept, "2xx responses whose ACK was no longer waited for, because the table was full")        \
  X(tcp_fallbacks, "large requests sent again by UDP, because a member's TCP connection stayed silent")      \
  X(emergency_late_answers, "2xx responses relayed after the phone had already got a failure")               \
  X(emergency_stateless_redirects, "failures turned into a 380 without a transaction")                       \
  X(emergency_urns_repaired, "near misses of urn:service:sos that were repaired")                            \
  X(emergency_messages_repaired,                                                                             \
    "emergency messages forwarded despite a broken start line, header or Content-Length")                    \
  X(emergency_callbacks, "requests from the core with Priority: psap-callback")                              \
  X(test_calls, "requests to urn:service:test.sos")                                                          \
  X(ordinary_requests, "other requests forwarded outside a dialog")                                          \
  X(dialog_requests, "requests forwarded inside a dialog")                                                   \
  X(responses_relayed, "responses passed on")                                                                \
  X(retransmissions_sent, "messages that we retransmitted")                                                  \
  X(retransmissions_absorbed, "retransmitted requests that a transaction absorbed")                          \
  X(transactions_refused, "ordinary requests forwarded statelessly, as their part of the table was full")    \
  X(probes_sent, "OPTIONS probes to members")                                                                \
  X(probes_missed, "probes that got no answer, or 503")                                                      \
  X(options_answered, "OPTIONS requests to a listener")                                                      \
  X(keep_alives, "CRLF pings and STUN binding requests")                                                     \
  X(registrations_learned, "registrations added or refreshed")                                               \
  X(registrations_refused, "registrations that did not fit into the table")                                  \
  X(registrations_evicted, "normal registrations evicted for an emergency registration")                     \
  X(registrations_ended, "registrations that a reg event NOTIFY from the core has ended")                    \
  X(reg_events_unreadable, "reg event NOTIFYs whose body is broken, or has over 32 KiB or 768 tags")         \
  X(registers_forgotten, "pending REGISTERs pushed out by newer ones")                                       \
  X(agreements_begun, "temporary security associations made for a challenge")                                \
  X(agreements_forgotten, "temporary security associations evicted before the phone answered")               \
  X(agreements_refused, "security agreements that failed: no ck and ik in the 401, or a full table")         \
  X(associations_established, "security associations that the core has accepted")                            \
  X(associations_evicted, "normal security associations evicted for an emergency registration")              \
  X(esp_received, "ESP packets that passed their checks")                                                    \
  X(esp_sent, "ESP packets to phones")                                                                       \
  X(located_by_pidf_lo, "calls whose area came from a PIDF-LO")                                              \
  X(located_by_cell, "calls whose area came from their cell")                                                \
  X(located_nowhere, "calls that took the route without an area")                                            \
  X(location_xml_broken, "PIDF-LOs that are not well-formed")                                                \
  X(location_xml_too_large, "PIDF-LOs of more than 32 KiB or 768 tags")                                      \
  X(location_xml_too_deep, "PIDF-LOs nested more than 32 deep")                                              \
  X(location_xml_entity, "PIDF-LOs with a document type or an entity declaration")                           \
  X(location_bad_position, "PIDF-LOs whose coordinates are not valid numbers, or are out of range")          \
  X(location_part_missing, "requests whose Geolocation names a body part that is not there")                 \
  X(location_updates, "PUBLISH requests in emergency calls")                                                 \
  X(lookups_answered, "calls for which an LRF or a LoST server named a PSAP")                                \
  X(lookups_failed, "calls sent to fallback_pool because no LRF or LoST server named a PSAP")                \
  X(lookup_contacts_unusable, "PSAP URIs from an LRF or a LoST server that we had no way to reach")          \
  X(lookup_locations_left_out, "locations from an LRF that were missing, broken or too large to add")        \
  X(subscriptions_accepted, "subscriptions of an LRF to a call's dialog")                                    \
  X(subscriptions_refused, "subscriptions of an LRF that got 503, because their table was full")             \
  X(lost_cache_hits, "LoST lookups that the cache answered")                                                 \
  X(lost_redirects, "LoST answers that named another server")                                                \
  X(lost_warnings, "LoST mappings that came with a warning")                                                 \
  X(lost_errors, "LoST lookups that got an error or no answer")                                              \
  X(policy_sessions_opened, "sessions that the PCRF or PCF has accepted")                                    \
  X(policy_sessions_closed, "such sessions that have been closed")                                           \
  X(policy_sessions_refused, "sessions that were not opened or changed, because their table was full")       \
  X(policy_sessions_abandoned, "sessions whose close was rejected, or failed for ten minutes")               \
  X(policy_media_refused, "requests whose media the network did not authorise")                              \
  X(policy_requests_rejected, "requests to the PCRF or PCF that got any other lasting error")                \
  X(policy_requests_unanswered, "requests to it that got no answer or a passing error, and are repeated")    \
  X(policy_messages_ignored, "messages from it that were late, repeated or for an unknown session")          \
  X(policy_messages_malformed, "messages from it that could not be read")                                    \
  X(policy_waits_expired, "INVITEs that left after wait_ms, without all that the network was asked")         \
  X(policy_aborts, "sessions that the network has aborted")                                                  \
  X(policy_bearers_lost, "reports that a bearer could not be set up, or was lost or released")               \
  X(policy_calls_released, "answered calls that were ended because of an abort")                             \
  X(policy_sdp_unreadable, "offers and answers whose SDP could not be read")                                 \
  X(emergency_registers_failed, "emergency REGISTERs that no member of the ordinary pool took")              \
  X(dialogs_refused, "calls routed without their saved state, because that table was full")                  \
  X(dialogs_rerouted, "changes between a call's route set and its member, as an ACK or PRACK was lost")      \
  X(dialogs_expired, "saved calls forgotten without a BYE")                                                  \
  X(calls_released, "calls that the operator ended")                                                         \
  X(state_not_saved, "changes to registrations and calls that a restart would lose")                         \
  X(state_not_restored, "saved registrations and calls that are damaged, or no longer fit node.json")        \
  X(route_names_unresolved, "requests whose Route named a host that DNS had not yet given us")               \
  X(routes_removed, "messages whose Route or Record-Route was not their dialog's own, and was removed")      \
  X(false_urgency_claims, "queued messages from phones that were less urgent than they looked")              \
  X(handed_over, "messages passed to the worker that owns their phone")                                      \
  X(rejected_malformed, "requests answered with 400 or 505")                                                 \
  X(rejected_too_large, "requests answered with 513")                                                        \
  X(rejected_forged_token, "requests answered with 403: their Route token is not ours")                      \
  X(rejected_forbidden, "requests answered with 403 by policy")                                              \
  X(rejected_ended_dialog, "requests answered with 481: their emergency call has ended")                     \
  X(rejected_agreement, "requests answered with 494: no algorithm in common, or a wrong Security-Verify")    \
  X(rejected_unprotected, "requests answered with 403: they lack the security association that they need")   \
  X(rejected_too_many_hops, "requests answered with 483")                                                    \
  X(rejected_bad_extension, "requests answered with 420")                                                    \
  X(rejected_no_route, "requests answered with 404, 430, 481 or 503: there is nowhere to send them")         \
  X(rejected_overload, "new ordinary requests answered with 503, because a worker was behind")               \
  X(dropped_overload_in_xdp, "ordinary REGISTERs dropped to keep room in an AF_XDP port's receive queue")    \
  X(dropped_overload_new, "new ordinary requests shed without an answer")                                    \
  X(dropped_overload_ongoing, "ordinary responses and in-dialog requests shed under overload")               \
  X(dropped_overload_emergency, "emergency datagrams beyond their source's share of an overloaded worker")   \
  X(messages_queued, "messages that waited their turn, because a worker was behind")                         \
  X(dropped_unparsable, "messages that are not SIP, or too broken to answer")                                \
  X(dropped_stray_response, "responses whose branch is not ours, or that came from the wrong side")          \
  X(dropped_forbidden_response, "408 and provisional responses to a request other than INVITE")              \
  X(dropped_stopping, "new emergency datagrams in the last second before a stop; the phone repeats them")    \
  X(dropped_stray_ack, "ACKs that have nowhere to go")                                                       \
  X(dropped_too_large, "messages that our own headers made too large to send")                               \
  X(packets_received, "frames from the devices")                                                             \
  X(packets_for_others, "frames for another MAC address")                                                    \
  X(packets_sent, "frames to the devices")                                                                   \
  X(packets_direct_to_kernel, "TCP segments that an AF_XDP port gave to the kernel without a worker")        \
  X(packets_to_kernel, "frames passed to a mirror interface")                                                \
  X(datagrams_through_kernel, "datagrams that the kernel sent for us, as their next hop was unknown")        \
  X(datagrams_reassembled, "datagrams put together from fragments")                                          \
  X(datagrams_fragmented, "datagrams that we sent in fragments")                                             \
  X(icmp_errors, "ICMP errors that quote our datagrams")                                                     \
  X(dropped_truncated, "frames shorter than their IP or UDP length")                                         \
  X(dropped_bad_packet, "frames with an invalid IP or UDP header")                                           \
  X(dropped_bad_checksum, "packets with a wrong IP or UDP checksum")                                         \
  X(dropped_unknown_vlan, "frames on a VLAN that no port has")                                               \
  X(dropped_wrong_port, "datagrams for a listener that came in on another port")                             \
  X(dropped_cleartext, "unprotected packets to a protected port")                                            \
  X(dropped_esp_unknown_spi, "ESP packets that belong to no security association")                           \
  X(dropped_esp_replayed, "ESP packets with a used or too old sequence number")                              \
  X(dropped_esp_forged, "ESP packets whose integrity check failed")                                          \
  X(dropped_esp_malformed, "ESP packets with an impossible length or padding")                               \
  X(dropped_esp_wrong_ports, "ESP packets that hold no UDP or TCP between the agreed ports")                 \
  X(dropped_esp_unsendable, "packets for a phone whose association has ended, or that ESP makes too large")  \
  X(dropped_bad_fragment, "fragments that are invalid or contradict an earlier one")                         \
  X(dropped_reassembly_timeout, "datagrams whose fragments did not all come")                                \
  X(dropped_reassembly_quota, "incomplete fragmented datagrams evicted for a newer one")                     \
  X(dropped_kernel_limit, "frames for the kernel beyond their rate limit")                                   \
  X(dropped_ring_full, "messages between threads that were dropped because a ring was full")                 \
  X(dropped_no_buffer, "frames not sent because no packet buffer was free")                                  \
  X(dropped_transmit_full, "frames that a device did not take")                                              \
  X(dropped_no_route, "datagrams for which the kernel has a blackhole, unreachable or prohibit route")       \
  X(dropped_kernel_send, "frames and datagrams that the kernel did not take")                                \
  X(records_lost, "call records dropped because a buffer on their way to control was full")                  \
  X(records_damaged, "call records in run_dir, or whole files of them, that could not be read")              \
  X(record_files_missing, "files for call records that could not be made; a restart loses those records")    \
  X(log_lines_skipped, "emergency outcomes beyond the log's rate limit")                                     \
  X(traces_lost, "messages missing from a trace or from the HEP export")                                     \
  X(connections_accepted, "TCP and TLS connections from peers")                                              \
  X(connections_opened, "TCP and TLS connections that we made")                                              \
  X(connections_failed, "connections that could not be made, TLS handshakes included")                       \
  X(connections_refused, "connections closed at once, over a limit")                                         \
  X(connections_evicted, "idle connections closed to make room for a new one")                               \
  X(connections_timed_out, "connections closed because they were idle, or a message took too long")          \
  X(connections_cut_short, "connections that the peer closed in the middle of a message")                    \
  X(connections_unframeable, "connections closed because a message was too large or had no readable end")    \
  X(stream_junk_skipped, "runs of bytes that were not SIP, between the messages of a connection")            \
  X(dropped_connection_backlog, "messages not sent because their peer does not read, or is gone")            \
  X(device_restarts, "1 if the dataplane has restarted because a device was reset or removed")               \
  X(gateways_lost, "times that a gateway stopped answering ARP or neighbour discovery")                      \
  X(dns_servers_silent, "times that a DNS server did not answer in time, and was put last for 30 s")         \
  X(dns_answers_malformed, "DNS answers that could not be read, or whose CNAMEs form a loop")                \
  X(dns_answers_shortened, "DNS answers of which only the first 32 records are used")                        \
  X(dns_failures, "DNS lookups that failed; the last good answer stays in use")

enum class Counter : uint8_t {
#define X(name, help) name,
  SOS_COUNTERS(X)
#undef X
};

struct CounterInfo {
  std::string_view name;
  std::string_view help;
};

constexpr std::array counter_table{
#define X(name, help) CounterInfo{#name, help},
    SOS_COUNTERS(X)
#undef X
};

// One thread writes; any thread may read.
class alignas(64) Counters {
 public:
  void add(Counter counter, uint64_t amount = 1) {
    std::atomic<uint64_t>& value = values_[static_cast<size_t>(counter)];
    value.store(value.load(std::memory_order_relaxed) + amount, std::memory_order_relaxed);
  }
  uint64_t operator[](Counter counter) const {
    return values_[static_cast<size_t>(counter)].load(std::memory_order_relaxed);
  }

 private:
  std::array<std::atomic<uint64_t>, counter_table.size()> values_{};
};

}  // namespace sos
