# shellcheck shell=bash
# What each of the HHZS techniques gives, at the level of the engine, with 16 KiB records.

# shellcheck disable=SC2034 # read by run
TARGETS=(bench_engine)
FAST_MIB=$(scaled 128 16)
# Tails and averages of background work need longer than throughput does.
LONG=--seconds=$(awk -v seconds="$DURATION" 'BEGIN { print 3 * seconds }')

# variant EXPERIMENT NAME VERB [FLAG...]
variant() {
  wanted "$1-$2" || return 0
  need_disks
  engine hotrapfs "$FAST_MIB" 16384 "${@:3}" | record experiment="$1" variant="$2"
}

# on_and_off EXPERIMENT TECHNIQUE VERB [FLAG...]
on_and_off() {
  variant "$1" on "${@:3}"
  variant "$1" off "${@:3}" --off="$2"
}

measure() {
  local cold=(mix --skew=uniform --warm=0)
  on_and_off placement write_guided_placement mix --mix=WH --warm=0.4 "$LONG"
  variant migration none "${cold[@]}" --threads=2 "$LONG"
  on_and_off migration migration_rate_limit "${cold[@]}" --threads=2 --bulk_writer "$LONG"
  # Read-ahead alone copes with a hot set of up to 64 MiB. This one has 256.
  FAST_MIB=$((4 * FAST_MIB)) on_and_off popularity popularity_migration mix --clustered --warm=0 \
    --hot=5 "--seconds=$(awk -v seconds="$DURATION" 'BEGIN { print 10 * seconds }')"
  on_and_off index index_on_fast "${cold[@]}" --time_open
  on_and_off hinted hinted_cache mix --skew=zipf --warm=0.5
  on_and_off creation-order read_ahead sweep
  on_and_off name-order read_ahead sweep --group=200
}

# compare EXPERIMENT TITLE HEADING=VALUE...
compare() { listing ".experiment == \"$1\"" .variant "${@:3}" | markdown "$2"; }

report() {
  local reads=("reads per second=.ops_per_s" "slow reads per read=.slow_reads_per_read")
  compare placement "Write-guided placement: percent of the fast size in use under WH hotspot" \
    "least=.fast_share_least * 100" "mean=.fast_share_mean * 100" "most=.fast_share_most * 100" \
    "operations per second=.ops_per_s"
  compare migration "Migration rate limit: cold reads beside a bulk writer, and with none" \
    "p50, ms=.p50_us / 1000" "p99, ms=.p99_us / 1000" "reads per second=.ops_per_s" \
    "migrated, MiB/s=.slow_written_mib_per_s"
  compare popularity "Popularity migration: the first seconds of a clustered hot set" \
    "${reads[@]}" "fetched in sequence, MiB=.promoted_by_popularity_bytes / 1048576"
  compare index "Indexes on the fast disk: opening, and the first cold reads" \
    "seconds to open=.open_seconds" "${reads[@]}"
  compare hinted "Hinted cache: Zipf reads" "${reads[@]}" "cached, MiB=.hinted_bytes / 1048576"
  local order
  for order in creation name; do
    compare $order-order "Read-ahead: a cold sweep in $order order" "${reads[@]}" \
      "slow bytes per byte=.slow_bytes_per_byte"
  done
  pivot '.variant != "none"' .experiment .variant .ops_per_s |
    plot logbars throughput "Each technique on and off" "operations per second"
}
