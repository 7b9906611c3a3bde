# The checks of `make lint`, from the same environment, so that the two never disagree.
# Set up with `make hooks`.
exclude: ^tests/(released/[0-9a-f]{7}|storage/format_1)/
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^optran_xr/.*\.pyi?$
        pass_filenames: false
      - id: imports
        name: imports point one way
        entry: .venv/bin/lint-imports
        language: system
        files: ^(optran_xr/.*\.py|pyproject\.toml)$
        pass_filenames: false
