# shellcheck shell=bash
# The HotRAP paper's experiments, on the engine beside stock RocksDB.

# shellcheck disable=SC2034 # read by run
TARGETS=(bench_engine)
FAST_MIB=$(scaled 32 16)

# Reads for each record. Uniform reads teach nothing; they need only enough writes beside them.
declare -A WARM=([hotspot]=0.5 [zipf]=0.35 [uniform]=0.02)

measure_mixes() {
  local bytes skew mix system
  for bytes in 1024 200; do
    for skew in hotspot zipf uniform; do
      for mix in RO RW WH UH; do
        for system in hotrapfs rocksdb-tiered rocksdb-fast; do
          wanted "mix-$bytes-$skew-$mix-$system" || continue
          need_disks
          engine "$system" "$FAST_MIB" "$bytes" mix --mix=$mix --skew=$skew --warm="${WARM[$skew]}" |
            record kind=mix system=$system mix=$mix skew=$skew
        done
      done
    done
  done
}

# ablate TECHNIQUE MIX SKEW WARM: with it and without.
ablate() {
  local state off
  for state in on off; do
    wanted "ablation-$1-$state" || continue
    [[ $state == on ]] && off='' || off=$1
    need_disks
    engine hotrapfs "$FAST_MIB" 1024 mix --off="$off" --mix="$2" --skew="$3" --warm="$4" |
      record kind=ablation "variant=$2 $3, ${off:+no }${1//_/ }"
  done
}

measure() {
  measure_mixes
  ablate retention RW hotspot 0.5
  ablate hotness_check RO uniform 0.15
  ablate promotion_by_compaction RW hotspot 0.5
  if wanted moving-hotspot; then
    need_disks
    engine hotrapfs "$FAST_MIB" 1024 stages --warm=0.7 | record kind=stages
  fi
}

report() {
  local bytes cells row='"\(.skew) \(.mix)"' mib='/ 1048576'
  for bytes in 1024 200; do
    cells=".kind == \"mix\" and .record_bytes == $bytes"
    pivot "$cells" "$row" .system .ops_per_s | ratio hotrapfs rocksdb-tiered |
      markdown "Operations per second, $bytes-byte records"
    pivot "$cells" "$row" .system .ops_per_s |
      plot logbars "$bytes" "$bytes-byte records" "operations per second"
    pivot "$cells and .system != \"rocksdb-fast\"" "$row" .system .slow_reads_per_read |
      markdown "Slow-disk reads per read, $bytes-byte records"
  done

  listing '.kind == "ablation"' .variant \
    "by flush, MiB=.promoted_by_flush_bytes $mib" \
    "by compaction, MiB=.promoted_by_compaction_bytes $mib" \
    "retained, MiB=.retained_bytes $mib" \
    "fast disk written, MiB=.fast_written_bytes $mib" \
    "slow reads per read=.slow_reads_per_read" "operations per second=.ops_per_s" |
    markdown "Ablations: promotion and retention over the whole run"

  local stages="uniform, then hotspots of 1%, 3%, 5%, another 5%, 4% and 2%"
  local sizes=("hotspot, MiB=.hotspot_bytes $mib" "hot set, MiB=.hot_bytes $mib"
    "hot set limit, MiB=.hot_limit_bytes $mib")
  listing '.kind == "stages" and .stages == (.stages | floor)' .stages "${sizes[@]}" \
    "slow reads per read=.slow_reads_per_read" | markdown "Moving hotspot, at the end of each stage"
  listing '.kind == "stages"' .stages "${sizes[@]}" |
    plot lines moving-size "The hot set follows a moving hotspot" MiB "stages: $stages"
  listing '.kind == "stages"' .stages "hotrapfs=.slow_reads_per_read" |
    plot lines moving-misses "Misses under a moving hotspot" "slow reads per read" "stages: $stages"
}
