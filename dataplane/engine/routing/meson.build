# Apart, since Boost.Geometry is slow to compile and little that it includes ever changes.
areas_library = static_library(
  'areas',
  files('area_checks.cpp', 'area_index.cpp', 'area_routes.cpp', 'polygon_index.cpp'),
  dependencies: [headers['routing'], base, dependency('boost')],
)

routing_needs = [headers['routing'], base]
routing_library = static_library(
  'routing',
  files(
    'area_cache.cpp',
    'health.cpp',
    'listeners.cpp',
    'lists.cpp',
    'matcher.cpp',
    'names.cpp',
    'snapshot.cpp',
  ),
  dependencies: [routing_needs, hyperscan],
)
routing = declare_dependency(link_with: [routing_library, areas_library], dependencies: routing_needs)
