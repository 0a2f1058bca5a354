from rlnumba.agents.networks.state import State as State
