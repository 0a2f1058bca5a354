"""Small random household models, each stated twice.

`Model` states the utility, the budget and the law of motion, for `plain_block`. `written` gives the
same model as a user would write it for sequence-jacobian: first-order conditions, in that user's
names. The budget is ``price c + a' = (1 + r) a + (1 - tax) wage hours + gift``.
"""

import importlib.util
import re
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from sequence_jacobian import grids

TERMS = ("wealth saved", "wealth held", "subsistence", "taste")
LAWS = ("usual", "idle subclass", "death", "depreciation", "sticky income")
TAXES = ("number", "array", "object", "dict", "function")  # how the tax rate is passed
TAX = 0.25
# What users call things. Some names mislead: in `hh_labor`, `frisch` and `vphi` are other things.
NAMES = {
    "a": ("a", "b", "k", "bonds"),
    "c": ("c", "goods", "x"),
    "n": ("n", "hours", "ell"),
    "y": ("y", "z", "earned"),
    "r": ("r", "rate"),
    "beta": ("beta", "patience", "rho"),
    "gamma": ("gamma", "crra", "eis"),
    "psi": ("psi", "vphi", "chi"),
    "nu": ("nu", "frisch", "eta"),
    "Pi": ("Pi", "chain"),
}


@dataclass(frozen=True)
class Model:
    """One household problem. Utility is, with the parts that `hours` and `terms` switch on,

        taste(s) CRRA(c - subsistence - GHH cost of hours) - separable cost + glow log(1 + a / unit)

    where the cost of hours is ``psi n^(1 + nu) / (1 + nu)``. Parameters are scaled with `unit`, the
    size of a period's wage in money, so that behaviour does not depend on it.
    """

    hours: str = "fixed"  # or "separable" or "GHH"
    terms: tuple = ()  # of TERMS
    strength: float = 1.0  # of those terms
    law: str = "usual"  # one of LAWS
    loss: float = 0.03  # the chance of losing all wealth, or the share that depreciates
    tax_as: str = "number"  # one of TAXES
    told: bool = False  # whether the true utility= is passed
    unit: float = 1.0
    price: float = 1.0
    debt: float = 0.0  # the most that can be borrowed, in units
    beta: float = 0.92
    r: float = 0.02
    gamma: float = 1.0
    nu: float = 2.0
    states: int = 3
    persistence: float = 0.7
    risk: float = 0.6
    names: tuple = ()  # pairs of a key of NAMES and the user's name for it
    shock: str = ""  # "gift" or "y", the hetinput's output, if a response is compared too

    @property
    def must_be_accepted(self):
        """Whether the manual promises that this block can be wrapped."""
        return self.law == "usual" and (self.told or not self.terms)

    def name(self, ours):
        return dict(self.names).get(ours, ours)

    @property
    def limit(self):
        return -self.debt * self.unit

    @property
    def chain(self):
        """Each state's skill, and the transition matrix that is given to the block."""
        return grids.markov_rouwenhorst(self.persistence, self.risk, self.states)[::2]

    @property
    def transition(self):
        given = self.chain[1]
        return (given + np.eye(self.states)) / 2 if self.law == "sticky income" else given

    @property
    def parameters(self):
        """The utility's parameters; one that is switched off is 0, or 1 for taste."""
        utils = self.unit ** (1 - self.gamma)
        on = {term: self.strength * (term in self.terms) for term in TERMS}
        return SimpleNamespace(
            psi={"fixed": 0, "separable": utils, "GHH": self.unit}[self.hours],
            glow=0.04 * utils * on["wealth saved"],
            pride=0.04 * utils * on["wealth held"],
            need=0.08 * self.unit * on["subsistence"],
            taste=np.exp(0.1 * on["taste"] * np.linspace(1, -1, self.states))[:, None],
        )

    def carried(self, saved):
        if self.law == "death":
            return [(1 - self.loss, saved), (self.loss, 0 * saved)]
        return [(1.0, saved * (1 - self.loss) if self.law == "depreciation" else saved)]

    def cost(self, hours):
        return self.parameters.psi * hours ** (1 + self.nu) / (1 + self.nu)

    def surplus(self, c, hours):
        """What the CRRA function is applied to."""
        return c - self.parameters.need - (self.cost(hours) if self.hours == "GHH" else 0)

    def marginal_utility(self, income, shares):
        """The marginal utility of money that all states would share if they pooled `income`."""
        hours = self.best_hours(self.unit * self.chain[0], 0) if self.hours == "GHH" else 0
        surplus = np.sum(shares * self.surplus(income / self.price, hours))
        weight = shares @ self.parameters.taste[:, 0] ** (1 / self.gamma)
        return (surplus / weight) ** -self.gamma / self.price

    def best_hours(self, wage, other):
        """The hours of a household with `other` money to spend, by (state, a, saved)."""
        p = self.parameters
        if self.hours != "separable":
            return (wage / self.price / p.psi) ** (1 / self.nu) if self.hours == "GHH" else 1.0
        # Tabulate the other money at which each number of hours is best, and invert that.
        hours, best = np.geomspace(50, 1e-3, 4000), []
        for w, taste in zip(wage.ravel(), p.taste.ravel(), strict=True):
            c = p.need + (self.price * p.psi * hours**self.nu / (w * taste)) ** (-1 / self.gamma)
            best.append(np.interp(other, self.price * c - w * hours, hours))
        return np.array(best)

    def period(self, a, saved, gift):
        """The outcomes of holding `a` and saving `saved`, each by (state, a, saved)."""
        p, wage = self.parameters, self.unit * self.chain[0][:, None, None]
        other = (1 + self.r) * a - saved + gift
        hours = self.best_hours(wage, other)
        c = (other + wage * hours) / self.price
        surplus = self.surplus(c, hours)
        x, power = surplus.clip(min=1e-9 * self.unit), 1 - self.gamma
        utility = p.taste[..., None] * (x**power / power if power else np.log(x / self.unit))
        utility += p.glow * np.log1p(saved / self.unit) + p.pride * np.log1p(a / self.unit)
        if self.hours == "separable":
            utility -= self.cost(hours)
        utility[surplus <= 0] = -np.inf
        outcomes = {"utility": utility, "income": wage * hours, "hours": hours, "c": c, "a": saved}
        return {name: np.broadcast_to(x, c.shape) for name, x in outcomes.items()}


