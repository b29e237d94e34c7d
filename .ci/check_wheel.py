"""Fail unless a wheel is manylinux, keeps to the stable ABI, and has no debug data."""

import re
import subprocess
import sys
from io import BytesIO
from zipfile import ZipFile

from elftools.elf.elffile import ELFFile  # installed with auditwheel


def has_debug_information(binary: bytes) -> bool:
    sections = ELFFile(BytesIO(binary)).iter_sections()
    return any(section.name.startswith((".debug", ".zdebug")) for section in sections)


def check(wheel: str) -> None:
    with ZipFile(wheel) as archive:
        modules = [name for name in archive.namelist() if name.endswith(".so")]
        if not modules:
            sys.exit("The wheel has no compiled module.")
        for name in modules:
            if has_debug_information(archive.read(name)):
                sys.exit(f"{name} holds debug information.")
            if not name.endswith(".abi3.so"):
                sys.exit(f"{name} is for one version of Python.")
    if "-cp311-abi3-" not in wheel:
        sys.exit("The wheel is not tagged for Python 3.11 and later.")
    subprocess.run([sys.executable, "-m", "abi3audit", "--strict", wheel], check=True)

    # auditwheel succeeds whatever tag it finds, and wraps its lines anywhere.
    command = [sys.executable, "-m", "auditwheel", "show", wheel]
    report = " ".join(subprocess.check_output(command, text=True).split())
    tag = re.search(
        r'consistent with the following platform tag: "(manylinux\w+)"', report
    )
    if tag is None:
        sys.exit(f"The wheel is not manylinux. {report}")
    print(f"The wheel is {tag[1]} and abi3, without debug information.")


if __name__ == "__main__":
    check(sys.argv[1])
