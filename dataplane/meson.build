# One library for each folder. Each may use only those above it in this list.
subdir('base')
subdir('engine')
subdir('packets')
subdir('services')
subdir('workers')
subdir('node')
