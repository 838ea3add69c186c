# Each folder may use only those above it in this list.
subdir('routing')
subdir('output')
subdir('proxy')
subdir('failover')
subdir('ipsec')
subdir('role')
subdir('pcscf')
subdir('ecscf')

engine_needs = [headers['engine'], pcscf, ecscf]
engine_library = static_library(
  'engine',
  files(
    'dispatcher.cpp',
    'engine.cpp',
    'repair.cpp', 'triage.cpp',
    'validation.cpp',
  ),
  dependencies: engine_needs,
)
engine = declare_dependency(link_with: engine_library, dependencies: engine_needs)
