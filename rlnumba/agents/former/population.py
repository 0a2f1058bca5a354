from rlnumba.agents.running.population import Population as Population
