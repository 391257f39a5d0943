"""Bass 2015: templates of other signals as a veto on the beats that an ECG detector proposes."""
