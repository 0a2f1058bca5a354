# %% [markdown]
# # Learning over HARK's life cycle
#
# The consumer is HARK's own calibration, from age 25 to 90, with permanent and transitory income
# risk, retirement and mortality. A period is a year. It needs `pip install ".[hark]"`.

# %%
import matplotlib.pyplot as plt
import pandas as pd
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, init_lifecycle

import rlnumba

AGENTS = 20_000

consumer = IndShockConsumerType(**init_lifecycle)
consumer.solve()

# %% [markdown]
# At a learning rate of 0 the households follow HARK's policy. Every population has the same income
# draws, so each learner has a rational twin. We follow the first generation, whose age equals the
# period. We then do so again for each of the eight learners that match the paper's MPCs equally
# well.


# %%
def first_generation(people):
    return people.simulate(consumer.T_cycle).query("age == period")


people = rlnumba.from_hark(consumer, agents=AGENTS, periods_per_year=1)
learners = first_generation(people)
rational = first_generation(rlnumba.from_hark(consumer, agents=AGENTS, learning_rate=0))
ages = 25 + learners["age"]
benchmark = rational["aNrm"].groupby(ages).mean()
gap = (learners["aNrm"] - rational["aNrm"]).groupby(ages)
others = pd.DataFrame(
    people.across_learners(lambda group: first_generation(group)["aNrm"].groupby(ages).mean())
)
least, most = others.min(axis=1) - benchmark, others.max(axis=1) - benchmark
for age in (35, 50, 64, 80):
    print(f"Age {age}: assets {benchmark[age]:.2f}, learners {gap.mean()[age]:+.3f}", end=" ")
    print(f"({gap.sem()[age]:.3f}), across learners {least[age]:+.3f} to {most[age]:+.3f}")

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(learners["aNrm"].groupby(ages).mean(), label="Learners")
band = {"color": "C1", "alpha": 0.5, "linewidth": 0}
left.fill_between(
    benchmark.index, benchmark + least, benchmark + most, **band, label="Across learners"
)
left.plot(benchmark, "k:", label="Rational")
left.set(title="Mean assets", xlabel="Age", ylabel="Years of permanent income")
low, high = gap.quantile(0.1), gap.quantile(0.9)
right.plot(gap.mean(), label="Mean")
right.fill_between(low.index, low, high, alpha=0.2, label="80% of households")
right.fill_between(benchmark.index, least, most, **band, label="Mean, across learners")
right.axhline(0, color="k", linestyle=":")
right.set(title="Learners less their rational twins", xlabel="Age")
for axis in (left, right):
    axis.legend(frameon=False)
plt.show()
