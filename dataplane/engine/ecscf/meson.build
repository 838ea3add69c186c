ecscf_needs = [headers['ecscf'], role]
ecscf_library = static_library(
  'ecscf',
  files(
    'dialog_requests.cpp',
    'dialogs.cpp',
    'ecscf.cpp',
    'headers.cpp',
    'initial_requests.cpp',
    'interventions.cpp',
    'location_report.cpp',
    'locator.cpp',
    'lookup_targets.cpp',
    'notifier.cpp',
    'referrals.cpp',
    'responses.cpp',
    'subscriptions.cpp',
  ),
  dependencies: ecscf_needs,
)
ecscf = declare_dependency(link_with: ecscf_library, dependencies: ecscf_needs)
