from rlnumba.agents.solving.rational import RationalSolution as RationalSolution
