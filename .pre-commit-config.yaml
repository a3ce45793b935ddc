# The checks of .ci/run, by the tools of the active environment. See docs/contributing.md.
minimum_pre_commit_version: "3.2.0"
default_install_hook_types: [pre-commit, pre-push]
default_stages: [pre-commit]

repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --force-exclude
        language: system
        types_or: [python, pyi]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
        require_serial: true
      - id: cython-lint
        name: cython-lint
        entry: cython-lint
        language: system
        files: ^_ext/.*\.(pyx|pxd|pxi)$
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(mfmodel/.*\.pyi?|pyproject\.toml)$
        pass_filenames: false
      - id: tests
        name: tests
        entry: pytest -n 2
        language: system
        stages: [pre-push]
        always_run: true
        pass_filenames: false
      - id: site
        name: site
        entry: sphinx-build -q -E -W docs build/site
        language: system
        stages: [pre-push]
        always_run: true
        pass_filenames: false
