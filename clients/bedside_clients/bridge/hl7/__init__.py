"""HL7 version 2 over MLLP, as bedside monitors send it (IHE PCD-01). docs/hl7.md says what is read."""
