from rlnumba.agents.solving.anchor import Anchor as Anchor
