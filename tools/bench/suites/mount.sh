# shellcheck shell=bash
# Through the mount, beside mergerfs and ext4 on the same disks.

# shellcheck disable=SC2034 # read by run
TARGETS=(hotrapfs bench_small_files) PROGRAMS=(fio mergerfs git)
PEERS=(hotrapfs mergerfs ext4)
# Large enough that nothing leaves the fast tier.
ALL_FAST=fast_size=$(scaled 4096 4096)M,cache_size=32M
SCALE_SIZES=fast_size=$(scaled 2048 128)M,cache_size=64M
REFERENCE_FILES=$(scaled 200000 400)
SAMPLE_FILES=$((REFERENCE_FILES / 20))
# As a number of files to a directory, this puts all that are ever made in one.
ONE_DIRECTORY=1000000000
# Any real tree will do.
TREE=${TREE:-/usr/include}

# fio_job NAME MIB: runs fio/NAME.fio on a file of that size.
fio_job() {
  DIRECTORY=$MOUNT SIZE=$2M FILES=$(scaled 1000 10) \
    RUNTIME=$(awk -v s="$DURATION" 'BEGIN { printf "%.0fms", s * 1000 }') \
    fio --output-format=json "$BENCH/fio/$1.fio" |
    jq '.jobs[0] | {ops_per_s: (.read.iops + .write.iops),
                    mib_per_s: ((.read.bw_bytes + .write.bw_bytes) / 1048576)}'
}

measure_fio() {
  local job
  for job in sequential-write sequential-read random-read random-write small-fsync append; do
    remount
    fio_job $job "$(scaled 1024 16)" | record kind=fio system="$1" step=$job
  done
}

# What the kernel's write-back cache gains on tiny appends, and costs on small files.
measure_writeback() {
  local labels=(kind=writeback system="$1") files
  files=$(scaled 20000 100)
  fio_job append 0 | record "${labels[@]}" "step=append 128 bytes"
  small_files create --files="$files" | record "${labels[@]}" step=create
  small_files verify --files="$files" >/dev/null
  small_files verify --files="$files" | record "${labels[@]}" "step=cached read"
  small_files delete --files="$files" | record "${labels[@]}" step=delete
}

serial_microseconds() { hotrapfs stats "$MOUNT" --json | jq .store.serial_microseconds; }

# Of all cores together, in user programs and in the kernel.
busy_microseconds() {
  awk -v ticks="$(getconf CLK_TCK)" '/^cpu / { printf "%.0f", ($2 + $3 + $4) * 1e6 / ticks }' /proc/stat
}

# serial_share NAME COMMAND...: the part of its processor time that runs under the store's locks.
serial_share() {
  local serial busy
  serial=$(serial_microseconds) busy=$(busy_microseconds)
  "${@:2}" >/dev/null
  sync --file-system "$MOUNT"
  jq --null-input "{value: (($(serial_microseconds) - $serial) / ($(busy_microseconds) - $busy))}" |
    record kind=serial step="$1"
}

measure_serial() {
  local write=(fio --name=write --filename="$MOUNT/large" --refill_buffers --fallocate=none
    --size="$(scaled 512 16)M")
  serial_share "create a file of 4 KiB" small_files create --threads=1 --files="$(scaled 50000 100)"
  serial_share "write 1 MiB in sequence" "${write[@]}" --rw=write --bs=1M
  serial_share "write 4 KiB at random" "${write[@]}" --rw=randwrite --bs=4k --io_size="$(scaled 200 4)M"
}

# Ends with the data durable on the slow disk.
stream_in() {
  fio_job sequential-write "$1"
  [[ $FILESYSTEM != hotrapfs ]] || hotrapfs sync "$MOUNT"
}

measure_stream() {
  local mib=$(($2 * 10))
  timed stream_in $mib | jq "{mib_per_s: ($mib / .seconds)}" |
    record kind=stream system="$1" step=write
  remount
  fio_job sequential-read $mib | record kind=stream system="$1" "step=cold read"
}

measure_small_files() {
  local files system=$1
  files=$(scaled 50000 100)
  step() { small_files "${@:2}" --files="$files" | record kind=small system="$system" step="$1"; }
  step create create
  remount
  step "cold stat" stat
  remount
  step "cold read" verify
  step "cached read" verify
  step "direct read" read --skew=uniform --ops=$((2 * files))
  step delete delete
}

