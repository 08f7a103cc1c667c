name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  lint:
    runs-on: ubuntu-24.04
    container: debian:12 # for its clang-tidy, as findings differ between releases
    steps:
      - uses: actions/checkout@v4
      - run: scripts/lint

  test:
    name: PostgreSQL ${{ matrix.postgres }}
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        postgres: [15, 16, 17, 18]
    env:
      FLASH_WORK_DIR: /var/tmp/flash_am
      WERROR: 1
    steps:
      - uses: actions/checkout@v4
      - uses: mamba-org/setup-micromamba@v2
      - run: scripts/test --pg ${{ matrix.postgres }}
      - if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: logs-${{ matrix.postgres }}
          path: |
            /var/tmp/flash_am/pg*/logs
            /var/tmp/flash_am/pg*/output/*/regression.diffs
            /var/tmp/flash_am/pg*/output/tmp_check/log

  arm:
    name: PostgreSQL on ARM Linux
    runs-on: ubuntu-24.04-arm
    timeout-minutes: 40
    env:
      WERROR: 1
    steps:
      - uses: actions/checkout@v4
      - run: scripts/test unit regress isolation tap packaging

  macos:
    name: PostgreSQL ${{ matrix.postgres }} on macOS
    runs-on: macos-15
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        postgres: [15, 18]
    env:
      FORMULA: postgresql@${{ matrix.postgres }}
      LC_ALL: C
    steps:
      - uses: actions/checkout@v4
      - run: brew install "$FORMULA" openblas && echo "$(brew --prefix "$FORMULA")/bin" >>"$GITHUB_PATH"
      - run: make -j3 && make install
      - run: initdb -D "$RUNNER_TEMP/data" -E UTF8 && pg_ctl start -D "$RUNNER_TEMP/data" -l "$RUNNER_TEMP/log"
      - run: psql -X -v extension=flash_am -f test/packaging/smoke.sql postgres
      - run: make installcheck TAP_TESTS=

  macos-from-linux:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v4
      - run: scripts/test macos

  images:
    name: Images for PostgreSQL ${{ matrix.postgres }}
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        postgres: [15, 16, 17, 18]
    env:
      PG_MAJOR: ${{ matrix.postgres }}
    steps:
      - uses: actions/checkout@v4
      - run: |
          for target in postgres pgvector extension; do
            docker build --build-arg PG_MAJOR --target "$target" --tag "flash-$target" .
          done
      - run: |
          for pair in postgres:flash_am pgvector:flash_am_pgvector; do
            server=$(docker run --detach --env POSTGRES_HOST_AUTH_METHOD=trust "flash-${pair%:*}")
            until docker exec "$server" pg_isready --host localhost; do sleep 1; done
            docker exec -i "$server" psql -U postgres -v "extension=${pair#*:}" <test/packaging/smoke.sql
          done
