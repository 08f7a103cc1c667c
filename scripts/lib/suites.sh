# shellcheck shell=bash
# The suites of scripts/test. Each run_SUITE takes the names of the tests to run, and may run beside
# any other. They work in the staged copy of the checkout, with the staged server first on PATH, and
# leave their logs in $LOGS and whatever the server's user writes in $OUTPUT.

# A guard against hangs, far above any test's running time.
TEST_TIMEOUT=20m

# explain_failure LOG: print the failed assertions with the lines around them, and the log's end.
explain_failure() {
	grep -av '^ok ' "$1" | grep -a -m 10 -B 2 -A 5 '^not ok'
	grep -av '^ok ' "$1" | tail -n "$(grep -aq '^not ok' "$1" && echo 5 || echo 60)"
}

# record NAME STATUS PASSED FAILED SKIPPED: count a finished test program, and show why it failed.
# One that exits badly has failed even if all its assertions held.
record() {
	local name=$1 status=$2 passed=$3 failed=$4 skipped=$5 verdict=ok
	((status == 0 || failed > 0)) || failed=1
	((passed + failed + skipped > 0)) || failed=1
	((passed > 0)) || verdict=skip
	((failed == 0)) || verdict=FAIL
	echo "$passed $failed $skipped $name" >>"$LOGS/counts"
	printf '%-4s  %-32s %4d passed, %d failed, %d skipped  %4d s\n' \
		"$verdict" "$name" "$passed" "$failed" "$skipped" "$((SECONDS - STARTED))"
	if ((failed > 0)); then
		explain_failure "$LOGS/$name.log" | cut -c1-300 | sed 's/^/      /' || true
	fi
	sed -n -e 's/^\(ok \|1\.\.0 \).*# *skip */      skipped: /Ip' \
		-e 's/^SKIPPED [^ ]* [^ ]*: /      skipped: /p' "$LOGS/$name.log" | sort -u
}

