# shellcheck shell=bash
# The adaptive DRAM cache beside the block cache and fixed splits, through the mount, with files of
# about 1 KiB that all lie on the fast disk.

# shellcheck disable=SC2034 # read by run
TARGETS=(hotrapfs bench_small_files)
FILES=$(scaled 200000 4000)
HALF=$((FILES / 2))
SIZES="fast_size=$(scaled 1024 128)M,cache_size=$(scaled 32)M"
declare -A POLICIES=(
  [adaptive]=cache=adaptive
  [block]=cache=block
  [records-0]=cache_split=0%+0%
  [records-45]=cache_split=45%+5%
  [records-90]=cache_split=90%+2%
)

files() { small_files "$1" --size=1024 --files="$FILES" "${@:2}"; }

# start POLICY: mounts the files with an empty cache. The kernel then has their names and the
# metadata's tables, as it would after a while. Without noatime, the policy that runs first would
# pay for recording each file's first read.
start() {
  if [[ -z ${LOADED:-} ]]; then
    fresh hotrapfs "$SIZES"
    files create >/dev/null
    LOADED=yes
  fi
  remount "$SIZES,noatime,${POLICIES[$1]}"
  files stat >/dev/null
}

# counted VERB [FLAG...]: adds the reads of the fast disk to what the load prints.
counted() {
  local before result
  before=$(disk_reads "$FAST_DISK")
  result=$(files "$@")
  jq ". + {fast_reads_per_op: (($(disk_reads "$FAST_DISK") - $before) / .ops)}" <<<"$result"
}

# zipf_reads POLICY
zipf_reads() {
  wanted "zipf-$1" || return 0
  start "$1"
  local window
  for ((window = 1; window <= 5; ++window)); do
    counted read --skew=zipf --ops="$HALF" --seed="$window" |
      record load=zipf policy="$1" phase="reads $(((window - 1) * HALF)) to $((window * HALF))"
  done
}

# The policies take turns, as their rates are closer than the machine's speed is steady.
uniform_reads() {
  wanted uniform || return 0
  local round policy
  for round in 1 2 3; do
    for policy in adaptive block; do
      start $policy
      counted read --skew=uniform --ops="$FILES" --seed=$round |
        record load=uniform policy=$policy phase="round $round"
    done
  done
}

# Empties the kernel's page cache five times a second, for as long as the file $1 exists.
keep_page_cache_empty() {
  while [[ -e $1 ]]; do
    echo 1 >/proc/sys/vm/drop_caches
    sleep 0.2
  done
}

# As on a machine that is short of memory: the metadata too must come from the cache or the disk.
without_page_cache() {
  wanted no-page-cache || return 0
  local shape=(--size=700 --files="$(scaled 300000 6000)") emptying=$SCRATCH/emptying policy window
  fresh hotrapfs "$SIZES"
  LOADED=
  files create "${shape[@]}" >/dev/null
  for policy in adaptive block; do
    remount "$SIZES,noatime,${POLICIES[$policy]}"
    touch "$emptying"
    keep_page_cache_empty "$emptying" &
    for ((window = 1; window <= 5; ++window)); do
      counted read "${shape[@]}" --skew=zipf --ops="$HALF" --seed="$window" |
        record load=no-page-cache policy=$policy \
          phase="reads $(((window - 1) * HALF)) to $((window * HALF))"
    done
    rm "$emptying"
    wait $!
  done
}

# The policies take turns, so that a change in the machine's speed falls on both.
writes() {
  wanted writes || return 0
  local policy
  for policy in adaptive block block adaptive adaptive block; do
    fresh hotrapfs "$SIZES,${POLICIES[$policy]}"
    files create --files=$((FILES / 4)) | record load=writes policy="$policy"
  done
  LOADED=
}

# Prints the mount's figures twice a second, for as long as the file $1 exists.
watch_figures() {
  while [[ -e $1 ]]; do
    echo "$EPOCHREALTIME"
    hotrapfs stats "$MOUNT" --json
    sleep 0.5
  done
}

# A sweep reads half of the files in order, and the kernel has forgotten their names.
alternate() {
  wanted "alternating-$1" || return 0
  start "$1"
  local labels=(load=alternating policy="$1") watching=$SCRATCH/watching round watcher
  touch "$watching"
  watch_figures "$watching" >"$SCRATCH/figures" &
  watcher=$!
  for round in 1 2; do
    counted read --skew=zipf --ops=$((FILES * 3 / 4)) --seed="$round" |
      record "${labels[@]}" phase="point reads $round"
    echo 2 >/proc/sys/vm/drop_caches
    counted verify --files="$HALF" --first=$(((round - 1) * HALF)) |
      record "${labels[@]}" phase="sweep $round"
  done
  rm "$watching"
  wait "$watcher"
  jq --slurp '. as $all | range(0; length; 2)
    | {seconds: ($all[.] - $all[0])} + ($all[. + 1].cache | {records, pointers, blocks})' \
    "$SCRATCH/figures" | record load=shares policy="$1"
}

measure() {
  local policy
  for policy in adaptive block; do zipf_reads "$policy"; done
  uniform_reads
  for policy in adaptive records-0 records-45 records-90; do alternate "$policy"; done
  without_page_cache
  writes
}

# by_policy LOAD TITLE
by_policy() {
  pivot ".load == \"$1\"" .phase .policy .fast_reads_per_op | ratio adaptive block |
    markdown "$2: reads of the fast disk per file"
  pivot ".load == \"$1\"" .phase .policy .ops_per_s | ratio adaptive block |
    markdown "$2: files per second"
}

report() {
  by_policy zipf "Direct Zipf reads"
  by_policy uniform "Direct uniform reads"
  by_policy no-page-cache "Direct Zipf reads with no page cache"
  by_policy alternating "Point reads and sweeps in turn"
  listing '.load == "writes"' .policy "files per second=.ops_per_s" | markdown "Creating files"
  listing '.load == "shares" and .policy == "adaptive"' .seconds \
    "records=.records.used_bytes / 1048576" "blocks=.blocks.used_bytes / 1048576" \
    "pointers=.pointers.used_bytes / 1048576" |
    plot lines shares "The shares under point reads and sweeps in turn" MiB seconds
}
