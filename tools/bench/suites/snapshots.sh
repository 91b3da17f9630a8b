# shellcheck shell=bash
# What snapshots cost: the time to take one, the speed and memory of a store with a hundred, and the
# space that is left after deleting them.

# shellcheck disable=SC2034 # read by run
TARGETS=(hotrapfs bench_small_files)
STORE_OPTIONS=fast_size=$(scaled 2048 256)M,cache_size=32M
FILES=$(scaled 1000000 20000)
SNAPSHOTS=100
CHANGED_FILES=20 # are deleted between two snapshots, and as many are created
ROUND_FILES=5000
ROUNDS=12

load() { small_files "$@" --size=1024; }

# change NUMBER
change() {
  load delete --files=$CHANGED_FILES --first=$(($1 * (FILES / 2 / SNAPSHOTS))) >/dev/null
  load create --files=$CHANGED_FILES --first=$((FILES + $1 * CHANGED_FILES)) >/dev/null
}

slow_mebibytes() { du --summarize --block-size=1K "$SLOW_DISK/$1" | awk '{ print $1 / 1024 }'; }
mebibytes_of_memory() { awk '/^RssAnon/ { print $2 / 1024 }' "/proc/$(daemon_pid)/status"; }

# figure NAME: records the number on standard input.
figure() { jq '{value: .}' | record "figure=$1"; }

# Mounts a copy of the store at TWIN, and deletes its snapshots.
mount_twin() {
  TWIN=$SCRATCH/twin
  mkdir "$TWIN"
  unmount_filesystem
  delays 0
  cp --archive "$FAST_DISK/store" "$FAST_DISK/twin"
  cp --archive "$SLOW_DISK/store" "$SLOW_DISK/twin"
  hotrapfs mount "$FAST_DISK/twin" "$SLOW_DISK/twin" "$TWIN" -o "$STORE_OPTIONS" >/dev/null
  defer hotrapfs unmount "$TWIN"
  MOUNT=$TWIN delete_snapshots
  hotrapfs unmount "$TWIN"
  drop_caches
  hotrapfs mount "$FAST_DISK/twin" "$SLOW_DISK/twin" "$TWIN" -o "$STORE_OPTIONS" >/dev/null
  delays 1
}

delete_snapshots() {
  hotrapfs snapshot list --json "$MOUNT" | jq --raw-output '.[].name' |
    xargs --delimiter='\n' "$BUILD/hotrapfs" snapshot delete "$MOUNT"
}

# beside_twin COMMAND: the median ratio of its speed to that on the twin. The two take turns, so that
# a change in the machine's speed falls on both. COMMAND is given the round.
beside_twin() {
  local round side order
  for ((round = 0; round < ROUNDS; round++)); do
    order=("$MOUNT" "$TWIN")
    ((round % 2 == 0)) || order=("$TWIN" "$MOUNT")
    for side in "${order[@]}"; do MOUNT=$side "$1" $round; done |
      jq --slurp ".[$((round % 2))].ops_per_s / .[$((1 - round % 2))].ops_per_s"
  done | jq --slurp 'sort | .[length / 2 | floor]'
}

create_round() { load create --files=$ROUND_FILES --first=$((2 * FILES + $1 * ROUND_FILES)); }
read_round() { load read --files=$ROUND_FILES --first=$((FILES - ROUND_FILES)) --skew=uniform --ops=20000; }

measure() {
  wanted hundred || return 0
  local number
  fresh hotrapfs "$STORE_OPTIONS"
  delays 0
  load create --files="$FILES" >/dev/null
  hotrapfs sync "$MOUNT"
  delays 1
  echo "$FILES" | figure files
  slow_mebibytes store | figure "MiB on the slow disk, before"

  for ((number = 0; number < SNAPSHOTS; number++)); do
    change $number
    timed hotrapfs snapshot create "$MOUNT" "$number"
  done | jq --slurp 'map(.seconds) | sort' >"$SCRATCH/seconds"
  jq '.[length / 2 | floor]' "$SCRATCH/seconds" | figure "seconds to take a snapshot, median"
  jq last "$SCRATCH/seconds" | figure "seconds to take a snapshot, longest"
  slow_mebibytes store | figure "MiB on the slow disk, with $SNAPSHOTS snapshots"

  mount_twin
  timed mount_filesystem | jq .seconds | figure "seconds to mount"
  jq --null-input "$(mebibytes_of_memory) - $(MOUNT=$TWIN mebibytes_of_memory)" |
    figure "MiB of memory that they add"
  timed hotrapfs snapshot list "$MOUNT" | jq .seconds | figure "seconds to list them"
  timed ls "$MOUNT/.snapshots/$((SNAPSHOTS / 2))" | jq .seconds | figure "seconds to open one, cold"
  slow_mebibytes twin | figure "MiB on the slow disk, after deleting them"

  beside_twin read_round >/dev/null # makes the files hot
  beside_twin read_round | figure "hot reads, beside the same store without them"
  beside_twin create_round | figure "creates, beside the same store without them"
}

report() { listing true .figure value=.value | markdown "Snapshots"; }
