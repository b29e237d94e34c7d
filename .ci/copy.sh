# shellcheck shell=bash
# Enter a copy of the tracked files, at $scratch/source. The other scripts source this.
# Environments and compiled kernels stay for the next run, in a folder under $SCRATCH.
cd "$(dirname "$0")/.." || exit
checkout=$PWD
scratch=${SCRATCH:-${XDG_CACHE_HOME:-$HOME/.cache}}
scratch=$(realpath -m "$scratch")/skpursuit-$(basename "$0")
rm -rf "$scratch/source"
mkdir -p "$scratch/source/build" "$scratch/kernels"
git ls-files -z | xargs -0 cp --parents -t "$scratch/source"
cd "$scratch/source" || exit
ln -s "$scratch/kernels" build/kernels
unset PYTHONPATH

# For a native build: setup.py takes those of the checkout's kernels that are up to date.
reuse_kernels() {
    [[ ! -d $checkout/build/kernels ]] || cp -ru "$checkout/build/kernels" "$scratch"
}

# Install the dependencies for another platform: a folder, then arguments of pip.
install_wheels() {
    local target=$1 requirements
    shift
    requirements=$(python -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["dependencies"], sep="\n")')
    if [[ $(cat "$target/requested" 2>/dev/null) != "$requirements $*" ]]; then
        rm -rf "$target"
        python -m pip install --quiet --no-compile --only-binary :all: \
            --python-version 3.11 --target "$target" -r <(echo "$requirements") "$@"
        echo "$requirements $*" >"$target/requested"
    fi
}
