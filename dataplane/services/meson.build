# The kernel's part of an AF_XDP port. Each is compiled to BPF, and its bytes become part of the dataplane.
clang = find_program('clang')
kernel_headers = '/usr/include' / run_command(clang, '-print-multiarch', check: true).stdout().strip()
embedded_programs = []
foreach name : ['tc', 'xdp']
  elf = custom_target(
    input: 'kernel/bpf' / name + '.c',
    output: name + '.bpf',
    depfile: name + '.bpf.d',
    command: [
      [clang, '-target', 'bpf', '-O2', '-g', '-Wall', '-Wextra', '-Werror', '-isystem', kernel_headers],
      ['-ffile-prefix-map=@BUILD_ROOT@=.', '-MD', '-MF', '@DEPFILE@', '-c', '@INPUT@', '-o', '@OUTPUT@'],
    ],
  )
  embedded_programs += custom_target(
    input: elf,
    output: name + '_bytes.inc',
    command: [find_program('xxd'), '-i', '-n', name + '_bytes', '@INPUT@', '@OUTPUT@'],
  )
endforeach

service_libraries = [
  sodium,
  libevent,
  curl,
  dependency('libbpf'),
  dependency('libcares'),
  dependency('libevent_openssl'),
  dependency('libmnl'),
  dependency('libnghttp2'),
  dependency('openssl'),
  cpp.find_library('resolv'),
]
services_needs = [headers['services'], packets, system]
services_library = static_library(
  'services',
  files(
    'dns/answer.cpp',
    'dns/client.cpp',
    'dns/location.cpp',
    'dns/names_file.cpp',
    'dns/resolver.cpp',
    'journal/change_rings.cpp',
    'journal/file.cpp',
    'journal/format.cpp',
    'journal/journal_thread.cpp',
    'kernel/bpf_object.cpp',
    'kernel/gateway_probe.cpp',
    'kernel/gateways.cpp',
    'kernel/interfaces.cpp',
    'kernel/kernel_path.cpp',
    'kernel/netlink.cpp',
    'kernel/tcp_shortcut.cpp',
    'kernel/xdp_program.cpp',
    'lost/client.cpp',
    'lost/mapping_cache.cpp',
    'policy/diameter_peer.cpp',
    'policy/exchange.cpp',
    'policy/media.cpp',
    'policy/n5_client.cpp',
    'policy/n5_messages.cpp',
    'policy/n5_server.cpp',
    'policy/policy_thread.cpp',
    'policy/rx_client.cpp',
    'policy/rx_messages.cpp',
    'records/call_log.cpp',
    'records/call_record.cpp',
    'records/member_tallies.cpp',
    'records/packed_outcome.cpp',
    'records/recorder.cpp',
    'records/report_channels.cpp',
    'records/ring_file.cpp',
    'records/session_record.cpp',
    'records/trace.cpp',
    'stored_ring.cpp',
    'streams/connection.cpp',
    'streams/connection_manager.cpp',
    'streams/emergency_use.cpp',
    'streams/stream_thread.cpp',
    'streams/tls_contexts.cpp',
    'streams/worker_feed.cpp',
  ),
  embedded_programs,
  dependencies: [services_needs, service_libraries],
)
services = declare_dependency(link_with: services_library, dependencies: services_needs)
