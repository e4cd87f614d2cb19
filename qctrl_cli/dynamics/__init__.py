"""Arrays to states and gradients: the integrators, their adjoints and the choice of steps."""

from qctrl_cli.dynamics.integrator import Integrator, Poll, Scales, TimeGrid
from qctrl_cli.dynamics.splitting import Splitting
from qctrl_cli.dynamics.stormer_verlet import StormerVerlet
from qctrl_cli.dynamics.system import System

INTEGRATORS: dict[str, type[Integrator]] = {scheme.name: scheme for scheme in (Splitting, StormerVerlet)}

__all__ = ["INTEGRATORS", "Integrator", "Poll", "Scales", "Splitting", "StormerVerlet", "System", "TimeGrid"]
