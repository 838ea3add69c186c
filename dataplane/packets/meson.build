packets_needs = [headers['packets'], engine]
packets_library = static_library(
  'packets',
  files(
    'bucket_programs.cpp',
    'checksum.cpp',
    'esp.cpp',
    'esp_processor.cpp',
    'frame_writer.cpp',
    'kernel_rate_limiter.cpp',
    'next_hops.cpp',
    'packet.cpp',
    'reassembler.cpp',
    'rss.cpp',
  ),
  dependencies: [packets_needs, sodium],
)
packets = declare_dependency(link_with: packets_library, dependencies: packets_needs)