# The tree as a git repository, in a tar file.
pack_tree() {
  [[ ! -f $SCRATCH/tree.tar ]] || return 0
  local git=(git -C "$SCRATCH/tree" -c user.name=bench -c user.email=bench@localhost -c gc.auto=0)
  cp --recursive "$TREE/." "$SCRATCH/tree"
  "${git[@]}" init --quiet --initial-branch=main
  "${git[@]}" -c core.bigFileThreshold=0 -c pack.compression=1 add --all
  "${git[@]}" commit --quiet --no-gpg-sign --allow-empty --message=tree
  tar --create --file "$SCRATCH/tree.tar" --directory "$SCRATCH" tree
}

grep_tree() { grep --recursive --count 'no such text' "$MOUNT/tree" || (($? == 1)); }

measure_tree() {
  local system=$1
  step() { timed "${@:2}" | record kind=tree system="$system" step="$1"; }
  pack_tree
  cat "$SCRATCH/tree.tar" >/dev/null
  step untar tar --extract --file "$SCRATCH/tree.tar" --directory "$MOUNT"
  # Unpacking gave every file a new inode, which git would take for a change.
  git -C "$MOUNT/tree" update-index -q --refresh
  remount
  step "cold find" find "$MOUNT/tree" -ls
  remount
  step "cold grep -r" grep_tree
  remount
  step "cold git status" git -C "$MOUNT/tree" status --short
  step "cached git status" git -C "$MOUNT/tree" status --short
  step "rm -r" rm -r "$MOUNT/tree"
}

# copy_in import|cp: ends with the tree durable.
copy_in() {
  if [[ $1 == import ]]; then hotrapfs import "$TREE" "$MOUNT/tree"; else cp -a "$TREE" "$MOUNT/tree"; fi
  unmount_filesystem
}

measure_import() {
  local way
  for way in import cp; do
    fresh hotrapfs "$ALL_FAST"
    tar --create --directory "$TREE" . | wc --bytes >/dev/null # into the page cache
    timed copy_in $way | record kind=import step=$way
  done
}

peak_memory() { awk '/^VmHWM/ { print "{\"peak_mib\":", $2 / 1024, "}" }' "/proc/$1/status"; }

# Mounts a store of REFERENCE_FILES at REFERENCE, with empty caches.
mount_reference() {
  local store=("$FAST_DISK/reference" "$SLOW_DISK/reference")
  REFERENCE=$SCRATCH/reference
  rm -rf "${store[@]}"
  mkdir -p "${store[@]}" "$REFERENCE"
  hotrapfs mount "${store[@]}" "$REFERENCE" -o "$SCALE_SIZES" >/dev/null
  defer unmount_reference
  MOUNT=$REFERENCE small_files create --size=1024 --files="$REFERENCE_FILES" >/dev/null
  unmount_reference
  hotrapfs mount "${store[@]}" "$REFERENCE" -o "$SCALE_SIZES" >/dev/null
}

unmount_reference() { ! findmnt --mountpoint "$REFERENCE" >/dev/null || hotrapfs unmount "$REFERENCE"; }

# sample VERB ROUND "FIRST STRIDE PER_DIRECTORY": the seconds for SAMPLE_FILES files, which begin
# STRIDE further on in each round. Rounds have one thread and two in turn.
sample() {
  local first stride per_directory threads=$(($2 % 2 + 1))
  read -r first stride per_directory <<<"$3"
  small_files "$1" --size=1024 --files="$SAMPLE_FILES" --threads="$threads" \
    --first=$((first + $2 * stride)) --per_directory="$per_directory" |
    jq "{threads: $threads, seconds}"
}

# beside_reference NAME VERB FILES REFERENCE_FILES: the rate as a share of the reference's, with one
# thread and with two. They take turns, so that a change in the machine's speed falls on both. The
# files are given as to `sample`.
beside_reference() {
  local round
  for round in {0..11}; do
    sample "$2" "$round" "$3" | jq '{threads, own: .seconds}'
    MOUNT=$REFERENCE sample "$2" "$round" "$4" | jq '{threads, theirs: .seconds}'
  done | jq --slurp --arg name "$1" 'group_by(.threads)[]
    | {step: "\($name), \(.[0].threads) at a time", value: ((map(.theirs) | add) / (map(.own) | add))}'
}

