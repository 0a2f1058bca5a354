from rlnumba.agents.networks.network import Network as Network
