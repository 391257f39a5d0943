"""What the trees and the networks are told of a beat. Ratios are natural logs; a mismatch is 0 for equal
shapes and 1 for unrelated ones. None is ever NaN. Two leads count by how steady each has lately been.
"""

import numpy as np

LDA = ("lda_v", "lda_s")  # log odds against N
SPARSITY = (
    "sparsity",
    "family_sparsity",
    "sparsity_over_dominant",  # the family's, less the dominant family's
)
SHAPE = (
    "mismatch",  # of the QRS complex with the dominant one
    "mismatch_least",  # over the leads
    "mismatch_most",
    "surprise",  # the mismatch over what is usual for the lead
    "surprise_least",
    "surprise_most",
    "correlation",  # with the dominant QRS complex
    "slope_mismatch",  # the mismatch of the slopes, which a shifted ST segment or baseline leaves alone
    "slope_mismatch_least",
    "slope_correlation",
    "slope_surprise",
    "bluntness_ratio",  # slope over curvature
    "size_ratio",  # to the dominant QRS complex
    "steepness_ratio",
    "breadth_ratio",
    "breadth_ratio_least",
    "t_change",  # what differs from the dominant ST segment and T wave, over the QRS size
    "t_surprise",
    "t_correlation",
    "breadth",  # of the QRS complex: its size over its slope's
    "width",  # the span that holds most of its slope, in samples
    "width_over_dominant",
    "core_over_dominant",  # the same for the span that holds the middle half of its slope
    "attack",  # samples from its onset to its steep part
    "t_discordance",  # the T wave against the QRS area, over the QRS size
    "mismatch_with_last",
    "last_mismatch",
    "usual_mismatch",
    "noise",
    "clutter",  # slope outside the QRS complex over that inside
    "confidence",
    "spike",
)
FAMILY = (
    "family_fit",  # mismatch with the beat's own family
    "family_beats",
    "family_share",  # of the recent beats
    "family_mismatch",  # this and the next eight are the family's running means
    "family_slope_correlation",
    "family_breadth_ratio",
    "family_width",
    "family_attack",
    "family_earliness",
    "family_pause",
    "family_p_correlation",
    "family_spike",
    "rival_mismatch",  # the largest of the other families' mismatches
    "mismatch_over_rival",
    "dominant_share",
    "dominant_absent",  # beats since the last dominant one
)
RHYTHM = (
    "rr",
    "rr_over_last",
    "next_over_rr",
    "next_over_last",
    "last_over_median",
    "rr_over_mean",
    "rr_over_median",
    "next_over_median",
    "pair_over_median",  # 0 for a fully compensatory pause
    "rr_over_short",  # the lower quartile
    "rr_over_long",  # the second longest
    "rr_over_sinus",
    "next_over_sinus",
    "rr_over_lasting",
    "early_run",  # early beats in a row, up to LONG_RUN
    "early_share",
    "prematurity",  # rr_over_median in units of the irregularity
    "irregularity",
    "calm_irregularity",  # the lower quartile of changes: low with ectopy, high in atrial fibrillation
    "lasting_irregularity",
    "patternless",  # how badly the best of four earlier intervals has been predicting the next
    "run_irregularity",  # within the present run of early beats
    "rr_over_second_last",
    "long_over_median",
    "rr_commonness",  # share of recent intervals that are like this one
    "next_commonness",
)
ATRIAL = (
    "p_correlation",  # with the usual P wave
    "p_gain",
    "p_surprise",
    "p_size",
    "p_clarity",  # the usual P wave over the usual departure from it
    "p_steadiness",  # running correlation of consecutive P waves: low in atrial fibrillation
    "p_lasting_steadiness",
    "p_run_correlation",  # the mean over the last few beats
    "p_like_last",
    "p_like_late",  # the P wave that ends the longest intervals
    "p_like_early",  # the P wave of early beats
    "p_early_like_late",
    "p_early_from_late",  # their distance, over the usual departure
    "p_early_over_late",
    "p_early_mismatch",
    "p_early_steadiness",
    "p_nearer_early",  # than to the late one
    "bare_p_size",  # with the last beat's usual T wave taken away, over the usual P wave
    "bare_p_correlation",
    "bare_p_clarity",  # over the usual departure
)

NAMES = LDA + SPARSITY + SHAPE + FAMILY + RHYTHM + ATRIAL
FEATURES = np.dtype([(name, "<f4") for name in NAMES])
