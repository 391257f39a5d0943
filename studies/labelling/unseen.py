"""The labels that a training patient would get as a new one."""

from bedside.stages.atria.stage import Atria
from bedside.stages.label.model import Model
from studies.alarms.atrial import unseen_network
from studies.labelling.cases import Case
from studies.labelling.fit import labelled, unseen_model


def as_new_patient(case: Case, model: Model | None = None) -> Case:
    """Labelled, and then judged for atrial fibrillation, by models that were not fitted on the patient."""
    case = labelled(case, model or unseen_model(case.patient))
    Atria(unseen_network(case.patient)).judge(case.beats)
    return case
