# shellcheck shell=bash
# The cost of metadata, in stores of one and of ten million mail messages. The steps of a size build
# on each other, so they are one case. Both directories lie in $TMPDIR itself, with no delays.

# shellcheck disable=SC2034 # read by run
TARGETS=(bench_scale)

# step NAME VERB [FLAG...]
step() {
  "$BUILD/bench_scale" "$2" "$STORE/fast" "$STORE/slow" --files="$FILES" "${@:3}" |
    record step="$1" files="$FILES"
}

measure() {
  local millions
  for millions in 1 10; do
    wanted "mail-${millions}m" || continue
    FILES=$(scaled "${millions}000000" 50000) STORE=$SCRATCH/$CASE
    mkdir -p "$STORE"/{fast,slow}
    step fill fill
    step "first safepoint" safepoint
    step mount open
    step check check
    step "check, --memory 2G" check --memory_mib=2048
    step "safepoint after 10,000 deliveries" deliver
    cp -a "$STORE" "$STORE.copy"
    step "safepoint after deleting the oldest seventh" expunge
    rm -r "$STORE" && mv "$STORE.copy" "$STORE"
    step "safepoint after deleting every seventh mailbox" expunge --whole_mailboxes
    rm -r "$STORE/fast" && mkdir "$STORE/fast"
    step recover recover
    # Ten million plain files would need 40 GB, and more inodes than most disks have.
    ((millions > 1)) || step export export --destination="$STORE/export"
    rm -r "$STORE"
  done
}

report() {
  local files='"\(.files) files"'
  listing '.step == "mount"' "$files" "metadata, MiB=.metadata_bytes / 1048576" \
    "bytes per file=.metadata_bytes / .inodes" | markdown "Metadata with Maildir names"
  pivot true .step "$files" .seconds | markdown "Seconds"
  pivot true .step "$files" .cpu_seconds | markdown "Seconds of processor time"
  pivot true .step "$files" .peak_mib | markdown "Peak memory of the process, MiB"
  pivot .slow_written_bytes .step "$files" ".slow_written_bytes / 1048576" |
    markdown "Written to the slow disk, with both copies of the metadata, MiB"
}
