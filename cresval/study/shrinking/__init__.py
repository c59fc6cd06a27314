"""From events to smaller files in one command: a study whose settings are chosen for the user."""
