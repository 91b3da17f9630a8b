# shellcheck shell=bash
# A year of a Maildir server on the store's injected clock, with half-hourly safepoints and a backup
# every week. It counts and does not time, so it needs no emulated disk.

# shellcheck disable=SC2034 # read by run
TARGETS=(bench_ageing)

measure() {
  wanted year || return 0
  mkdir "$SCRATCH"/{fast,slow}
  "$BUILD/bench_ageing" --fast="$SCRATCH/fast" --slow="$SCRATCH/slow" --users=100 \
    --fast_mib="$(scaled 256 32)" --deliveries="$(scaled 60)" | record load=mail
}

report() {
  listing '.day % 91 == 0' '"day \(.day)"' messages=.messages "slow tables=.slow_tables" \
    "fast tables=.fast_tables" logs=.logs descriptors=.descriptors \
    "memory, MiB=.resident_bytes / 1048576" "dead share=.dead_share" \
    "written per byte=.written_per_byte" "backup: reads per message=.reads_per_message" \
    "backup: read per byte=.read_per_byte" | markdown "A year of mail"
  listing true .day "slow tables=.slow_tables" descriptors=.descriptors \
    "memory, MiB=.resident_bytes / 1048576" "dead space, %=.dead_share * 100" |
    plot lines year "A year of mail: what the store holds" "" day
}
