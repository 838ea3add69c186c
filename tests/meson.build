gtest = dependency('gtest', main: true)
rapidcheck = cpp.find_library('rapidcheck')

# The long runs have folders of their own, at -O1. Elsewhere it is the time to compile that counts.
quick_to_build = get_option('optimization') == '2' ? ['optimization=0'] : []

harness_library = static_library(
  'harness',
  files(
    'harness/ecscf_text.cpp',
    'harness/handset.cpp',
    'harness/router.cpp',
    'harness/sip_text.cpp',
    'harness/virtual_node.cpp',
  ),
  dependencies: [headers['tests'], services, overload],
  override_options: quick_to_build,
)
harness = declare_dependency(link_with: harness_library, dependencies: [headers['tests'], services, overload])

simulation = static_library(
  'simulation',
  files(
    'simulation/caller.cpp',
    'simulation/checks/branches.cpp',
    'simulation/checks/choice.cpp',
    'simulation/checks/completion.cpp',
    'simulation/checks/ending.cpp',
    'simulation/checks/records.cpp',
    'simulation/member.cpp',
    'simulation/node.cpp',
    'simulation/passage.cpp',
    'simulation/pcrf.cpp',
    'simulation/scenario.cpp',
    'simulation/simulation.cpp',
    'simulation/tally.cpp',
  ),
  dependencies: harness,
  override_options: quick_to_build,
)
executable('simulate', 'simulation/main.cpp', link_with: simulation, dependencies: harness, build_by_default: false)

fuzz_targets = static_library(
  'fuzz-targets',
  files(
    'fuzz/bodies.cpp',
    'fuzz/configs.cpp',
    'fuzz/control_protocol.cpp',
    'fuzz/dns_answers.cpp',
    'fuzz/imports.cpp',
    'fuzz/packets.cpp',
    'fuzz/pending_calls.cpp',
    'fuzz/policy_messages.cpp',
    'fuzz/protected_phone.cpp',
    'fuzz/record_files.cpp',
    'fuzz/sip_messages.cpp',
    'fuzz/state_file.cpp',
    'fuzz/streams.cpp',
    'fuzz/whole_engine.cpp',
  ),
  dependencies: [harness, control],
  override_options: quick_to_build,
)
if cpp.get_id() == 'clang' and 'address' in get_option('b_sanitize').split(',')
  executable(
    'fuzzer',
    'fuzz/main.cpp',
    link_with: fuzz_targets,
    dependencies: [harness, control],
    link_args: ['-fsanitize=fuzzer', '-latomic'],
  )
endif

