"""Released names of `qctrl_cli.model`."""

DRIVE_LINE = {"is_whole": "keeps_counter_rotating"}
