"""The simulation that the Python API returns, which shows itself as a result does."""

from qctrl_cli.api.card import card_of
from qctrl_cli.display.cards import Card, Shown
from qctrl_cli.display.text import figure
from qctrl_cli.solver.simulation import simulate as plain


class Simulation(Shown, plain.Simulation):
    """What `qctrl_cli.simulate` returns. `objective` and its `gradient` by α (in rad/ns) are there if asked for."""

    def _card(self) -> Card:
        card, added = card_of(self.result), dict(self.checks)
        if self.budget is not None:
            added["budget's total"] = self.budget["total"]
        rows = [(key, f"{value:.6f}" if key.endswith("_fidelity") else figure(value)) for key, value in added.items()]
        return card._replace(title=f"Simulation: {self.result.spec.gate.title}", rows=[*card.rows, *rows])
