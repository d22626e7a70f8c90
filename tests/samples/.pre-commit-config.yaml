exclude: ^vendor/
repos:
  - repo: local
    hooks:
      - id: greet
        name: no
        language: system
        files: (?x)^(a|b)\.txt$
        entry: |
          sh -c 'echo café
          echo two >/dev/null'
  - repo: https://github.com/pre-commit/pre-commit-hooks
    rev: 1.10
    hooks: [{ id: trailing-whitespace, args: [--markdown-linebreak-ext=md] }]
