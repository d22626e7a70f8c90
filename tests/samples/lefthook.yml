pre-commit:
  jobs:
    - name: greet
      glob: "*.{txt,md}"
      skip: [merge, { ref: release/* }]
      env: &shared { A: on, B: 1.10 }
      run: |
        echo café
        echo two {staged_files} >/dev/null
    - group: { piped: true, jobs: [{ name: no, run: true, env: *shared }] }
