"""What a clinician gains by labelling the representatives of a recording, and how steady they are."""
