role_needs = [headers['role'], failover, ipsec]
role_library = static_library(
  'role',
  files(
    'dialog_routes.cpp',
    'pool_targets.cpp',
    'recognition.cpp',
    'role.cpp',
  ),
  dependencies: role_needs,
)
role = declare_dependency(link_with: role_library, dependencies: role_needs)
