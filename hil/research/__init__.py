"""Work on patients and logs: fits, studies, validation and replay."""
