ipsec_needs = [headers['ipsec'], proxy]
ipsec_library = static_library(
  'ipsec',
  files(
    'association.cpp',
    'associations.cpp',
    'keying.cpp',
  ),
  dependencies: [ipsec_needs, sodium],
)
ipsec = declare_dependency(link_with: ipsec_library, dependencies: ipsec_needs)
