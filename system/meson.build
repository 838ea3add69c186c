system_library = static_library(
  'system',
  files(
    'daemon.cpp',
    'event_loop.cpp',
    'files.cpp',
    'http.cpp',
    'http_transfers.cpp',
    'log.cpp',
    'mapped_file.cpp',
    'part_folder.cpp',
    'record_batch.cpp',
    'rpc.cpp',
    'service_manager.cpp',
  ),
  dependencies: [headers['system'], parsers, spdlog, libevent, threads, curl, dependency('libsystemd')],
)
system = declare_dependency(link_with: system_library, dependencies: [headers['system'], parsers, threads])
