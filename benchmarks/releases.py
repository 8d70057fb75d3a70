"""The code of the last release, and the command line of any tree of code."""

import compileall
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "120704ed1d5f4d2099ab0703ec5f6e53a92a0b55"


def unpacked_release(folder: Path) -> Path:
    """Writes the release's code from the repository's history into the folder, and returns the folder."""
    folder.mkdir(exist_ok=True)
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    compileall.compile_dir(folder, quiet=2)
    return folder


def warranty_command(tree: Path, *arguments: object, before: str = "") -> list[str]:
    """`warranty` with these arguments, run by the code in `tree` after the Python statements `before`."""
    start = f"import sys; sys.path.insert(0, {str(tree)!r})\n{before}\n"
    start += "from pipelines.cli.main import main; main()"
    return [sys.executable, "-P", "-c", start, *map(str, arguments)]
