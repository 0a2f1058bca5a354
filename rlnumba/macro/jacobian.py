"""Sequence-space Jacobians (Auclert et al., 2021) of households who do not anticipate."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..agents.kinds.catalogue import KINDS, Agent, Kind, kind
from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain_many
from ..agents.running.lives import alternatives, steady_prices
from ..agents.running.simulation import CHUNK_ROWS
from ..agents.sample import Sample
from ..agents.solving.rational import solve
from ..files.columns.inputs import Source, read_jacobian
from ..files.storing.export import Tables
from ..kernels.loops.lives import GROSS_RATE, TRANSFER, WAGE
from ..model.checks import MAX_AGENTS, MAX_PERIODS, Floats, integer, number
from ..model.config import PAPER, Config
from ..model.errors import InputError
from ..progress.tasks import task
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .steady_state import stationary_sample

OUTPUTS = {"C": "consumption", "A": "savings"}
INPUTS = {"transfer": TRANSFER, "w": WAGE, "r": GROSS_RATE}
MAX_HORIZON = 1000
RATIONAL_AGENTS = 100_000  # They cost little.


class _Means:
    """Running means of per-household paths, kept apart by network."""

    def __init__(self, groups: int, shape: tuple[int, ...]) -> None:
        self.counts = np.zeros(groups)
        self.sums, self.squares = np.zeros((groups, *shape)), np.zeros(shape)

    def add(self, group: int, paths: Floats) -> None:
        self.counts[group] += len(paths)
        self.sums[group] += paths.sum(axis=0)
        self.squares += (paths**2).sum(axis=0)

    def mean(self) -> Floats:
        return self.sums.sum(axis=0) / self.counts.sum()

    def error(self) -> Floats:
        """The larger of the standard errors over households and over networks."""
        variance = (self.squares / self.counts.sum() - self.mean() ** 2) / (self.counts.sum() - 1)
        if len(self.counts) > 1:
            between = (self.sums.T / self.counts).T.var(axis=0, ddof=1) / len(self.counts)
            variance = np.maximum(variance, between)
        return np.sqrt(variance.clip(min=0))


def _paths(
    config: Config,
    agent: Agent,
    sample: Sample,
    network: Network | None,
    burn_in: int,
    shocks: Sequence[tuple[int, int, float]],
) -> Floats:
    """``(households, 1 + shocks, outputs, horizon)``: the baseline, then each derivative."""
    prices = np.tile(steady_prices(config, sample.states.shape[1] - 1), (1 + 2 * len(shocks), 1, 1))
    spans = []
    for k, (row, date, size) in enumerate(shocks):
        cut = 0.0 if row == TRANSFER and size >= config.subsistence else size
        prices[1 + 2 * k : 3 + 2 * k, row, burn_in + date] += size, -cut
        spans.append(size + cut)
    baseline, *moved = (
        np.stack([getattr(lives, name)[:, burn_in:] for name in OUTPUTS.values()], axis=1)
        for lives in alternatives(config, agent, sample, network, prices)
    )
    pairs = zip(moved[::2], moved[1::2], spans, strict=True)
    return np.stack([baseline, *((up - down) / span for up, down, span in pairs)], axis=1)


def _chunk(periods: int, shocks: int) -> int:
    """How many households are simulated at a time."""
    return max(4 * CHUNK_ROWS // (periods * (1 + shocks)), 8)


def _require_room(horizon: int, burn_in: int, every: int, agents: int, networks: int) -> None:
    shocks, periods = len(INPUTS) * len(range(0, horizon, every)), burn_in + horizon
    households = min(_chunk(periods, shocks), agents)
    lives = (1 + 2 * shocks) * (48 * periods + households * (48 * periods + 32 * horizon))
    means = 8 * len(OUTPUTS) * (1 + shocks) * horizon * (3 * networks + 3)
    table = 150 * len(OUTPUTS) * len(INPUTS) * horizon**2
    what = f"{shocks:,} shocks over {periods:,} periods"
    require_memory(max(lives, table) + means, what, "Raise every, or lower horizon or burn_in")


def _matrix(columns: Floats, every: int) -> Floats:
    """Fill the matrix ``[period, shock date]`` by delaying the last simulated column."""
    horizon = columns.shape[1]
    matrix = np.zeros((horizon, horizon))
    for date in range(horizon):
        simulated, delay = divmod(date, every)
        matrix[delay:, date] = columns[simulated, : horizon - delay]
    return matrix


@scoped
def jacobian(
    config: Config = PAPER,
    seed: int = 0,
    *,
    agent: Agent = "learner",
    horizon: int = 40,
    agents: int | None = None,
    shock: float = 0.02,
    burn_in: int = 20,
    every: int = 20,
    networks: int = 8,
    network: Network | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Responses of mean consumption `C` and savings `A` to surprises in `transfer`, `w` and `r`.

    `w` multiplies every income and is 1 on the baseline. It is not your model's wage: if that is
    ``w_ss``, divide the responses by ``w_ss``. Nobody anticipates, not even rational households,
    who keep their steady-state rule in cash on hand. So every matrix is lower triangular. Only the
    first column for `transfer` and `w` is the usual Jacobian's. For a household that is your own
    model's at a learning rate of 0, use `sequence_block`.

    Parameters
    ----------
    agent
        A kind of household, such as "learner" or "rational", or a subclass of `Households`.
    horizon
        The size of each matrix.
    agents
        Households; by default 4,000, or 100,000 of our own kinds that have no network.
    shock
        Each input moves for one period by plus and minus this, with the same luck: a share of the
        wage or of mean income, or a quarter of it in `r`. The transfer only moves up if taking it
        away could leave someone nothing to consume.
    burn_in
        Periods at constant prices before date 0. Households start from the rational stationary
        distribution, with new networks.
    every
        Shocks are simulated at every so many dates, and the columns between are delayed copies.
    networks
        How many independent networks the households are spread over.
    network
        One network for all, in place of those.

    Returns
    -------
    dict of DataFrame
        "jacobian", for `jacobian_dict`, with `output`, `input`, `period`, `shock_period`,
        `response`, `shock_size` and `se`, the larger of the errors over households and over
        networks; "baseline", the path without shocks; and "impcs", consumption after a transfer at
        date 0 beside the rational response.

    Examples
    --------
    >>> impcs = rlnumba.jacobian(agent="rational", horizon=8, agents=500)["impcs"]
    """
    fitted: Sequence[Network | None] = [None]
    horizon, seed = integer("horizon", horizon, 1, MAX_HORIZON), integer("seed", seed)
    burn_in, every = integer("burn_in", burn_in, 0, MAX_PERIODS), integer("every", every, 1)
    if number("shock", shock, high=0.5) <= 0:
        raise InputError(f"shock must be positive, not {shock}")
    chosen = kind(agent)
    learns = chosen.has_network
    agents = (4000 if learns or chosen.is_custom else RATIONAL_AGENTS) if agents is None else agents
    agents = integer("agents", agents, 2, MAX_AGENTS)
    networks = min(integer("networks", networks, 1), agents) if learns and network is None else 1
    _require_room(horizon, burn_in, every, agents, networks)
    if network is not None:
        if not learns:
            raise InputError(f"{chosen.name} households have no network; leave it out")
        if getattr(network, "anchor", None) and network.anchor.tables.shape[1] > 1:  # type: ignore[union-attr]
            raise InputError("a Jacobian needs an anchor that is the same at every date and age")
        fitted = [network]
    elif learns:
        fitted = pretrain_many(config, seed, networks)
    sizes = {"transfer": shock * config.income.mean(), "w": shock, "r": shock / 4}

    def simulate(
        who: Kind, count: int, nets: Sequence[Network | None], shocks: list[Any]
    ) -> _Means:
        means = _Means(len(nets), (1 + len(shocks), len(OUTPUTS), horizon))
        chunk = _chunk(burn_in + horizon, len(shocks))
        edges = np.linspace(0, count, len(nets) + 1).astype(int).tolist()
        with task(who.label, count) as shown:
            for k, (first, last) in enumerate(itertools.pairwise(edges)):
                for start in range(first, last, chunk):
                    stop = min(start + chunk, last)
                    sample = stationary_sample(solve(config), seed, start, stop, burn_in + horizon)
                    means.add(k, _paths(config, who, sample, nets[k], burn_in, shocks))
                    shown.advance(stop - start)
        return means

    dates = range(0, horizon, every)
    shocks = [(row, date, sizes[name]) for name, row in INPUTS.items() for date in dates]
    results = {chosen.name: simulate(chosen, agents, fitted, shocks)}
    if learns or chosen.is_custom:
        results["rational"] = simulate(
            KINDS["rational"], min(10 * agents, RATIONAL_AGENTS), [None], shocks[:1]
        )

    mean, error = results[chosen.name].mean(), results[chosen.name].error()
    period, shock_period = np.indices((horizon, horizon)).reshape(2, -1)
    blocks = []
    for (o, output), (i, name) in itertools.product(enumerate(OUTPUTS), enumerate(INPUTS)):
        own = np.s_[1 + i * len(dates) : 1 + (i + 1) * len(dates), o]
        block: dict[str, Any] = {"output": output, "input": name}
        block |= {"period": period, "shock_period": shock_period}
        block |= {"response": _matrix(mean[own], every).ravel()}
        block |= {"se": _matrix(error[own], every).ravel(), "shock_size": sizes[name]}
        blocks.append(pd.DataFrame(block))
    impcs = [
        pd.DataFrame(
            {
                "agent": who,
                "period": range(horizon),
                "response": m.mean()[1, 0],
                "se": m.error()[1, 0],
            }
        )
        for who, m in results.items()
    ]
    return {
        "jacobian": pd.concat(blocks, ignore_index=True),
        "baseline": pd.DataFrame(
            {"period": range(horizon), **dict(zip(OUTPUTS, mean[0], strict=True))}
        ),
        "impcs": pd.concat(impcs, ignore_index=True),
    }


@scoped
def jacobian_dict(table: Source, *, name: str = "households", column: str = "response") -> Any:
    """The table "jacobian", or its CSV, as a ``JacobianDict`` for ``create_model``.

    With ``column="se"`` it holds the standard errors instead. Its `w` is a factor on every income,
    which is 1 on the baseline, and not your model's wage: see `jacobian`. It gives linear
    responses only; `sequence_block` also gives steady states and nonlinear ones.

    Parameters
    ----------
    table
        From `jacobian`, or its file.
    name
        The block's name in your model.
    column
        "response", or "se" for the standard errors.

    Returns
    -------
    JacobianDict
        A (horizon, horizon) matrix for each output and input.

    Examples
    --------
    >>> table = rlnumba.jacobian(agent="rational", horizon=8, agents=500)["jacobian"]
    >>> rlnumba.jacobian_dict(table)["C"]["transfer"].shape
    (8, 8)
    """
    try:
        from sequence_jacobian import JacobianDict
    except ImportError as error:
        raise ImportError('this needs the extra: pip install ".[jacobian]" in a clone') from error
    return JacobianDict(read_jacobian(table, column), name=name)
