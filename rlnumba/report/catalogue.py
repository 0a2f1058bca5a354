"""Every section of the report, in the order of the page."""

from .topics import (
    claims,
    convergence,
    cross_section,
    evidence,
    macro,
    mechanism,
    mpc,
    parameters,
    pessimism,
    published,
    readings,
    research,
    scarring,
    shocks,
)

SECTIONS = [
    claims.SECTION,
    mpc.SECTION,
    scarring.SECTION,
    published.SECTION,
    readings.SECTION,
    shocks.SECTION,
    mechanism.SECTION,
    cross_section.SECTION,
    pessimism.SECTION,
    convergence.SECTION,
    *evidence.SECTIONS,
    macro.SECTION,
    research.SECTION,
    parameters.SECTION,
]