def random_model(seed):
    """Draw a model. About half are of kinds that must be accepted."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    law = pick(*LAWS) if rng.random() < 0.35 else "usual"
    hours = pick("fixed", "fixed", "separable", "GHH")
    shock = pick("", "", "gift", "y")
    return Model(
        hours=hours,
        terms=tuple(str(x) for x in rng.choice(TERMS, pick(0, 0, 1, 1, 1, 2), replace=False)),
        strength=pick(0.3, 1.0, 1.0),
        law=law,
        loss=pick(0.01, 0.04),
        tax_as=pick(*TAXES),
        told=pick(False, True),
        unit=pick(1.0, 0.02, 7.0, 3000.0),
        price=pick(1.0, 1.0, 1.2),
        debt=0.0 if law in ("death", "depreciation") else pick(0.0, 0.0, 0.3),
        beta=round(rng.uniform(0.88, 0.92), 3),
        r=round(rng.uniform(0, 0.02), 3),
        gamma=pick(1.0, 1.5, 2.0),
        nu=pick(2.0, 3.0),
        states=pick(2, 3, 4),
        # Learning moves a response by much more than its noise only if income is persistent.
        persistence=0.9 if shock else round(rng.uniform(0.5, 0.8), 2),
        risk=round(rng.uniform(0.35, 0.45) if hours == "GHH" else rng.uniform(0.5, 0.7), 2),
        names=tuple((ours, pick(*theirs)) for ours, theirs in NAMES.items()),
        shock=shock,
    )


# A line that ends in `# if FLAGS` or `# unless FLAGS` is kept only for some models.
SOURCE = """
import numpy as np
from sequence_jacobian import interpolate
from sequence_jacobian.blocks.het_block import HetBlock

