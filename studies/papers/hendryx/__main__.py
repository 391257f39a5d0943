"""Hendryx and others, the CUR library: our figures, each with the paper's in brackets."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

from studies.markdown import print_table
from studies.papers.hendryx import streaming, synthetic, tables
from studies.papers.hendryx.beats import folder_leads

PARTS: dict[str, tuple[str, Callable[[], Iterable[Iterable[object]]]]] = {
    "1": ("Table 1: synthetic beats; dimension reduction in per cent, and classes missed", synthetic.table_1),
    "2": ("Table 2: per cent of mitdb records in which a symbol is picked", tables.table_2),
    "3": ("Table 3: the same at tolerance 5e-5, for symbols with 3 beats or more", tables.table_3),
    "7": ("Table 7: the same by AAMI class, without the paced records", tables.table_7),
    "8": ("Table 8: DS1, each beat labelled as its nearest pick", tables.table_8),
    "9": ("Table 9: DS2 likewise, at tolerance 5e-3", tables.table_9),
    "11": ("Table 11: its confusion matrix", tables.table_11),
    "noise": ("Figure 4: per cent of DS2 records in which a class of 3 beats is picked", tables.figure_4),
    "streaming": ("The streaming library beside the batch one: DS2, EC57", streaming.comparison),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.papers.hendryx", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="tables to print")
    parser.add_argument("--folder", type=Path, help="run on these records instead, such as INCART or MGH/MF")
    options = parser.parse_args()
    if options.folder:
        found, labelled = tables.other_database(folder_leads(options.folder))
        print_table("Per cent of records in which a symbol is picked (compare Tables 4 to 6)", found)
        print_table("Each beat labelled as its nearest pick (compare Table 10)", labelled)
        return
    for part in options.only:
        title, table = PARTS[part]
        print_table(title, table())


if __name__ == "__main__":
    main()
