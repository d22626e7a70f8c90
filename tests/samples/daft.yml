tasks:
  check:
    jobs:
      - name: greet
        env: { A: on }
        run: |
          echo café
          echo two {branch} >/dev/null
      - { name: no, run: true, needs: [greet], skip: [{ ref: "release/*" }] }
