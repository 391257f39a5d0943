"""Sparsity as a measure of a beat's shape (Rebollo-Neira, Battikh and Watt).

A beat is approximated with a dictionary learnt from normal beats and with one learnt from ventricular
beats. The one that does it more sparsely names its class. This is the part that runs in the stream;
`studies.labelling.dictionary` learns the dictionaries.
"""
