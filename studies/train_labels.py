"""Rebuild the shipped LDA, dictionaries and trees: python -m studies.train_labels

They are fitted on mitdb DS1, the paced records and svdb, with noise from nstdb. DS2 is never read.
"""

from dataclasses import replace

from studies.labelling.cases import cases_of, training_patients
from studies.labelling.fit import Table, describe, fit_forests


def main() -> None:
    cases = [case for patient in training_patients() for case in cases_of(patient)]
    model, described = describe(cases)
    table = Table.of(cases, described)
    forests = fit_forests(table)
    replace(model, forests=forests).ship()
    print(f"{len(forests.trees)} trees from {len(table.truth)} of {sum(map(len, described))} beats")


if __name__ == "__main__":
    main()
