# A GitHub Actions workflow. Copy it to .github/workflows/bench.yml, and name your own controller.
# It expects your copy of vent-hil in the folder vent-hil, such as a submodule.
name: bench
on: [push, pull_request]
jobs:
  check:
    runs-on: ubuntu-latest
    env:
      NUMBA_CACHE_DIR: ${{ github.workspace }}/.numba
      # Runners differ in their processors, and code that was compiled for one is not used on another.
      NUMBA_CPU_NAME: generic
    steps:
      - uses: actions/checkout@v6
        with: { submodules: true }
      - uses: actions/setup-python@v6
        with: { python-version: "3.11", cache: pip, cache-dependency-path: vent-hil/pyproject.toml }
      - run: pip install ./vent-hil && pip freeze > packages.txt
      - name: Keep the compiled models between runs
        uses: actions/cache@v5
        with:
          path: .numba
          key: numba-${{ runner.os }}-${{ runner.arch }}-${{ hashFiles('packages.txt', 'vent-hil/**/*.py') }}
      - run: make
      - run: hil check ventilator --rig direct --controller ./ventilator.so --junit ventilator.xml --out reports
      - uses: actions/upload-artifact@v7
        if: always()
        with: { name: reports, path: reports }
