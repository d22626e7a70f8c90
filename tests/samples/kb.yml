name: sample
version: 1.10
on: { manual: true }
jobs:
  greet:
    runsOn: sandbox
    if: ${{ trigger.type == 'manual' }}
    steps:
      - name: no
        id: first
        uses: builtin:shell
        with:
          command: |
            echo café
            echo two ${{ trigger.type }} >/dev/null
