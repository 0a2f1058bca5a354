"""Sequence-space Jacobians (Auclert et al., 2021) of households who do not anticipate shocks.

J[t, s] is the derivative of a mean outcome at date t with respect to an input at date s. It is
estimated by simulating the same households with the input raised and lowered at s.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..agents.kinds.catalogue import KINDS, Agent, Kind, kind
from ..agents.networks.default_config import SIMULATION, warns_of_default_config
from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain_many
from ..agents.running.lives import alternatives, steady_prices
from ..agents.running.simulation import CHUNK_ROWS
from ..agents.sample import Sample
from ..agents.solving.rational import solve
from ..files.columns.inputs import Source, read_jacobian
from ..files.storing.export import Tables, marked_with_period
from ..files.storing.jacobians import Matrices, jacobian_table
from ..kernels.loops.lives import GROSS_RATE, TRANSFER, WAGE
from ..model.checks import MAX_AGENTS, MAX_PERIODS, Floats, integer, number
from ..model.config import PAPER, Config
from ..model.errors import InputError
from ..progress.tasks import task
from ..runtime.memory import require_memory
from ..runtime.scope import scoped
from .steady_state import stationary_sample

OUTPUTS = {"C": "consumption", "A": "savings"}  # each output's array in a simulation
INPUTS = {"transfer": TRANSFER, "w": WAGE, "r": GROSS_RATE}  # each input's row in a path of prices
MAX_HORIZON = 1000
RATIONAL_AGENTS = 100_000  # Households without a network are cheap to simulate.


class _Shock(NamedTuple):
    """A change in one input, for one period."""

    price_row: int  # the input's row in a path of prices
    date: int  # counted from the end of the burn-in
    size: float


class _RunningMeans:
    """The mean of an array over households, and its standard error, accumulated in chunks.

    Attributes
    ----------
    counts : (networks,)
        The households added so far, by the network that they were born with.
    sums : (networks, *shape)
        The sum of their arrays, by network.
    squares : shape
        The sum of the arrays' squares, over all households.
    """

    def __init__(self, networks: int, shape: tuple[int, ...]) -> None:
        self.counts = np.zeros(networks)
        self.sums = np.zeros((networks, *shape))
        self.squares = np.zeros(shape)

    def add(self, network_index: int, values: Floats) -> None:
        """Add `values`, whose first axis is households who were born with the same network."""
        self.counts[network_index] += len(values)
        self.sums[network_index] += values.sum(axis=0)
        self.squares += (values**2).sum(axis=0)

    def mean(self) -> Floats:
        return self.sums.sum(axis=0) / self.counts.sum()

    def standard_error(self) -> Floats:
        """Return the mean's standard error, element by element, as the larger of two estimates.

        `self.counts` and `self.sums` have each network's number of households and the sum of their
        values x, and `self.squares` has Σ x² over all n households. If households are independent,
        the mean's variance is (Σ x² / n − mean²) / (n − 1). Those who share a network are not, so
        with K ≥ 2 networks we also take the sample variance of the networks' means, over K. That is
        noisy when K is small, hence the maximum. Rounding can make a variance slightly negative.
        """
        households, networks = self.counts.sum(), len(self.counts)
        variance = (self.squares / households - self.mean() ** 2) / (households - 1)
        if networks > 1:
            network_means = (self.sums.T / self.counts).T
            variance = np.maximum(variance, network_means.var(axis=0, ddof=1) / networks)
        return np.sqrt(variance.clip(min=0))


def _household_responses(
    config: Config,
    agent: Agent,
    sample: Sample,
    network: Network | None,
    burn_in: int,
    shocks: Sequence[_Shock],
) -> Floats:
    """Return each household's baseline path, followed by its derivative for each of `shocks`.

    The result is ``(households, 1 + shocks, outputs, horizon)``. The outputs are consumption and
    savings, in the periods after the first `burn_in`. A shock of size h changes one row of the
    ``(3, periods + 1)`` path of gross rates, wages and transfers, at one date after the burn-in.
    The derivative is the central difference (x(+h) − x(−h)) / 2h, on the same income draws.
    If h is a transfer of at least `config.subsistence`, what the poorest household can consume,
    taking it away is infeasible, and we use the forward difference (x(+h) − x(0)) / h.

    `alternatives` simulates `sample` under each path of prices: the baseline, and then a raised and
    a lowered one for each shock.
    """
    periods = sample.states.shape[1] - 1
    prices = np.tile(steady_prices(config, periods), (1 + 2 * len(shocks), 1, 1))
    widths = []
    for k, (price_row, date, rise) in enumerate(shocks):
        fall = 0.0 if price_row == TRANSFER and rise >= config.subsistence else rise
        prices[1 + 2 * k, price_row, burn_in + date] += rise
        prices[2 + 2 * k, price_row, burn_in + date] -= fall
        widths.append(rise + fall)
    baseline, *shocked = (
        np.stack([getattr(lives, name)[:, burn_in:] for name in OUTPUTS.values()], axis=1)
        for lives in alternatives(config, agent, sample, network, prices)
    )
    derivatives = (
        (raised - lowered) / width
        for raised, lowered, width in zip(shocked[::2], shocked[1::2], widths, strict=True)
    )
    return np.stack([baseline, *derivatives], axis=1)


def _households_per_chunk(periods: int, shocks: int) -> int:
    """Return how many households to simulate at a time, so that their paths take bounded memory."""
    return max(4 * CHUNK_ROWS // (periods * (1 + shocks)), 8)


def _check_memory(horizon: int, burn_in: int, every: int, agents: int, networks: int) -> None:
    """Raise InputError if a Jacobian of this size would not fit in memory.

    Each of the `INPUTS` is shocked at every `every`-th date of the `horizon`, and each shock needs
    two simulations besides the one baseline. We estimate three needs, in bytes:

    - Each simulation holds about six floats a period for prices, six for each household of one
      chunk, and four more for each such household in each period of the horizon.
    - The running means hold a float for each output, path and date, in about three copies for each
      of the `networks` and three more.
    - The final table has a row of about 150 bytes for each entry of each matrix.

    The simulations are freed before the table is made, so only the larger of the two counts.
    """
    shocks = len(INPUTS) * len(range(0, horizon, every))
    periods = burn_in + horizon
    households = min(_households_per_chunk(periods, shocks), agents)
    # A float takes 8 bytes, so six take 48 and four take 32.
    simulations = (1 + 2 * shocks) * (48 * periods + households * (48 * periods + 32 * horizon))
    means = 8 * len(OUTPUTS) * (1 + shocks) * horizon * (3 * networks + 3)
    table = 150 * len(OUTPUTS) * len(INPUTS) * horizon**2
    require_memory(
        max(simulations, table) + means,
        f"{shocks:,} shocks over {periods:,} periods",
        "Raise every, or lower horizon or burn_in",
    )


def _fill_matrix(columns: Floats, every: int) -> Floats:
    """Return the square Jacobian ``J[period, shock date]``, from some of its columns.

    Row k of `columns`, ``(simulated dates, horizon)``, is the response to a shock at date
    k·`every`. A shock d periods later, for d < `every`, is taken to have the same response delayed
    by d: J[t, k·every + d] = columns[k, t − d], and 0 for t < d.
    """
    horizon = columns.shape[1]
    matrix = np.zeros((horizon, horizon))
    for date in range(horizon):
        simulated, delay = divmod(date, every)
        matrix[delay:, date] = columns[simulated, : horizon - delay]
    return matrix


def _jacobian_table(
    means: _RunningMeans, shock_sizes: dict[str, float], every: int
) -> pd.DataFrame:
    """Return every Jacobian in one table, with a row for each output, input, period and shock date.

    `means` gives the mean over households, and its standard error, of a ``(1 + shocks, outputs,
    horizon)`` array. Its first entry is the baseline. The derivatives follow for each of the
    `INPUTS` in turn, with shocks at dates 0, `every`, 2·`every` and so on. `_fill_matrix` makes a
    square ``[period, shock date]`` matrix from one input's responses, by delaying them to the dates
    between. `shock_sizes` has each input's step, which is only recorded.
    """
    mean, error = means.mean(), means.standard_error()
    horizon = mean.shape[-1]
    dates = len(range(0, horizon, every))

    def matrices(estimates: Floats) -> Matrices:
        """Return ``matrices[output][input]`` from an array of the shape of `mean`."""
        by_input = estimates[1:].reshape(len(INPUTS), dates, len(OUTPUTS), horizon)
        return {
            output: {name: _fill_matrix(by_input[i, :, o], every) for i, name in enumerate(INPUTS)}
            for o, output in enumerate(OUTPUTS)
        }

    table = jacobian_table(response=matrices(mean), se=matrices(error))
    return table.assign(shock_size=table["input"].map(shock_sizes))


@warns_of_default_config(SIMULATION)
@scoped
def jacobian(
    config: Config = PAPER,
    seed: int = 0,
    *,
    agent: Agent = "learner",
    horizon: int | None = None,
    agents: int | None = None,
    shock: float = 0.02,
    burn_in: int | None = None,
    every: int | None = None,
    networks: int = 8,
    network: Network | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Return the responses of mean consumption `C` and savings `A` to `transfer`, `w` and `r`.

    The response of an output X at date t to an input at date s is the central difference
    ``J[t, s] = (X_t(+h) − X_t(−h)) / 2h``, where the input moves by ±h at date s alone.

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
        The size of each matrix, in periods; by default 10 years, which is 40 quarters.
    agents
        Households; by default 4,000, or 100,000 of our own kinds that have no network.
    shock
        Each input moves for one period by plus and minus this, on the same income draws: a share of
        the wage or of mean income, or of `r` at an annual rate. The transfer only moves up if
        taking it away could leave someone nothing to consume.
    burn_in
        Periods at constant prices before date 0, by default 5 years. Households start from the
        rational stationary distribution, with new networks.
    every
        Shocks are simulated at every so many dates, and the columns between are delayed copies.
        By default they are 5 years apart.
    networks
        How many independent networks the households are spread over.
    network
        One network for all, in place of those. Pass the `config` that made it too: the default is
        the paper's, with a warning if the two differ.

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
    # The decorator `scoped` applies `threads` and `progress`.
    time = config.time
    horizon = time.periods(40) if horizon is None else horizon
    burn_in, every = (time.periods(20) if given is None else given for given in (burn_in, every))
    horizon, seed = integer("horizon", horizon, 1, MAX_HORIZON), integer("seed", seed)
    burn_in, every = integer("burn_in", burn_in, 0, MAX_PERIODS), integer("every", every, 1)
    if number("shock", shock, high=0.5) <= 0:
        raise InputError(f"shock must be positive, not {shock}")
    household_kind = kind(agent)
    has_network = household_kind.has_network
    # A user's class may learn, so like a learner it gets a smaller sample and a rational benchmark.
    may_learn = has_network or household_kind.is_custom
    if agents is None:
        agents = 4000 if may_learn else RATIONAL_AGENTS
    agents = integer("agents", agents, 2, MAX_AGENTS)
    if has_network and network is None:
        networks = min(integer("networks", networks, 1), agents)
    else:
        networks = 1
    _check_memory(horizon, burn_in, every, agents, networks)
    pretrained: Sequence[Network | None] = [None]
    if network is not None:
        if not has_network:
            raise InputError(f"{household_kind.name} households have no network; leave it out")
        anchor = getattr(network, "anchor", None)
        if anchor and anchor.tables.shape[1] > 1:  # That axis is dates or ages.
            raise InputError("a Jacobian needs an anchor that is the same at every date and age")
        pretrained = [network]
    elif has_network:
        pretrained = pretrain_many(config, seed, networks)

    def simulate(
        simulated_kind: Kind,
        households: int,
        birth_networks: Sequence[Network | None],
        shocks: list[_Shock],
    ) -> _RunningMeans:
        """Return the mean, over `households`, of the baseline path and of each shock's derivative.

        The mean is ``(1 + shocks, outputs, horizon)``, and comes with its standard error. The
        households are drawn from the rational stationary distribution, and divided into equal runs
        of consecutive numbers, one for each of `birth_networks`. They live `burn_in` periods before
        date 0. `_household_responses` gives their paths a chunk at a time, to bound the memory.
        """
        means = _RunningMeans(len(birth_networks), (1 + len(shocks), len(OUTPUTS), horizon))
        chunk = _households_per_chunk(burn_in + horizon, len(shocks))
        edges = np.linspace(0, households, len(birth_networks) + 1).astype(int).tolist()
        with task(simulated_kind.label, households) as simulated:
            for k, (first, end) in enumerate(itertools.pairwise(edges)):
                for start in range(first, end, chunk):
                    stop = min(start + chunk, end)
                    sample = stationary_sample(solve(config), seed, start, stop, burn_in + horizon)
                    responses = _household_responses(
                        config, simulated_kind, sample, birth_networks[k], burn_in, shocks
                    )
                    means.add(k, responses)
                    del responses  # Or it would be held while the next chunk is simulated.
                    simulated.advance(stop - start)
        return means

    rate_shock = shock / max(time.periods_per_year, 1)  # The floor keeps 1 + r positive.
    shock_sizes = {"transfer": shock * config.income.mean(), "w": shock, "r": rate_shock}
    shocks = [
        _Shock(price_row, date, shock_sizes[name])
        for name, price_row in INPUTS.items()
        for date in range(0, horizon, every)
    ]
    means = simulate(household_kind, agents, pretrained, shocks)
    means_by_agent = {household_kind.name: means}
    if may_learn:  # The rational comparison needs only the first shock, the transfer at date 0.
        rational_agents = min(10 * agents, RATIONAL_AGENTS)
        means_by_agent["rational"] = simulate(
            KINDS["rational"], rational_agents, [None], shocks[:1]
        )

    # A mean's first axis has the baseline and then the shocks, and its second has C and then A.
    consumption_after_transfer = np.s_[1, 0]  # the first shock, and the first output
    impcs = [
        pd.DataFrame(
            {
                "agent": name,
                "period": range(horizon),
                "response": agent_means.mean()[consumption_after_transfer],
                "se": agent_means.standard_error()[consumption_after_transfer],
            }
        )
        for name, agent_means in means_by_agent.items()
    ]
    baseline = dict(zip(OUTPUTS, means.mean()[0], strict=True))
    tables = {
        "jacobian": _jacobian_table(means, shock_sizes, every),
        "baseline": pd.DataFrame({"period": range(horizon), **baseline}),
        "impcs": pd.concat(impcs, ignore_index=True),
    }
    return marked_with_period(tables, time)


@scoped
def jacobian_dict(table: Source, *, name: str = "households", column: str = "response") -> Any:
    """Convert the table "jacobian", or its CSV, to sequence-jacobian's ``JacobianDict``.

    The result can stand as a block in ``create_model``. With ``column="se"`` it holds the standard
    errors instead. Its `w` is a factor on every income, which is 1 on the baseline, and not your
    model's wage: see `jacobian`. It gives linear responses only; `sequence_block` also gives steady
    states and nonlinear ones.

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
