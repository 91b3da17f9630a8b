# shellcheck shell=bash
# The store on host-managed zoned disks, which null_blk emulates in memory.

ZONE_MIB=4
FAST_MIB=128
SLOW_MIB=512
STORED_MIB=128

# make_zoned NAME MIB btrfs|f2fs: mounts a new disk at /zoned/NAME.
make_zoned() {
  local device=/sys/kernel/config/nullb/$1 setting
  mkdir -p "$device" "/zoned/$1"
  # f2fs keeps its own metadata in zones that can be overwritten.
  for setting in "size=$2" blocksize=4096 memory_backed=1 zoned=1 "zone_size=$ZONE_MIB" \
    "zone_nr_conv=$([[ $3 == f2fs ]] && echo 8 || echo 0)" power=1; do
    echo "${setting#*=}" >"$device/${setting%=*}"
  done
  udevadm settle
  [[ $(<"/sys/block/$1/queue/zoned") == host-managed ]] || fail "$1 is not zoned"
  echo mq-deadline >"/sys/block/$1/queue/scheduler"
  case $3 in
    btrfs) mkfs.btrfs --quiet --metadata single --data single "/dev/$1" >/dev/null ;;
    f2fs) mkfs.f2fs -q -m "/dev/$1" ;;
  esac
  mount "/dev/$1" "/zoned/$1"
  mkdir "/zoned/$1/store"
}

remove_zoned() {
  umount "/zoned/$1"
  echo 0 >"/sys/kernel/config/nullb/$1/power"
  rmdir "/sys/kernel/config/nullb/$1"
}

written_bytes() { awk '{ print $7 * 512 }' "/sys/block/$1/stat"; }
ratio() { awk -v a="$1" -v b="$2" 'BEGIN { printf "%.2f", a / b }'; }

# write_batch NAME: a directory of 32 MiB that does not compress, in files of 256 KiB.
write_batch() {
  mkdir "/mnt/$1" || return
  head --bytes=32M /dev/urandom | tee >(sha256sum >"/tmp/$1.sum") | split --bytes=256K - "/mnt/$1/"
}

verify_batches() {
  local batch
  for batch in /mnt/batch*; do
    cat "$batch"/* | sha256sum | cmp - "/tmp/${batch##*/}.sum"
  done
}

# Deleted data is released by one safepoint, and its tables are gone by the next.
settle() {
  hotrapfs sync /mnt >/dev/null
  sleep 3
  touch /mnt/settled
  hotrapfs sync /mnt >/dev/null
  sync --file-system /zoned/slow
}

# try_zoned FILESYSTEM FAST_DIRECTORY
try_zoned() {
  local fast=$2 slow=/zoned/slow/store batch batches=$((STORED_MIB / 32)) before first
  make_zoned slow "$SLOW_MIB" "$1"
  before=$(written_bytes slow)
  hotrapfs mount "$fast" "$slow" /mnt -o "fast_size=${FAST_MIB}M,cache_size=32M" >/dev/null
  for ((batch = 0; batch < batches; ++batch)); do write_batch "batch$batch"; done
  settle
  first=$(ratio $(($(written_bytes slow) - before)) $((STORED_MIB << 20)))

  # Replaces the oldest data until every zone has been used again.
  before=$(written_bytes slow)
  for (( ; batch < 4 * batches; ++batch)); do
    rm --recursive "/mnt/batch$((batch - batches))"
    write_batch "batch$batch"
    ((batch % 2 == 0)) || settle
  done
  echo "  bytes written to the slow device for each byte stored: $first when new," \
    "$(ratio $(($(written_bytes slow) - before)) $((3 * STORED_MIB << 20))) when replacing the oldest"

  while write_batch "batch$batch" 2>/tmp/refusal; do ((++batch)); done
  grep --quiet 'No space left' /tmp/refusal || fail "filling ended with: $(</tmp/refusal)"
  echo "  full with $(du --summarize --block-size=1M /mnt | cut -f 1) MiB of $SLOW_MIB"
  rm --recursive --force "/mnt/batch$batch" /mnt/batch*[13579]
  settle
  write_batch batch0
  settle

  hotrapfs unmount /mnt
  find "$fast" -mindepth 1 -delete
  hotrapfs recover "$fast" "$slow" >/dev/null
  hotrapfs mount "$fast" "$slow" /mnt -o cache_size=32M >/dev/null
  [[ -d /mnt/batch0 ]] || fail "recovering lost the last batch"
  verify_batches
  hotrapfs unmount /mnt
  hotrapfs check "$fast" "$slow" >/dev/null
  echo "  deleted half, wrote again, and recovered all from the slow disk"
  find "$fast" -mindepth 1 -delete
  remove_zoned slow
}

report_space() {
  df /zoned/*
  grep --recursive . /sys/fs/btrfs/*/allocation/*/{total_bytes,bytes_used,bytes_zone_unusable}
  hotrapfs stats /mnt
}

zoned_disks() {
  trap 'report_space || true' ERR
  set -o errtrace
  echo "Linux $(uname -r), zones of $ZONE_MIB MiB"
  modprobe null_blk nr_devices=0
  systemctl start sys-kernel-config.mount ssd.mount
  mkdir /ssd/for-zoned
  local filesystem
  for filesystem in btrfs f2fs; do
    echo "SLOW on zoned $filesystem"
    try_zoned $filesystem /ssd/for-zoned
    echo "FAST and SLOW on zoned $filesystem"
    make_zoned fast 512 $filesystem
    try_zoned $filesystem /zoned/fast/store
    remove_zoned fast
  done
}
