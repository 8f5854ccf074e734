# Installs what is missing. The other scripts source this from the top of the repository.
# shellcheck shell=bash

POLICY=/usr/sbin/policy-rc.d
SAVED_POLICY=$POLICY.before-portique

exists() { [[ -e $1 || -L $1 ]]; }

say() { printf '%s\n' "$*" >&2; }

fail() {
    say "error: $*"
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# The lines of some lists, without comments.
entries() { sed -E '/^[[:space:]]*(#|$)/d' "$@"; }

need_rust() {
    PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin
    command -v cargo >/dev/null || fail "Rust is not installed: see https://rustup.rs"
}

# Reads "PACKAGE [PROGRAM]" lines.
need_debian_packages() {
    local package program missing=()
    while read -r package program; do
        if [[ $program ]] && PATH=$PATH:/usr/sbin command -v "$program" >/dev/null; then
            continue
        fi
        if ! dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -x installed >/dev/null; then
            missing+=("$package")
        fi
    done
    if ((${#missing[@]} == 0)); then
        return
    elif command -v apt-get >/dev/null; then
        apt_install "${missing[@]}"
    else
        say "This is not Debian, so nothing is installed for you. Going on, in the hope that"
        say "you have what Debian calls: ${missing[*]}"
    fi
}

# Tests start their own servers, so Debian is told to start none meanwhile.
apt_install() (
    ((EUID == 0)) || command -v sudo >/dev/null || fail "as root, run: apt-get install $*"
    say "Installing $*"
    if ! exists "$SAVED_POLICY" && exists "$POLICY"; then as_root mv "$POLICY" "$SAVED_POLICY"; fi
    trap restore_policy EXIT
    printf '#!/bin/sh\nexit 101\n' | as_root tee "$POLICY" >/dev/null
    as_root chmod 755 "$POLICY"

    apt=(env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=300)
    as_root "${apt[@]}" update || say "Some package lists could not be renewed."
    as_root "${apt[@]}" install -y --no-install-recommends "$@" </dev/null
)

restore_policy() {
    as_root rm -f "$POLICY"
    if exists "$SAVED_POLICY"; then as_root mv "$SAVED_POLICY" "$POLICY"; fi
}

# Runs a command unless it has already succeeded for this content of a file.
once_for() {
    local file=$1 stamp=target/installed/${1//\//-}
    shift
    cmp -s "$file" "$stamp" && return
    mkdir -p target/installed
    "$@"
    cp "$file" "$stamp"
}

make_venv() {
    /usr/bin/python3 -m venv --clear target/venv
    target/venv/bin/pip install --quiet --requirement tests/requirements.txt
}

make_node_modules() {
    mkdir -p "target/npm/$1"
    cp "$1/package.json" "target/npm/$1"
    npm install --prefix "target/npm/$1" --no-package-lock --no-audit --no-fund </dev/null
}

# Installs a folder's package.json under target/, and links the result beside it.
need_node_modules() {
    once_for "$1/package.json" make_node_modules "$1"
    [[ -e $1/node_modules ]] || ln -sfn "$PWD/target/npm/$1/node_modules" "$1/node_modules"
}

need_everything_for_the_build() {
    need_rust
    need_debian_packages < <(entries scripts/packages/build.txt)
}

# Built together, the binary and the tests share their dependencies' features, and so their build.
build_binary_and_tests() { cargo build --locked --bins --tests; }

need_everything_for_tests() {
    need_everything_for_the_build
    need_debian_packages < <(entries scripts/packages/test.txt)
    once_for tests/requirements.txt make_venv
    local manifest
    while read -r manifest; do
        need_node_modules "$(dirname "$manifest")"
    done < <(find tests -name node_modules -prune -o -name package.json -print)
}
