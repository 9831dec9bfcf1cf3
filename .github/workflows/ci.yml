# The make targets of .ci/run, side by side. Tests of the real data skip here, since the data are not in the repository.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    name: ${{ matrix.targets }} (Python ${{ matrix.python }})
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        # Python 3.11 gets PyMC 5 and ArviZ 0. Python 3.12 gets PyMC 6 and ArviZ 1.
        python: ["3.11", "3.12"]
        targets: [test, test-slow, tutorials]
        include:
          - { python: "3.11", targets: lint docs }
          - { python: "3.11", targets: test-lowest }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: make ${{ matrix.targets }} PYTHON=python
