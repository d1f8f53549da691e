# shellcheck shell=bash
# Completes egang, egangd and scx_egang from what their --help says.

_egang() {
  local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
  local command=("$1") part help line choices
  for part in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
    [[ $part =~ ^[a-z]+$ ]] || break
    command+=("$part")
  done
  help=$("${command[@]}" --help 2>/dev/null) || return
  line=$(grep -E -- "^  (-[a-z],)?${previous//[^a-z-]/}[ ,][^ ]" <<<"$help")
  if [[ $previous == -* && $line =~ \{(.*)\} ]]; then
    choices=${BASH_REMATCH[1]//,/ }
  elif [[ $word == -* ]]; then
    choices=$(grep -E '^  -' <<<"$help" | awk '{ print $1 }' | tr , ' ')
  else
    choices=$(sed -n '/^Subcommands:/,$s/^  \([a-z]\+\).*/\1/p' <<<"$help")
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -o default -F _egang egang egangd scx_egang
