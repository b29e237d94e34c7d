# shellcheck shell=bash
# Enter a copy of the tracked files, at $scratch/source. The other scripts source this.
# If SCRATCH names a folder, downloads and compiled kernels stay there for the next run.
cd "$(dirname "$0")/.."
if [[ -n ${SCRATCH:-} ]]; then
    scratch=$(realpath -m "$SCRATCH")/skpursuit-$(basename "$0")
else
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
fi
rm -rf "$scratch/source"
mkdir -p "$scratch/source/build" "$scratch/kernels"
git ls-files -z | xargs -0 cp --parents -t "$scratch/source"
cd "$scratch/source"
ln -s "$scratch/kernels" build/kernels
unset PYTHONPATH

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
