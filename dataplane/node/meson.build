node_needs = [headers['node'], workers]
node_library = static_library(
  'node',
  files(
    'commands.cpp',
    'device_faults.cpp',
    'housekeeping.cpp',
    'readiness.cpp',
    'routing_store.cpp',
    'status.cpp',
    'tcp_shortcuts.cpp',
    'token_key.cpp',
  ),
  dependencies: [node_needs, sodium],
)
node = declare_dependency(link_with: node_library, dependencies: node_needs)
