"""The analysis clock. All channels come to one rate, and every decision falls at the end of a step."""

RATE = 250  # Hz
STEP = 100  # samples
STEP_S = STEP / RATE
HISTORY_STEPS = 30  # before a step, that a stage may read: they cover the learning period and a beat
HISTORY = HISTORY_STEPS * STEP
LEARNING_STEPS = 20  # the opening 8 s are analysed twice: once to learn the patient, once to report
