"""The method of Chen, Zhou, Liu and Xiao (arXiv:2106.07536). Equation numbers are the paper's."""
