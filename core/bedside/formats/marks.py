"""What Bedside's WFDB and EDF files say beyond their formats, so that they are read back as they were."""

WFDB_KINDS = "Channel kinds:"  # opens a comment in the header; a kind for each signal follows
EDF_SIGNAL = "Kind: {kind}. The digital minimum marks a missing sample."  # in the transducer field
