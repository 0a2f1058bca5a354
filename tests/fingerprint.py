"""Prints digests of networks and lives, which `.ci/platforms` compares."""

import hashlib

import numpy as np

import rlnumba


def digest(*arrays):
    return hashlib.sha256(b"".join(np.asarray(a).tobytes() for a in arrays)).hexdigest()[:16]


small = {"network": {"hidden": 24, "points": 100, "tolerance": 0.02}}
for name, config in (
    ("fitted", rlnumba.Config().replace(small)),
    ("anchored", rlnumba.Config.preset("anchored")),
):
    network = rlnumba.pretrain(config, cache=False)
    assets = np.arange(40) / 10
    panel = rlnumba.simulate(config, agents=40, network=network, initial_assets=assets, threads=1)
    print(name, "network", digest(network.w1, network.w2, network.w3, network.b1, network.b2))
    # Anchored savings are in units of mean income, whose last bit comes from LAPACK.
    print(name, "lives", digest(panel["savings"].round(15 if name == "fitted" else 8)))
