from rlnumba.agents.kinds.anchored_learners import AnchoredLearners as AnchoredLearners
