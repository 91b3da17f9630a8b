# shellcheck shell=bash
# Runs bench_engine on stores that are loaded once and cloned for each case.

# Tables never change, so a clone links to them.
clone_store() {
  cp --archive --link "$1" "$2"
  local file
  while IFS= read -r -d '' file; do
    cp --remove-destination "$1/$file" "$2/$file"
  done < <(find "$1" -type f ! -name '*.sst' -printf '%P\0')
}

# engine SYSTEM FAST_MIB RECORD_BYTES VERB [FLAG...]: the cache is a sixteenth of the fast size.
# Call need_disks first.
engine() {
  local loaded=loaded-$1-$2-$3 disk
  local command=("$BUILD/bench_engine" --system="$1" --fast_mib="$2" --cache_mib=$(($2 / 16))
    --record_bytes="$3" --slow_disk="$SLOW_DISK_FILE" --seconds="$DURATION")
  delays 0
  if [[ ! -d $FAST_DISK/$loaded ]]; then
    mkdir "$FAST_DISK/$loaded" "$SLOW_DISK/$loaded"
    "${command[@]}" load "$FAST_DISK/$loaded" "$SLOW_DISK/$loaded" >/dev/null
  fi
  for disk in "$FAST_DISK" "$SLOW_DISK"; do
    rm -rf "${disk:?}/clone"
    clone_store "$disk/$loaded" "$disk/clone"
  done
  sync --file-system "$FAST_DISK" "$SLOW_DISK"
  "${command[@]}" "$4" "$FAST_DISK/clone" "$SLOW_DISK/clone" "${@:5}"
}
