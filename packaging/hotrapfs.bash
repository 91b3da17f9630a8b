# shellcheck shell=bash
# Bash completion for hotrapfs. The words come from --help, so they are always the binary's own.

_hotrapfs_offer() {
  mapfile -t COMPREPLY < <(compgen -P "${3-}" -W "$1" -- "$2")
}

_hotrapfs() {
  local program=$1 word=$2 previous=$3 command=${COMP_WORDS[1]} words
  COMPREPLY=() # left empty, it falls back on file names
  local depth=1
  [[ $command != snapshot ]] || depth=2
  # Bash splits words at "=", so in "-o fast_size=1G,ca" look for -o before the whole list.
  local start=$COMP_CWORD
  while [[ $word == *,* && ${COMP_WORDS[start - 1]} == = ]] && ((start > 3)); do
    start=$((start - 2))
    previous=${COMP_WORDS[start - 1]}
  done
  if ((COMP_CWORD == 1)) || [[ $command == help && $COMP_CWORD == 2 ]]; then
    words=$("$program" --help | sed -n 's/^  hotrapfs \([a-z][a-z]*\) .*/\1/p' | uniq)
    ((COMP_CWORD > 1)) || words+=" help --help --version"
    _hotrapfs_offer "$words" "$word"
  elif [[ $command == snapshot ]] && ((COMP_CWORD == 2)); then
    words=$("$program" snapshot --help | sed -n 's/^  hotrapfs snapshot \([a-z]*\) .*/\1/p')
    _hotrapfs_offer "$words" "$word"
  elif [[ $command == mount && ($previous == -o || $previous == --options) ]]; then
    words=$("$program" mount --help | sed -n 's/^  \([a-z_][a-z_]*=\{0,1\}\).*/\1/p')
    _hotrapfs_offer "$words" "${word##*,}" "${word%"${word##*,}"}"
    compopt -o nospace 2> /dev/null
  elif [[ $word == -* ]]; then
    words=$("$program" help "${COMP_WORDS[@]:1:depth}" 2> /dev/null | sed -n 's/^  \(-[-a-z,]*\).*/\1/p')
    _hotrapfs_offer "${words//,/ }" "$word"
  fi
  return 0
}

complete -o default -F _hotrapfs hotrapfs