# run_counting NAME COMMAND...: run a command that prints TAP, or PostgreSQL 15's pg_regress.
run_counting() {
	local name=$1 status=0 counts STARTED=$SECONDS
	shift
	"$@" >"$LOGS/$name.log" 2>&1 </dev/null || status=$?
	read -ra counts < <(awk '
		/^(ok|1\.\.0) .*# *(SKIP|skip)/ { skipped++; next }
		/^ok( |$)/ || /^test .* \.\.\. ok / { passed++ }
		/^not ok( |$)/ || /^test .* \.\.\. FAILED/ { failed++ }
		END { print passed + 0, failed + 0, skipped + 0 }' "$LOGS/$name.log")
	record "$name" "$status" "${counts[@]}"
}

# Print the names of a suite's tests. A suite that runs as a whole has one, named after itself.
list_tests() {
	local files=()
	case $1 in
	unit | fuzz | packaging | frameworks | images | macos) files=("$1") ;;
	regress) files=(test/sql/*.sql) ;;
	isolation) files=(test/specs/*.spec) ;;
	tap) files=(test/t/*.pl) ;;
	python) files=(test/python/test_*.py) ;;
	slow) files=(test/slow/*.pl) ;;
	esac
	files=("${files[@]##*/}")
	((${#files[@]} == 0)) || printf '%s\n' "${files[@]%.*}"
}

run_unit() {
	[[ $(uname -m) != x86_64 ]] || need_packages gcc-aarch64-linux-gnu libc6-dev-arm64-cross qemu-user
	run_counting unit timeout "$TEST_TIMEOUT" make -s -j2 -O -C test/unit check
}

run_fuzz() {
	need_packages clang
	compgen -G "$(clang -print-runtime-dir)/libclang_rt.fuzzer*" >/dev/null ||
		need_packages libclang-rt-dev
	run_counting fuzz timeout "$TEST_TIMEOUT" make -s -j2 -O -C test/fuzz check
}

# run_driver SUITE PROGRAM TEST...: run pg_regress or its isolation twin, and show any differences.
run_driver() {
	local suite=$1 program=$2 status=0
	shift 2
	as_server_user timeout "$TEST_TIMEOUT" "$PGXS_TESTS/$program" --bindir="$BINDIR" --inputdir=test \
		--outputdir="$OUTPUT/$suite" --dbname="$suite" --load-extension=flash_am "$@" || status=$?
	[[ ! -s $OUTPUT/$suite/regression.diffs ]] || head -n 40 "$OUTPUT/$suite/regression.diffs"
	return "$status"
}

run_regress() {
	start_cluster "$BINDIR"
	run_counting regress run_driver regress regress/pg_regress "$@"
	stop_cluster "$LOGS/regress-server.log"
}

run_isolation() {
	start_cluster "$BINDIR"
	run_counting isolation run_driver isolation isolation/pg_isolation_regress "$@"
	stop_cluster "$LOGS/isolation-server.log"
}

# Print the directory of PostgreSQL's Perl test modules. A server built without them, as
# conda-forge's are, is driven by the modules of the distribution's.
perl_modules() {
	local dir
	for dir in "$PGXS_TESTS/perl" /usr/lib/postgresql/*/lib/pgxs/src/test/perl; do
		if [[ -e $dir/PostgreSQL/Test/Cluster.pm ]]; then
			printf '%s\n' "$dir"
			return
		fi
	done
	return 1
}

# run_perl DIRECTORY NAME
run_perl() {
	local modules
	need_packages libipc-run-perl xz-utils
	[[ $(uname -m) != x86_64 ]] || need_packages qemu-user
	modules=$(perl_modules) || die "no PostgreSQL here has the Perl test modules"
	# PostgreSQL 15's modules read TESTDIR, later ones the other two.
	run_counting "$2" as_server_user env TESTDIR="$OUTPUT" TESTDATADIR="$OUTPUT/tmp_check" \
		TESTLOGDIR="$OUTPUT/tmp_check/log" PG_TEST_PORT_DIR="$OUTPUT/ports" \
		PG_REGRESS="$PGXS_TESTS/regress/pg_regress" \
		PATH="$PWD/scripts/lib/bin:$PATH" FLASH_TEMPLATES="$OUTPUT/templates" \
		timeout "$TEST_TIMEOUT" perl -I "$modules" -I test/perl "$1/$2.pl"
}

run_tap() {
	run_perl test/t "$1"
}

run_slow() {
	run_perl test/slow "$1"
}

# run_pytest SUITE VENV PATH...: the tests find a running server through libpq's variables, and its
# programs through PG_CONFIG.
run_pytest() {
	local suite=$1 venv=$2 outcome status=0 counts=() STARTED=$SECONDS
	start_cluster "$BINDIR"
	as_server_user env PG_CONFIG="$BINDIR/pg_config" timeout "$TEST_TIMEOUT" "$venv/bin/python" -B \
		-m pytest -q -rs -p no:cacheprovider --basetemp="$OUTPUT/$suite" "${@:3}" \
		>"$LOGS/$suite.log" 2>&1 || status=$?
	stop_cluster "$LOGS/$suite-server.log"
	for outcome in passed 'failed|error' skipped; do
		counts+=("$(tail -n 1 "$LOGS/$suite.log" |
			awk -v RS=, -v outcome="$outcome" '$2 ~ "^(" outcome ")" { n += $1 } END { print n + 0 }')")
	done
	# pytest exits with 5 when whole modules were skipped and nothing was left to run.
	((status != 5 || counts[2] == 0)) || status=0
	record "$suite" "$status" "${counts[@]}"
}

run_python() {
	local venv files=("${@/#/test/python/}")
	venv=$(need_venv test pytest -r test/python/requirements.txt)
	run_pytest python "$venv" "${files[@]/%/.py}"
}

# Haystack would otherwise report its use to its makers.
run_frameworks() {
	local venv
	venv=$(need_venv frameworks pytest -r test/python/frameworks/requirements.txt)
	HAYSTACK_TELEMETRY_ENABLED=False run_pytest frameworks "$venv" test/python/frameworks
}

run_images() {
	need_packages buildah debootstrap
	run_counting images timeout "$TEST_TIMEOUT" test/packaging/images
}

run_macos() {
	local venv
	venv=$(need_venv zig ziglang==0.17.1)
	run_counting macos timeout "$TEST_TIMEOUT" test/packaging/macos "$venv/bin/python"
}

run_packaging() {
	need_packages git
	run_counting packaging timeout "$TEST_TIMEOUT" test/packaging/run
}
