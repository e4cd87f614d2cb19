"""The files for OpenPulse, QUA and Qblox, each in its own conventions."""
