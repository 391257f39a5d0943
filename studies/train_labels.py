"""Rebuild the shipped LDA, dictionaries and trees: python -m studies.train_labels

They are fitted on mitdb DS1, the paced records and svdb, with noise from nstdb. DS2 is never read.
"""

from dataclasses import asdict

import numpy as np

from bedside.stages.label.features import NAMES
from bedside.stages.label.lda import LDA_FILE
from bedside.stages.label.sparse.score import DICTIONARIES_FILE
from bedside.stages.label.trees import TREES_FILE
from studies.labelling.cases import cases_of, training_patients
from studies.labelling.fit import Table, describe, fit_forests


def main() -> None:
    cases = [case for patient in training_patients() for case in cases_of(patient)]
    model, described = describe(cases)
    table = Table.of(cases, described)
    forests = fit_forests(table)
    np.savez_compressed(LDA_FILE, **asdict(model.lda))
    np.savez_compressed(DICTIONARIES_FILE, atoms=model.atoms.astype(np.float32))
    np.savez_compressed(TREES_FILE, names=np.array(NAMES), **forests._asdict())
    print(f"{len(forests.trees)} trees from {len(table.truth)} of {sum(map(len, described))} beats")


if __name__ == "__main__":
    main()
