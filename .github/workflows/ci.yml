# None of these three jobs has ever run: this file has only been checked with actionlint.
# The script .ci/run does run on Linux, but the project is untested on Windows, on macOS and on a
# real GPU, so expect the first runs there to find faults.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:
    inputs:
      gpu:
        description: Also run on the self-hosted GPU runner
        type: boolean
        default: false

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: actions/setup-node@v4
        with:
          node-version: "22"
      - run: .ci/run

  windows-and-macos:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      OMP_NUM_THREADS: "1"
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install
        id: install
        run: python -m pip install ".[dev]" -c .ci/constraints.txt
      - name: Run the tests
        run: pytest -n 2
      - name: Run the conformance suite, even if a test failed
        if: ${{ !cancelled() && steps.install.outcome == 'success' }}
        run: fbfgs-conformance

  # This job needs a self-hosted runner with an NVIDIA card and the label `gpu`. Start it by hand,
  # or set the repository variable GPU_RUNNER to `true` to run it on every change.
  # It never runs for a pull request from a fork. Such a pull request could edit this condition,
  # so also make the repository require approval before it runs the workflows of forks.
  gpu:
    if: >-
      (inputs.gpu || vars.GPU_RUNNER == 'true') &&
      (github.event_name != 'pull_request' ||
      github.event.pull_request.head.repo.full_name == github.repository)
    runs-on: [self-hosted, linux, gpu]
    timeout-minutes: 180
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: python -m pip install nox -c .ci/constraints.txt
      - run: nox -s gpu
      - name: Keep the reports
        if: ${{ !cancelled() }}
        uses: actions/upload-artifact@v4
        with:
          name: gpu-reports
          path: reports/
