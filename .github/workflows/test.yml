# The wheel, as a user installs it, on each system. `.ci/run` is the full check, on Debian.
name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  wheel:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: pipx run build
      - uses: actions/upload-artifact@v4
        with:
          name: wheel
          path: dist/*.whl

  quick-tests:
    needs: wheel
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    env:
      QT_QPA_PLATFORM: offscreen
    steps:
      # The manifest at the top is a link, and the stored files must keep their line endings.
      - run: git config --global core.symlinks true && git config --global core.autocrlf false
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v4
        with:
          name: wheel
          path: dist
      - name: Install the libraries that Qt loads
        if: runner.os == 'Linux'
        run: |
          sudo apt-get update -qq
          sudo apt-get install -y -qq libegl1 libgl1 libdbus-1-3 libfontconfig1 libxkbcommon0
      - name: Install the wheel
        run: python -m pip install --prefer-binary "$(echo dist/*.whl)[test]"
      - name: Check the kernels on this processor
        run: python -m tests.warp.agreement
      # The real files and the peer programs are not here, so without CI their tests skip.
      - name: Run the quick tests
        run: CI= python -m pytest --numprocesses auto -m "not slow and not gui"

  viewer-on-pyside:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      # The real files are not here, so without CI their tests skip.
      - run: CI= scripts/pyside
