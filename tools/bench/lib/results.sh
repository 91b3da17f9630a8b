# shellcheck shell=bash
# Cases, their results as JSON, and the tables and plots made from them.

CASE_NUMBER=0

# wanted NAME: begins a case, and says whether to run it. Do nothing costly outside of one.
wanted() {
  CASE=$1
  CASE_NUMBER=$((CASE_NUMBER + 1))
  [[ $CASE =~ $ONLY ]] || return 1
  if [[ $MODE == list ]]; then
    echo "$SUITE $CASE"
    return 1
  fi
  echo "[$SECONDS s] $SUITE $CASE" >&2
  rm -f "$OUT/$SUITE/$CASE.json"
}

# record [LABEL=TEXT...]: adds the JSON objects on standard input to the case, with these labels.
record() {
  jq --compact-output --arg case "$CASE" --argjson order "$CASE_NUMBER" --arg scale "$SCALE" '
    {$case, $order, scale: ($scale | tonumber)}
    + ([$ARGS.positional[] | capture("(?<key>[^=]*)=(?<value>.*)")] | from_entries) + .' \
    --args "$@" >>"$OUT/$SUITE/$CASE.json"
}

# timed COMMAND...: runs it, discards its output, and prints {"seconds": ...}.
timed() {
  local start=$EPOCHREALTIME
  "$@" >/dev/null
  jq --null-input "{seconds: ($EPOCHREALTIME - $start)}"
}

# The next two print tab-separated tables of the suite's results. Their arguments are jq
# expressions over one result. With no results they print nothing.

# pivot CONDITION ROW COLUMN VALUE: a row for each ROW and a column for each COLUMN. A cell with
# several results shows their median.
pivot() {
  jq --raw-output "
    def distinct: reduce .[] as \$x ([]; if index([\$x]) then . else . + [\$x] end);
    map(select($1) | {row: ($2), column: ($3), value: ($4)}) | select(length > 0) | . as \$cells
    | (map(.column) | distinct) as \$columns
    | [\"\"] + \$columns, (map(.row) | distinct[] as \$row | [\$row] + [\$columns[] as \$column
        | \$cells | map(select(.row == \$row and .column == \$column).value)
        | sort | .[length / 2 | floor]])
    | @tsv" "$OUT/$SUITE.json"
}

# listing CONDITION ROW HEADING=VALUE...: a row for each result.
listing() {
  local condition=$1 values="($2)" headings=() column
  for column in "${@:3}"; do
    headings+=("${column%%=*}")
    values+=", (${column#*=})"
  done
  jq --raw-output "map(select($condition) | [$values]) | select(length > 0)
    | [\"\"] + \$ARGS.positional, .[] | @tsv" "$OUT/$SUITE.json" --args "${headings[@]}"
}

# The rest take such a table on standard input.

# ratio A B: adds the column "A / B", if both are there.
ratio() {
  awk -F '\t' -v OFS='\t' -v a="$1" -v b="$2" '
    NR == 1 { for (i = 2; i <= NF; i++) at[$i] = i }
    !(a in at && b in at) { print; next }
    { print $0, (NR == 1 ? a " / " b : $at[a] != "" && $at[b] > 0 ? $at[a] / $at[b] : "") }'
}

# markdown TITLE: prints it with three significant digits.
markdown() {
  awk -F '\t' -v title="$1" '
    function cell(text) {
      return text !~ /^-?[0-9.]+(e[-+]?[0-9]+)?$/ ? text : sprintf(text >= 100 ? "%.0f" : "%.3g", text)
    }
    NR == 1 { printf "### %s\n\n", title }
    { for (i = 1; i <= NF; i++) printf "| %s ", (NR > 1 && i > 1 ? cell($i) : $i); print "|" }
    NR == 1 { printf "|---"; for (i = 2; i <= NF; i++) printf "|---:"; print "|" }
    END { if (NR) print "" }'
}

# plot bars|logbars|lines NAME TITLE Y_LABEL [X_LABEL]: writes SUITE-NAME.svg, and prints a link.
plot() {
  local table
  table=$(cat)
  [[ -n $table ]] || return 0
  STYLE=$1 TITLE=$3 Y_LABEL=$4 X_LABEL=${5:-} \
    gnuplot <(printf '%s\n' "\$table << END" "$table" END) "$BENCH/lib/plot.gnuplot" \
    >"$OUT/$SUITE-$2.svg"
  printf '![%s](%s)\n\n' "$3" "$SUITE-$2.svg"
}

write_report() {
  local cases=("$OUT/$SUITE"/*.json)
  ((${#cases[@]})) || die "$OUT has no results of the suite $SUITE; --list names its cases"
  jq --slurp 'to_entries | sort_by(.value.order, .key) | map(.value)' "${cases[@]}" \
    >"$OUT/$SUITE.json"
  report >"$OUT/$SUITE.md"
  cat "$OUT/$SUITE.md"
  echo "The results are in $OUT" >&2
}
