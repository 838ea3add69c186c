pcscf_needs = [headers['pcscf'], role]
pcscf_library = static_library(
  'pcscf',
  files(
    'agreements.cpp',
    'call_tracker.cpp',
    'calls.cpp',
    'identity.cpp',
    'in_dialog.cpp',
    'legs.cpp',
    'originating.cpp',
    'own_headers.cpp',
    'pcscf.cpp',
    'phone_follower.cpp',
    'recognition.cpp',
    'redirector.cpp',
    'reg_events.cpp',
    'register_watcher.cpp',
    'registrations.cpp',
    'steering.cpp',
    'terminating.cpp',
    'trust.cpp',
  ),
  dependencies: [pcscf_needs, sodium],
)
pcscf = declare_dependency(link_with: pcscf_library, dependencies: pcscf_needs)
