"""Lists the studies, or runs one: `python -m studies [NAME [ARGUMENTS]]`."""

import ast
import runpy
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def studies() -> dict[str, str]:
    """Each one's name, and what it does. They are read, not imported, so that listing needs no library."""
    found = {}
    for file in sorted(FOLDER.rglob("*.py")):
        name = ".".join(file.relative_to(FOLDER).with_suffix("").parts).removesuffix(".__main__")
        source = file.read_text()
        if name != "__main__" and (file.stem == "__main__" or '__name__ == "__main__"' in source):
            first_line = (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
            found[name] = first_line.partition(": `python -m")[0].rstrip(".")
    return found


def main() -> None:
    known = studies()
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        print("python -m studies NAME [--help]\n")
        for name, purpose in known.items():
            print(f"  {name:{max(map(len, known))}}  {purpose}")
    elif (name := sys.argv.pop(1)) in known:
        runpy.run_module(f"studies.{name}", run_name="__main__", alter_sys=True)
    else:
        raise SystemExit(f"There is no study {name!r}. `python -m studies` lists them.")


if __name__ == "__main__":
    main()
