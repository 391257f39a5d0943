"""The analysis, a package a stage: condition, detect, encode, label, library, rhythm."""
