"""The qudits' levels and operators, and the fits that give them their measured frequencies."""
