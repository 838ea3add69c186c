failover_needs = [headers['failover'], proxy]
failover_library = static_library(
  'failover',
  files(
    'blame.cpp',
    'checkpoints.cpp',
    'client_side.cpp',
    'deadlines.cpp',
    'early_dialogs.cpp',
    'outcome_of.cpp',
    'pending_store.cpp',
    'prober.cpp',
    'race.cpp',
    'request_writer.cpp',
    'selection.cpp',
    'server_side.cpp',
    'stateful_proxy.cpp',
    'stateless_proxy.cpp',
    'succession.cpp',
    'transaction_table.cpp',
  ),
  dependencies: failover_needs,
)
failover = declare_dependency(link_with: failover_library, dependencies: failover_needs)
