"""The curves alone, through the API, from the files and settings of a project."""

import os
import sys
import tomllib
from pathlib import Path

import warranty_curves as wc

if __name__ == "__main__":
    os.chdir(sys.argv[1])
    assert len(wc.estimate(**tomllib.loads(Path("warranty.toml").read_text())).curves)
