base_needs = [headers['base'], parsers]
base_library = static_library(
  'base',
  files(
    'tables/text_arena.cpp',
  ),
  dependencies: base_needs,
)
base = declare_dependency(link_with: base_library, dependencies: base_needs)
