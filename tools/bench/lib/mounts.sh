# shellcheck shell=bash
# The filesystems that are compared, one at a time. The one in use is at MOUNT.

MERGERFS_OPTIONS=cache.files=auto-full,category.create=ff
MERGERFS_OPTIONS+=,cache.entry=3600,cache.attr=3600,cache.negative_entry=3600

hotrapfs() { "$BUILD/hotrapfs" "$@"; }

# Lets mounts use FUSE over io_uring until the suite ends, if the kernel can.
offer_rings() {
  local switch=/sys/module/fuse/parameters/enable_uring
  [[ -w $switch ]] || return 0
  defer set_parameter $switch "$(<$switch)"
  set_parameter $switch Y
}

set_parameter() { echo "$2" >"$1"; }

# small_files VERB [FLAG...]: runs the small-file load in MOUNT.
small_files() { "$BUILD/bench_small_files" "$1" "$MOUNT" "${@:2}"; }

# fresh hotrapfs|mergerfs|ext4|ext4-slow [OPTIONS]: replaces the filesystem with an empty one.
# OPTIONS are for hotrapfs.
fresh() {
  need_disks
  if [[ -z ${MOUNT:-} ]]; then
    MOUNT=$SCRATCH/mount
    mkdir "$MOUNT"
    defer unmount_filesystem
  fi
  unmount_filesystem
  FILESYSTEM=$1 MOUNT_OPTIONS=${2:-}
  delays 0
  rm -rf "${FAST_DISK:?}/store" "${SLOW_DISK:?}/store"
  mkdir "$FAST_DISK/store" "$SLOW_DISK/store"
  drop_caches
  delays 1
  mount_filesystem
}

mount_filesystem() {
  case $FILESYSTEM in
    hotrapfs) hotrapfs mount "$FAST_DISK/store" "$SLOW_DISK/store" "$MOUNT" -o "$MOUNT_OPTIONS" >/dev/null ;;
    mergerfs) mergerfs -o "$MERGERFS_OPTIONS" "$FAST_DISK/store" "$MOUNT" ;;
    ext4) mount --bind "$FAST_DISK/store" "$MOUNT" ;;
    ext4-slow) mount --bind "$SLOW_DISK/store" "$MOUNT" ;;
  esac
}

unmount_filesystem() {
  findmnt --mountpoint "$MOUNT" >/dev/null || return 0
  if [[ $FILESYSTEM == hotrapfs ]] && hotrapfs unmount "$MOUNT"; then return; fi
  umount --lazy "$MOUNT"
}

# remount [OPTIONS]: leaves every cache empty.
remount() {
  unmount_filesystem
  drop_caches
  MOUNT_OPTIONS=${1:-$MOUNT_OPTIONS}
  mount_filesystem
}

daemon_pid() { hotrapfs stats "$MOUNT" --json | jq --exit-status .pid; }
