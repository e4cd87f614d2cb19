"""Released names of `qctrl_cli.batch`."""

# The manual gave `batch.api_result` as the home of the result's class, and pickled results name it too.
API_RESULT = {"Result": "qctrl_cli.api.result:Result"}
