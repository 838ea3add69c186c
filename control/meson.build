quick_to_build = get_option('optimization') == '2' ? ['optimization=1'] : [] # it takes two thirds of the time

fleet_library = static_library(
  'fleet',
  files(
    'fleet/canary.cpp',
    'fleet/config_files.cpp',
    'fleet/etcd.cpp',
    'fleet/etcd_store.cpp',
    'fleet/operations.cpp',
    'fleet/overview.cpp',
    'fleet/reconciler.cpp',
    'fleet/records.cpp',
    'fleet/transitions.cpp',
  ),
  dependencies: [headers['control'], system, sodium, dependency('libzstd')],
  override_options: quick_to_build,
)
host_library = static_library(
  'host',
  files(
    'host/cards.cpp',
    'host/cpus.cpp',
    'host/doctor.cpp',
    'host/drivers.cpp',
    'host/host_files.cpp',
    'host/interfaces.cpp',
    'host/memory.cpp',
  ),
  dependencies: [headers['control'], system],
  override_options: quick_to_build,
)

survey_library = static_library(
  'survey',
  files('survey/area_survey.cpp', 'survey/thinning.cpp'),
  dependencies: [headers['control'], routing, dependency('geos')],
  override_options: quick_to_build,
)
importing_library = static_library(
  'importing',
  files(
    'importing/completeness.cpp',
    'importing/confined_program.cpp',
    'importing/datasets.cpp',
    'importing/gdal.cpp',
    'importing/kml.cpp',
    'importing/source.cpp',
    'importing/unpack.cpp',
    'importing/xml_tags.cpp',
  ),
  dependencies: [headers['control'], system, routing, dependency('libarchive')],
  override_options: quick_to_build,
)

control_library = static_library(
  'control',
  files(
    'capture/pcapng.cpp',
    'capture/pcapng_reader.cpp',
    'capture/reader.cpp',
    'capture/sngrep_text.cpp',
    'capture/tcp_stream.cpp',
    'changes/area_edits.cpp',
    'changes/cell_placement.cpp',
    'changes/coverage.cpp',
    'changes/diff.cpp',
    'changes/guards.cpp',
    'changes/layer_review.cpp',
    'changes/list_edits.cpp',
    'changes/pool_edits.cpp',
    'changes/route_edits.cpp',
    'changes/shared_cells.cpp',
    'daemon/alarms.cpp',
    'daemon/call_store.cpp',
    'daemon/commands.cpp',
    'daemon/config_pusher.cpp',
    'daemon/controller.cpp',
    'daemon/database.cpp',
    'daemon/fleet_versions.cpp',
    'daemon/local_versions.cpp',
    'daemon/metrics.cpp',
    'daemon/monitor.cpp',
    'daemon/node_commands.cpp',
    'daemon/version_store.cpp',
    'offline/explain.cpp',
    'offline/offline_engine.cpp',
    'offline/replay.cpp',
    'phone/sip_socket.cpp',
    'phone/test_call.cpp',
    'queries/calls.cpp',
    'queries/explain.cpp',
    'queries/ladder.cpp',
    'queries/options.cpp',
    'queries/request.cpp',
    'queries/state.cpp',
  ),
  dependencies: [headers['control'], packets, system, sqlite, dependency('libpcap'), dependency('openssl'), dependency('prometheus-cpp-pull')],
  link_with: [fleet_library, host_library],
  override_options: quick_to_build,
)

console_folder = get_option('prefix') / get_option('datadir') / 'sosrouter/console'
install_subdir('console/web', install_dir: console_folder, strip_directory: true, exclude_directories: ['types'])
run_command('ln', '-sfn', meson.current_source_dir() / 'console/web', meson.project_build_root() / 'console', check: true)
console_library = static_library(
  'console',
  files(
    'console/api.cpp',
    'console/console.cpp',
    'console/http_server.cpp',
    'console/map_layers.cpp',
    'console/pages.cpp',
    'console/running_config.cpp',
    'console/token.cpp',
  ),
  cpp_args: '-DSOSROUTER_CONSOLE_FOLDER="@0@"'.format(console_folder),
  dependencies: [headers['control'], packets, system, sodium, dependency('libmicrohttpd')],
  link_with: [control_library, survey_library],
  override_options: quick_to_build,
)
# Apart, so that the daemon does not load libarchive.
cli_library = static_library(
  'cli',
  files(
    'cli/area_commands.cpp',
    'cli/area_files.cpp',
    'cli/area_import_commands.cpp',
    'cli/arguments.cpp',
    'cli/call_commands.cpp',
    'cli/capture_commands.cpp',
    'cli/command.cpp',
    'cli/config_commands.cpp',
    'cli/editor.cpp',
    'cli/explain_commands.cpp',
    'cli/help.cpp',
    'cli/keyboard.cpp',
    'cli/ladder.cpp',
    'cli/list_commands.cpp',
    'cli/location_text.cpp',
    'cli/manual.cpp',
    'cli/node_commands.cpp',
    'cli/output.cpp',
    'cli/pool_commands.cpp',
    'cli/route_commands.cpp',
    'cli/status_commands.cpp',
    'cli/status_view.cpp',
    'cli/test_call_commands.cpp',
    'cli/wrapping.cpp',
  ),
  dependencies: [headers['control'], packets, system],
  link_with: [control_library, importing_library, survey_library],
  override_options: quick_to_build,
)
control_daemon = declare_dependency(link_with: [console_library, control_library], dependencies: [headers['control'], packets, system])
control = declare_dependency(link_with: cli_library, dependencies: control_daemon)
control_main = files('daemon/main.cpp')
sosctl_main = files('cli/main.cpp')