# measure_scale FILES PER_DIRECTORY: fills a store, crashes, looks up old files and adds more.
measure_scale() {
  local pid layout="$2 to a directory" added=$((12 * SAMPLE_FILES))
  (($2 != ONE_DIRECTORY)) || layout="in one directory"
  local labels=(kind=scale "store=$1 files, $layout")
  small_files create --size=1024 --per_directory="$2" --files="$1" >/dev/null
  mount_reference
  pid=$(daemon_pid)
  peak_memory "$pid" | jq '{value: .peak_mib}' | record "${labels[@]}" "step=peak memory, MiB"
  sleep 5 # by when the files are durable, though nothing synced them
  kill -KILL "$pid"
  tail --pid="$pid" --sleep-interval=0.05 --follow /dev/null
  umount --lazy "$MOUNT"
  drop_caches
  timed mount_filesystem | jq '{value: .seconds}' |
    record "${labels[@]}" "step=seconds to mount after kill -9"
  beside_reference stat stat "0 $(($1 / 12)) $2" "0 $((REFERENCE_FILES / 12)) 1000" |
    record "${labels[@]}"
  beside_reference create create "$1 $SAMPLE_FILES $2" "$REFERENCE_FILES $SAMPLE_FILES 1000" |
    record "${labels[@]}"
  # Threads that share a directory wait for the kernel's lock on it, whatever its size. Here the
  # reference's threads share a new one in each round.
  if (($2 == ONE_DIRECTORY)); then
    beside_reference "create beside one small directory" create "$(($1 + added)) $SAMPLE_FILES $2" \
      "$((1000 * SAMPLE_FILES)) $SAMPLE_FILES $SAMPLE_FILES" | record "${labels[@]}"
  fi
  unmount_reference
}

# in_turns EXPERIMENT SYSTEM...: three rounds, so that a change in the machine's speed falls on all.
# The system `device` is hotrapfs without io_uring.
in_turns() {
  local round system
  for round in 1 2 3; do
    for system in "${@:2}"; do
      wanted "$1-$system-$round" || continue
      if [[ $system == device ]]; then
        fresh hotrapfs "$ALL_FAST,no_io_uring"
      else
        fresh "$system" "$ALL_FAST"
      fi
      "measure_$1" "$system"
    done
  done
}

measure() {
  local system mib option
  [[ $MODE == list ]] || offer_rings
  in_turns fio "${PEERS[@]}"
  in_turns small_files "${PEERS[@]}" device
  in_turns tree "${PEERS[@]}"
  for option in defaults writeback_cache; do
    wanted "writeback-$option" || continue
    fresh hotrapfs "$ALL_FAST,$option"
    measure_writeback $option
  done
  if wanted serial; then
    fresh hotrapfs "$ALL_FAST"
    measure_serial
  fi
  if wanted import; then measure_import; fi
  mib=$(scaled 128 128)
  for system in hotrapfs ext4-slow; do
    wanted "stream-$system" || continue
    fresh $system "fast_size=${mib}M,cache_size=32M"
    measure_stream $system "$mib"
  done
  local name files per_directory
  while read -r -u 3 name files per_directory; do
    wanted "scale-$name" || continue
    fresh hotrapfs "$SCALE_SIZES"
    measure_scale "$files" "$per_directory"
  done 3<<END
large $(scaled 2000000 4000) 1000
one-directory $(scaled 1000000 2000) $ONE_DIRECTORY
END
}

# beside_peers CONDITION VALUE TITLE
beside_peers() {
  pivot "$1" .step .system "$2" | ratio hotrapfs mergerfs | ratio hotrapfs ext4 | markdown "$3"
}

report() {
  local sequential='(.step | startswith("sequential"))'
  beside_peers '.kind == "small"' .ops_per_s "Files of 4 KiB on the fast tier, per second"
  pivot '.kind == "small"' .step .system .ops_per_s |
    plot logbars small-files "Files of 4 KiB on the fast tier" "files per second"
  beside_peers '.kind == "tree"' .seconds "A real tree, in seconds (less is better)"
  pivot '.kind == "tree"' .step .system .seconds | plot bars tree "A real tree" seconds
  listing '.kind == "import"' .step seconds=.seconds | markdown "Copying the tree in"
  beside_peers ".kind == \"fio\" and $sequential" .mib_per_s "fio on the fast tier, MiB/s"
  beside_peers ".kind == \"fio\" and ($sequential | not)" .ops_per_s \
    "fio on the fast tier, operations of 4 KiB per second"
  pivot '.kind == "writeback"' .step .system .ops_per_s | ratio writeback_cache defaults |
    markdown "The kernel's write-back cache, operations per second"
  listing '.kind == "serial"' .step "serial share=.value" | markdown "What runs one at a time"
  pivot '.kind == "stream"' .step .system .mib_per_s | ratio hotrapfs ext4-slow |
    markdown "A file ten times the fast size, MiB/s"
  pivot '.kind == "scale"' .store .step .value |
    markdown "Scale, with cache_size=64M; rates are shares of those with $REFERENCE_FILES files"
}
