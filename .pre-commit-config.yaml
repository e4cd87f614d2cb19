# The hooks use the tools of the active environment (pip install -e ".[lint]"), so they agree with .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy -p qctrl_cli
        language: system
        files: ^qctrl_cli/
        pass_filenames: false
