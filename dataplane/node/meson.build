node_needs = [headers['node'], workers]
node_library = static_library(
  'node',
  files(
    'commands.cpp',
    'housekeeping.cpp',
    'presence.cpp',
    'recorder.cpp',
    'routing_store.cpp',
    'state_keeper.cpp',
    'status.cpp',
    'token_key.cpp',
  ),
  dependencies: [node_needs, sodium],
)
node = declare_dependency(link_with: node_library, dependencies: node_needs)
