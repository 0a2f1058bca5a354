"""What a kind of household must be able to do. `catalogue.py` lists the built-in kinds."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from ...model.checks import Floats, Ints
from ...model.config import Config


class Households(ABC):
    """A kind of household. Subclass it, and pass the class wherever an `agent` is named.

    One instance stands for many households, who see income states and cash on hand, and never
    prices. Each period they `choose` and then `learn`. A simulation makes its own instances, as
    ``YourClass(config)``. If your ``__init__`` also has an argument ``network``, it is given a
    `Network` from the run's seed.

    Attributes
    ----------
    config : Config
        The economy. Studies change it, so read incomes, β and limits from here.
    free : dict
        The range of each parameter that `estimate` and `evidence` may fit, and `sweep` may vary.
        A name is a setting's, or that of a class attribute that holds the usual value. A trial
        value is set before ``__init__`` runs.

    Examples
    --------
    >>> class RuleOfThumb(rlnumba.Households):
    ...     share = 0.4
    ...     free = {"share": (0.1, 0.9)}
    ...
    ...     def choose(self, states, cash):
    ...         return (1 - self.share) * cash
    ...
    ...     def learn(self, states, savings, next_states, next_cash):
    ...         return np.zeros(len(savings))
    >>> print(rlnumba.simulate(agent=RuleOfThumb)["mpc"].mean().round(2))
    0.4
    """

    free: ClassVar[Mapping[str, tuple[float, float]]] = {}

    def __init__(self, config: Config) -> None:
        self.config = config

    def born(self, assets: Floats, first: int = 0) -> None:  # noqa: B027  Not all have a memory.
        """Become households with no experience. This may be called again, for new ones.

        Parameters
        ----------
        assets : (households,)
        first : int
            The number of the first of them. Households come in chunks, so anything that you draw
            at random should depend on a household's number.
        """

    @abstractmethod
    def choose(self, states: Ints, cash: Floats) -> Floats:
        """The day. It may be asked many times, as for an MPC, so it must change nothing.

        Parameters
        ----------
        states : (households, situations)
            Indices into ``config.income.levels``.
        cash : (households, situations)
            Cash on hand: assets with their interest, and income.

        Returns
        -------
        (households, situations)
            Savings: at least ``config.grid.min_assets``, and less than `cash`.
        """

    @abstractmethod
    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        """The night, which ends the period.

        Parameters
        ----------
        states, savings : (households,)
            Today's states, and what was really saved.
        next_states, next_cash : (households,)
            Tomorrow's states and cash on hand.

        Returns
        -------
        (households,)
            The panel's `td_error`; zeros if your households have none.
        """
