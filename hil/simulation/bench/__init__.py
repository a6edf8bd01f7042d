"""The virtual bench: emulators on one shared gas circuit. It sees commands, never the patient."""