# Unoptimised, since they spend their time in the libraries, and compile in a third of the time.
unit_tests = executable(
  'unit-tests',
  files(
    'dataplane/engine/pcscf/agreement_test.cpp',
    'dataplane/engine/routing/area_test.cpp',
    'dataplane/engine/bad_input_test.cpp',
    'dataplane/engine/after_crash_test.cpp',
    'dataplane/engine/failover/ibcf_health_test.cpp',
    'dataplane/engine/failover/via_ibcf_test.cpp',
    'dataplane/engine/failover/via_scscf_test.cpp',
    'dataplane/engine/ecscf/dialog_test.cpp',
    'dataplane/engine/ecscf/lookup_test.cpp',
    'dataplane/engine/ecscf/routing_test.cpp',
    'dataplane/packets/esp_test.cpp',
    'dataplane/engine/failover/failover_test.cpp',
    'dataplane/engine/failover/race_table_test.cpp',
    'dataplane/engine/failover/race_test.cpp',
    'dataplane/engine/failover/answer_test.cpp',
    'dataplane/engine/failover/early_dialog_test.cpp',
    'dataplane/engine/failover/push_test.cpp',
    'dataplane/engine/failover/blame_test.cpp',
    'dataplane/engine/failover/resume_test.cpp',
    'dataplane/engine/pcscf/calls_test.cpp',
    'dataplane/engine/pcscf/new_address_test.cpp',
    'dataplane/engine/pcscf/trust_test.cpp',
    'dataplane/engine/pcscf/reg_event_test.cpp',
    'dataplane/engine/ecscf/notifier_test.cpp',
    'dataplane/engine/dialog_routes_test.cpp',
    'dataplane/engine/repair_test.cpp',
    'dataplane/engine/anycast_test.cpp',
    'dataplane/engine/proxy/forwarding_test.cpp',
    'dataplane/services/journal_test.cpp',
    'dataplane/packets/packet_test.cpp',
    'dataplane/packets/rss_test.cpp',
    'dataplane/engine/pcscf/steering_test.cpp',
    'dataplane/workers/overload_test.cpp',
    'dataplane/services/streams_test.cpp',
    'dataplane/services/messages_test.cpp',
    'dataplane/engine/pcscf/recognition_test.cpp',
    'dataplane/engine/pcscf/redirect_test.cpp',
    'dataplane/engine/pcscf/registration_test.cpp',
    'dataplane/engine/routing/routing_test.cpp',
    'simulation/simulation_test.cpp',
    'dataplane/base/tables_test.cpp',
    'dataplane/engine/proxy/transaction_test.cpp',
    'dataplane/engine/proxy/transport_test.cpp',
    'fuzz/replay_test.cpp',
    'control/changes_test.cpp',
    'control/queries_test.cpp',
    'control/rollout_test.cpp',
    'control/monitoring_test.cpp',
    'parsers/list_file_test.cpp',
    'parsers/area_file_test.cpp',
    'parsers/cell_table_test.cpp',
    'parsers/location_test.cpp',
    'parsers/routing_file_test.cpp',
    'parsers/config_test.cpp',
    'parsers/sip_message_test.cpp',
    'parsers/sip_properties_test.cpp',
    'parsers/writers_test.cpp',
    'dataplane/services/records_test.cpp',
    'dataplane/services/policy_messages_test.cpp',
    'dataplane/engine/pcscf/policy_test.cpp',
    'dataplane/engine/pcscf/policy_media_test.cpp',
    'dataplane/engine/pcscf/policy_servers_test.cpp',
    'dataplane/engine/pcscf/ended_call_test.cpp',
    'dataplane/packets/next_hops_test.cpp',
    'dataplane/services/dns_test.cpp',
  ),
  link_with: [simulation, fuzz_targets],
  dependencies: [harness, control, gtest, rapidcheck],
  override_options: ['optimization=0'],
)
test('unit', unit_tests, workdir: meson.project_source_root(), timeout: 300)

allocation_test = executable('allocation-test', 'dataplane/engine/allocation_test.cpp', dependencies: [headers['tests'], call_script, gtest])
test('allocation', allocation_test, workdir: meson.project_source_root())

shared_library('reset-event', 'e2e/reset_event.cpp', dependencies: dpdk, override_options: ['b_sanitize=none'])
shared_library('worker-watch', 'e2e/worker_watch.cpp', override_options: ['b_sanitize=none'])

# ThreadSanitizer sees only the code that is compiled for it, and cannot be joined with the other sanitizers.
if get_option('b_sanitize') == 'none'
  threads_test = executable(
    'threads-test',
    files(
      '../dataplane/engine/routing/health.cpp',
      '../dataplane/engine/routing/listeners.cpp',
      '../dataplane/engine/routing/lists.cpp',
      '../dataplane/engine/routing/matcher.cpp',
      '../dataplane/engine/routing/names.cpp',
      '../dataplane/engine/failover/selection.cpp',
      '../dataplane/engine/routing/snapshot.cpp',
      '../dataplane/workers/rcu.cpp',
      'dataplane/workers/threads_test.cpp',
    ),
    cpp_args: ['-fsanitize=thread', '-Wno-tsan'], # DPDK's RCU has a fence, which it ignores
    link_args: '-fsanitize=thread',
    link_with: areas_library,
    dependencies: [headers['tests'], headers['engine'], headers['services'], headers['workers'], headers['system'], base, hyperscan, dpdk, gtest],
    override_options: ['optimization=0'],
  )
  test('threads', threads_test)
endif
