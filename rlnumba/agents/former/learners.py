from rlnumba.agents.kinds.learners import Learners as Learners
