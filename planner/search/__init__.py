"""The search method: simulated annealing on each lightpath's real SNR, steered by the prices of a linear program."""
