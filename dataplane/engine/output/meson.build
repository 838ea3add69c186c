output = declare_dependency(dependencies: [headers['output'], base])
