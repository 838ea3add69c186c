call_script = declare_dependency(
  link_with: static_library('call-script', 'call_script.cpp', 'country.cpp', dependencies: [headers['bench'], packets, system]),
  dependencies: [headers['bench'], packets, system],
)

executable(
  'stages',
  files('decisions.cpp', 'peer_libre.cpp', 'peer_osip.cpp', 'peer_sofia.cpp', 'scale.cpp', 'stages.cpp'),
  dependencies: [
    call_script,
    dependency('benchmark'),
    dependency('libosip2', include_type: 'system'),
    dependency('sofia-sip-ua', include_type: 'system'),
    cpp.find_library('re'),
  ],
)

actors = static_library('actors', 'load/actors.cpp', dependencies: [headers['bench'], parsers])
executable(
  'udp-load',
  files('load/subscribers.cpp', 'load/udp_load.cpp', 'load/wire.cpp'),
  link_with: actors,
  dependencies: [headers['bench'], crypto_device, dpdk, dependency('CLI11')],
)
executable('tcp-load', 'load/tcp_load.cpp', link_with: actors, dependencies: [headers['bench'], system])

# The real dataplane, but for replay/ports.cpp in front of DPDK's function that starts a port.
executable(
  'replaying-dataplane',
  files('../dataplane/main.cpp', 'replay/ports.cpp', 'replay/recording.cpp'),
  link_with: actors,
  dependencies: [headers['bench'], node],
)
