"""The `direct` rig: the circuit joined straight to the patient, and stepped in compiled blocks."""
