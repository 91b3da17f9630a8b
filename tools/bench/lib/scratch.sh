# shellcheck shell=bash
# The scratch folder, its two disks, and cleaning up after them.

die() {
  echo "tools/bench/run: $1" >&2
  exit 1
}

need() {
  local program
  for program; do
    command -v "$program" >/dev/null || die "$program is not installed; see tools/bench/README.md"
  done
}

# scaled NUMBER [LEAST]: NUMBER times --scale, as a whole number.
scaled() {
  awk -v n="$1" -v least="${2:-1}" -v scale="$SCALE" \
    'BEGIN { n *= scale; printf "%.0f\n", (n < least ? least : n) }'
}

# defer COMMAND...: runs it when the suite ends, however it ends; the last deferred goes first.
defer() { DEFERRED=("${*@Q}" "${DEFERRED[@]}"); }

clean_up() {
  local command
  trap '' INT TERM
  for command in "${DEFERRED[@]}"; do eval "$command" || true; done
}

# Makes the empty folder SCRATCH, which lasts until this shell exits.
make_scratch() {
  DEFERRED=()
  trap clean_up EXIT
  trap 'exit 1' INT TERM
  SCRATCH=$(mktemp -d -t hotrapfs-bench-XXXXXX)
  defer rm -rf --one-file-system "$SCRATCH"
}

# mount_image FILE DIRECTORY
mount_image() {
  local device
  device=$(losetup --find --show --direct-io=on "$1")
  defer losetup --detach "$device"
  mkdir "$2"
  mount -o noatime "$device" "$2"
  defer umount --lazy "$2"
}

# Mounts ext4 at FAST_DISK and, behind an emulated hard disk, at SLOW_DISK, unless that is done.
# The images are sparse, so only what is written takes space.
need_disks() {
  [[ -z ${FAST_DISK:-} ]] || return 0
  FAST_DISK=$SCRATCH/fast SLOW_DISK=$SCRATCH/slow SLOW_DISK_FILE=$SCRATCH/slow.paced
  local image
  for image in "$SCRATCH"/{fast,slow}.img; do
    truncate --size "$(scaled 16 16)G" "$image"
    mkfs.ext4 -q -m 0 -E lazy_itable_init=0,lazy_journal_init=0 "$image"
  done
  touch "$SLOW_DISK_FILE"
  "$BUILD/bench_slow_disk" "$SCRATCH/slow.img" "$SLOW_DISK_FILE"
  defer umount --lazy "$SLOW_DISK_FILE"
  mount_image "$SCRATCH/fast.img" "$FAST_DISK"
  mount_image "$SLOW_DISK_FILE" "$SLOW_DISK"
}

# delays 1|0: whether the slow disk keeps a hard disk's pace. It does at first.
delays() { setfattr --name user.delays --value "\"$1\"" "$SLOW_DISK_FILE"; }

# disk_reads DIRECTORY: how many reads its block device has served.
disk_reads() { awk '{ print $1 }' "/sys/dev/block/$(stat --format %Hd:%Ld "$1")/stat"; }

drop_caches() {
  sync --file-system "$FAST_DISK" "$SLOW_DISK"
  echo 3 >/proc/sys/vm/drop_caches
}
