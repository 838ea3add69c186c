proxy_needs = [headers['proxy'], routing, output]
proxy_library = static_library(
  'proxy',
  files(
    'body_writer.cpp',
    'client_transaction.cpp',
    'incoming.cpp',
    'message_writer.cpp',
    'named_hop.cpp',
    'own_headers.cpp',
    'route_set.cpp',
    'sender.cpp',
    'stun.cpp',
    'tokens.cpp',
  ),
  dependencies: [proxy_needs, sodium],
)
proxy = declare_dependency(link_with: proxy_library, dependencies: proxy_needs)
