service_libraries = [
  sodium,
  libevent,
  curl,
  dependency('libcares'),
  dependency('libevent_openssl'),
  dependency('libmnl'),
  dependency('openssl'),
  cpp.find_library('resolv'),
]
services_needs = [headers['services'], packets, system]
services_library = static_library(
  'services',
  files(
    'dns/lookup.cpp',
    'dns/resolver.cpp',
    'journal/file.cpp',
    'journal/format.cpp',
    'journal/journal_thread.cpp',
    'kernel/interfaces.cpp',
    'kernel/kernel_path.cpp',
    'kernel/netlink.cpp',
    'lost/client.cpp',
    'lost/mapping_cache.cpp',
    'records/call_log.cpp',
    'records/call_record.cpp',
    'records/locations.cpp',
    'records/packed_outcome.cpp',
    'records/recorder.cpp',
    'records/trace.cpp',
    'streams/connection.cpp',
    'streams/connection_manager.cpp',
    'streams/stream_thread.cpp',
    'streams/tls_contexts.cpp',
  ),
  dependencies: [services_needs, service_libraries],
)
services = declare_dependency(link_with: services_library, dependencies: services_needs)
