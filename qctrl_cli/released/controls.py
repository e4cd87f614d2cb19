"""Released names of `qctrl_cli.controls`."""

EXPORTS = {"Leak": "qctrl_cli.controls.stages:CrosstalkPath"}