def incomes(skill, pay, tax, gift):
    wage = (1 - tax) * pay * skill[:, None]  # if number
    wage = (1 - tax[:, None]) * pay * skill[:, None]  # if array
    wage = (1 - tax.share) * pay * skill[:, None]  # if object
    wage = (1 - tax["shares"][600]) * pay * skill[:, None]  # if dict
    wage = (1 - tax()) * pay * skill[:, None]  # if function
    y = wage + gift  # if fixed
    y = 0 * wage + gift  # unless fixed
    return wage, y

def guess(a_grid, wage, gamma):
    Va = (wage + 0.1 * (a_grid - a_grid[0])) ** -gamma
    return Va

def household(Va_p, a_grid, wage, y, r, beta, gamma, price, unit, PARAMETERS):
    def plan(m):
        # Consumption, hours and spending net of earnings, if marginal utility is m ** -gamma.
        n = 0 * m
        n = (wage * m**-gamma / (price * psi)) ** (1 / nu)  # if separable
        n = n + (wage / (price * psi)) ** (1 / nu)  # if GHH
        c = m
        c = c * taste ** (1 / gamma)  # if taste
        c = c + need  # if subsistence
        c = c + psi * n ** (1 + nu) / (1 + nu)  # if GHH
        return (c, n, price * c - wage * n)

    worth = beta * Va_p
    worth = (1 - LOSS) * worth  # if death
    worth = (1 - LOSS) * LINE(a_grid, (1 - LOSS) * a_grid, worth)  # if depreciation
    worth = worth + glow / (unit + a_grid)  # if wealth saved
    wanted, cash = (price * worth) ** (-1 / gamma), (1 + r) * a_grid + y
    needed = plan(wanted)[2] + a_grid
    a = LINE(needed, cash, a_grid).clip(min=a_grid[0])
    spend = plan(0 * cash + unit)[2], plan(0 * cash + 2 * unit)[2]  # unless separable
    m = unit * (1 + (cash - a - spend[0]) / (spend[1] - spend[0]))  # unless separable
    m = LINE(needed, cash, wanted).clip(min=0.05 * unit)  # if separable
    for _ in range(8):  # if separable
        c, n, spent = plan(m)  # if separable
        slope = price * m + gamma / nu * wage * n  # if separable
        slope = slope + price * m * (taste ** (1 / gamma) - 1)  # if separable, taste
        m = m * np.exp(((cash - a - spent) / slope).clip(-1, 1))  # if separable
    c, n, _ = plan(m)
    Va = (1 + r) / price * m**-gamma
    Va = Va + pride / (unit + a_grid)  # if wealth held
    return Va, a, c  # if fixed
    return Va, a, c, n  # unless fixed

def utility(c, gamma, unit, UTILITY_ARGUMENTS):
    m = c
    m = m - need  # if subsistence
    m = m - psi * n ** (1 + nu) / (1 + nu)  # if GHH
    u = np.log(m / unit) if gamma == 1 else m ** (1 - gamma) / (1 - gamma)
    u = taste * u  # if taste
    u = u - psi * n ** (1 + nu) / (1 + nu)  # if separable
    u = u + glow * np.log1p(a / unit)  # if wealth saved
    u = u + pride * np.log1p(a_grid / unit)  # if wealth held
    return u

