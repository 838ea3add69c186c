control_library = static_library(
  'control',
  files(
    'cli/command.cpp',
    'cli/config_commands.cpp',
    'cli/explain_commands.cpp',
    'cli/list_commands.cpp',
    'cli/output.cpp',
    'cli/rehearsal.cpp',
    'cli/status_commands.cpp',
    'daemon/controller.cpp',
    'daemon/list_edits.cpp',
    'daemon/store.cpp',
  ),
  dependencies: [engine, system, sqlite],
)
control = declare_dependency(link_with: control_library, dependencies: [engine, system])
control_main = files('daemon/main.cpp')
sosctl_main = files('cli/main.cpp')
