# %% [markdown]
# # Learning over HARK's life cycle
#
# The consumer is HARK's own calibration, from age 25 to 90, with permanent and transitory income
# risk, retirement and mortality. A period is a year. It needs `pip install ".[hark]"`.

# %%
import matplotlib.pyplot as plt
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType, init_lifecycle

import rlnumba

AGENTS = 20_000

consumer = IndShockConsumerType(**init_lifecycle)
consumer.solve()

# %% [markdown]
# At a learning rate of 0 the households follow HARK's policy. Both populations have the same luck.
# We follow the first generation, whose age is the period.


# %%
def first_generation(rate):
    people = rlnumba.from_hark(consumer, learning_rate=rate, agents=AGENTS)
    return people.simulate(consumer.T_cycle).query("age == period")


learners, rational = first_generation(None), first_generation(0)
ages = 25 + learners["age"]
gap = (learners["aNrm"] - rational["aNrm"]).groupby(ages)
for age in (35, 50, 64, 80):
    held = rational["aNrm"][ages == age].mean()
    print(f"Age {age}: assets {held:.2f}, learners {gap.mean()[age]:+.3f} ({gap.sem()[age]:.3f})")

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(learners["aNrm"].groupby(ages).mean(), label="Learners")
left.plot(rational["aNrm"].groupby(ages).mean(), "k:", label="Rational")
left.set(title="Mean assets", xlabel="Age", ylabel="Years of permanent income")
low, high = gap.quantile(0.1), gap.quantile(0.9)
right.plot(gap.mean(), label="Mean")
right.fill_between(low.index, low, high, alpha=0.2, label="80% of households")
right.axhline(0, color="k", linestyle=":")
right.set(title="Learners less their rational twins", xlabel="Age")
for axis in (left, right):
    axis.legend(frameon=False)
plt.show()
