# Sourced by each `run` script: installs its folder's packages and starts a throwaway vault.
# TOKENVAULT_BIN names the server to test; without it, the debug build is made and used.
set -euo pipefail
shopt -s nullglob

here=$(cd "$(dirname "${BASH_SOURCE[1]}")" && pwd)
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cache=$root/target/$(basename "$here")
venv=$cache/venv
mkdir -p "$cache"

install_python() {
  if ! cmp -s "$here/requirements.txt" "$venv/requirements.txt"; then
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check --cache-dir "$cache/pip" \
      --requirement "$here/requirements.txt"
    cp "$here/requirements.txt" "$venv/"
  fi
}

install_node() {
  if ! cmp -s "$here/package-lock.json" "$here/node_modules/.installed"; then
    (cd "$here" && npm ci --cache "$cache/npm")
    cp "$here/package-lock.json" "$here/node_modules/.installed"
  fi
}

lint_python() {
  local options=(--no-cache --config "$root/tests/clients/ruff.toml")
  "$venv/bin/ruff" check "${options[@]}" "$@"
  "$venv/bin/ruff" format --check "${options[@]}" "$@"
}

start_server() {
  local binary=${TOKENVAULT_BIN:-}
  if [[ -z $binary ]]; then
    (cd "$root" && cargo build)
    binary=${CARGO_TARGET_DIR:-$root/target}/debug/tokenvault
  fi
  # Some clients would send even loopback requests to a configured proxy.
  export NO_PROXY=localhost,127.0.0.1 no_proxy=localhost,127.0.0.1
  # An inherited TOKENVAULT_NATS or the like would point these tests at a real vault.
  unset "${!TOKENVAULT_@}"
  export TOKENVAULT_API_KEY=key_for_client_tests
  scratch=$(mktemp -d)
  touch "$scratch/log"
  TOKENVAULT_BOOTSTRAP_KEY=$TOKENVAULT_API_KEY \
    "$binary" serve --listen 127.0.0.1:0 --data-dir "$scratch/data" 2>>"$scratch/log" &
  server=$!
  trap stop_server EXIT

  local address deadline=$((SECONDS + 60))
  while kill -0 "$server" 2>/dev/null && ((SECONDS < deadline)); do
    address=$(sed -n '/"message":"ready"/s/.*"address":"\([^"]*\)".*/\1/p' "$scratch/log")
    if [[ $address ]]; then
      export TOKENVAULT_URL=http://$address
      return
    fi
    sleep 0.1
  done
  echo "The server did not start." >&2
  exit 1
}

stop_server() {
  local status=$?
  kill "$server" 2>/dev/null || true
  wait "$server" || true
  if ((status != 0)); then
    echo "The end of the server's log:" >&2
    tail -n 20 "$scratch/log" >&2
  fi
  rm -rf "$scratch"
}