class Wiped:
    # The usual lottery, after which a share LOSS of households start again with nothing.
    def __init__(self, usual):
        self.usual = usual

    def forward(self, D):
        after = (1 - LOSS) * self.usual.forward(D)
        after[:, 0] += LOSS * D.sum(axis=1)
        return after

    def expectation(self, X):
        return (1 - LOSS) * self.usual.expectation(X) + LOSS * X[:, :1]

    def forward_shockable(self, D):
        return Wiped(self.usual.forward_shockable(D))

    def forward_shock(self, da):
        return (1 - LOSS) * self.usual.forward_shock(da)

class Own(HetBlock):
    def make_endog_law_of_motion(self, d, monotonic=False):
        d = {**d, "a": (1 - LOSS) * d["a"]}  # if depreciation
        law = super().make_endog_law_of_motion(d, monotonic)
        law = Wiped(law)  # if death
        return law

    def make_exog_law_of_motion(self, d):  # if sticky income
        d = {**d, "Pi": (d["Pi"] + np.eye(len(d["Pi"]))) / 2}  # if sticky income
        return super().make_exog_law_of_motion(d)  # if sticky income

LINE = interpolate.interpolate_y
kind = HetBlock  # if usual
kind = Own  # unless usual
block = kind(household, "Pi", "a", "Va", guess, [incomes])
"""


def source(model):
    """The text of a module with the model's `block` and its true `utility`, in the user's names."""
    flags = {model.hours, model.law, model.tax_as, *model.terms}
    lines = []
    for line in SOURCE.splitlines():
        code, word, needs = re.fullmatch(r"(.*?)(?:  # (if|unless) (.*))?", line).groups()
        if not word or (set(needs.split(", ")) <= flags) == (word == "if"):
            lines.append(code)
    parameters = list(utility_inputs(model))
    choices = ["a", "a_grid"] + ["n"] * (model.hours != "fixed")
    words = {"PARAMETERS": ", ".join(parameters), "LOSS": str(model.loss)}
    words |= {"UTILITY_ARGUMENTS": ", ".join(choices + parameters)}
    asset = model.name("a")
    names = dict(model.names) | {"a_grid": f"{asset}_grid", "Va": f"V{asset}"}
    names["Va_p"] = f"V{asset}_p"
    text = "\n".join(lines)
    for table in (words, names):
        text = re.sub(r"\w+", lambda word, table=table: table.get(word[0], word[0]), text)
    return text


def utility_inputs(model):
    """The parameters of the parts of utility that this model has, by our names."""
    p = model.parameters
    inputs = {} if model.hours == "fixed" else {"psi": p.psi, "nu": model.nu}
    names = dict(zip(TERMS, ("glow", "pride", "need", "taste"), strict=True))
    return inputs | {names[term]: getattr(p, names[term]) for term in model.terms}


class Tax:
    """A tax rate, in each of the forms of `TAXES`. All but the number are changed in place."""

    def __init__(self, states):
        self.array, self.table = np.zeros(states), {"shares": np.zeros(1200)}
        self.function = lambda: self.share

    def set(self, share, form):
        self.share = self.array[:] = self.table["shares"][100:1100] = share
        forms = (share, self.array, self, self.table, self.function)
        return forms[TAXES.index(form)]


def written(model, folder):
    """Return the user's module, and a function that gives its calibration at a tax rate.

    The module is a file in `folder`, since sequence-jacobian reads a function's source.
    """
    path = folder / "household.py"
    path.write_text(source(model), encoding="utf-8")
    spec = importlib.util.spec_from_file_location("household", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    inputs = {name: getattr(model, name) for name in ("r", "beta", "gamma", "price", "unit")}
    inputs |= dict(zip(("skill", "Pi"), model.chain, strict=True)) | utility_inputs(model)
    inputs = {model.name(name): x for name, x in inputs.items()}
    grid = model.limit + model.unit * grids.asset_grid(0, 30, 150)
    inputs |= {model.name("a") + "_grid": grid, "pay": model.unit / (1 - TAX), "gift": 0.0}
    tax = Tax(model.states)
    return module, lambda share=TAX: inputs | {"tax": tax.set(share, model.tax_as)}
