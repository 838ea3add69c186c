system_library = static_library(
  'system',
  files('daemon.cpp', 'event_loop.cpp', 'files.cpp', 'log.cpp', 'rpc.cpp'),
  dependencies: [parsers, spdlog, libevent, threads],
)
system = declare_dependency(link_with: system_library, dependencies: [parsers, threads])
