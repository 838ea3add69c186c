project(
  'sosrouter',
  'cpp',
  version: '0.2.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: [
    'cpp_std=c++20',
    'optimization=2',
    'debug=false',
    'warning_level=2',
    'werror=true',
    'unity=on', # a whole build takes half the time; -Dunity=off makes a small change quicker
    'unity_size=12',
    'b_pie=true',
    'b_staticpic=false',
  ],
)

fs = import('fs')
cpp = meson.get_compiler('cpp')
add_project_arguments(
  '-Wshadow',
  '-Wconversion',
  '-Wnon-virtual-dtor',
  '-Wno-missing-field-initializers',
  '-DSOSROUTER_VERSION="@0@"'.format(meson.project_version()),
  language: 'cpp',
)
# GCC would join the two halves of a string_view into one vector load, which then waits for both stores.
add_project_arguments('-fno-tree-slp-vectorize', language: 'cpp')
# A prefetch for writing takes the cache line away from other cores. A CPU without this feature ignores it.
add_project_arguments('-mprfchw', language: 'cpp')
# GCC would clear and copy each struct of some hundred bytes with `rep`, which is slow to start. And each of a
# call's 200 short copies would take one more jump on its way to memcpy.
if cpp.get_id() == 'gcc' and get_option('optimization') != '0'
  add_project_arguments('-mstringop-strategy=libcall', '-fno-plt', language: 'cpp')
endif

# Each of these folders is one library. Its include path holds nothing but a link to itself, and it passes that
# path on to the libraries that depend on it. So an #include in the wrong direction does not compile.
headers = {}
foreach folder : [
  'parsers',
  'system',
  'dataplane/base',
  'dataplane/engine/routing',
  'dataplane/engine/output',
  'dataplane/engine/proxy',
  'dataplane/engine/failover',
  'dataplane/engine/role',
  'dataplane/engine/ipsec',
  'dataplane/engine/pcscf',
  'dataplane/engine/ecscf',
  'dataplane/engine',
  'dataplane/packets',
  'dataplane/services',
  'dataplane/workers',
  'dataplane/node',
  'control',
  'bench',
  'tests',
]
  include_path = 'include' / fs.name(folder)
  link = meson.project_build_root() / include_path / folder
  run_command('mkdir', '-p', fs.parent(link), check: true)
  run_command('ln', '-sfn', meson.project_source_root() / folder, link, check: true)
  headers += {fs.name(folder): declare_dependency(compile_args: '-I' + include_path)}
endforeach

fmt = dependency('fmt')
simdjson = dependency('simdjson')
hyperscan = dependency('libhs', include_type: 'system')
sodium = dependency('libsodium')
threads = dependency('threads')
spdlog = dependency('spdlog')
sqlite = dependency('sqlite3')
curl = dependency('libcurl')
libevent = dependency('libevent_core')
dpdk = dependency('libdpdk', include_type: 'system')

subdir('parsers')
subdir('system')
subdir('dataplane')
subdir('control')

# The three programs are declared here, so that they land at the top of the build folder.
executable(
  'sosrouter-dataplane',
  'dataplane/main.cpp',
  'dataplane/workers/packet_fanout.cpp',
  dependencies: node,
  link_args: '-Wl,--export-dynamic-symbol=setsockopt', # see packet_fanout.cpp
  install: true,
)
executable('sosrouter-control', control_main, dependencies: control_daemon, install: true)
sosctl = executable('sosctl', sosctl_main, dependencies: [control, dependency('CLI11')], install: true)

share = get_option('datadir')
foreach generated : [
  ['sosctl.1', ['man'], get_option('mandir') / 'man1'],
  ['sosctl.bash', ['completion'], share / 'bash-completion/completions'],
]
  custom_target(
    output: generated[0],
    command: [sosctl, generated[1]],
    capture: true,
    install: true,
    install_dir: generated[2],
  )
endforeach

subdir('deploy')
install_data('README.md', 'CONTRIBUTING.md', install_dir: share / 'doc/sosrouter')
install_subdir('docs', install_dir: share / 'doc/sosrouter')

if get_option('tests')
  subdir('bench')
  subdir('tests')
endif
