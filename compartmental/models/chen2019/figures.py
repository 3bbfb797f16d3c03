"""Figures of the national model, from the supplement of Chen et al., JAMA Network Open 2019."""

# Mean and standard deviation over the paper's 1,000 fits (eTable 4).
FITTED = {
    "mu_N": (0.177, 0.0151),
    "m_N": (0.001, 0.0002),
    "p_ND": (0.06, 0.012),
    "mu_D": (0.311, 0.092),
    "mu_D_apc": (-0.021, 0.0254),
    "m_D": (0.003, 0.0016),
    "m_D_apc1": (0.224, 0.113),
    "m_D_apc2": (0.03, 0.021),
    "p_DI": (0.071, 0.0236),
    "p_DI_apc": (0.042, 0.0172),
    "p_NI": (0.002, 0.001),
    "m_I": (0.005, 0.0002),
    "m_I_apc1": (0.011, 0.0061),
    "m_I_apc2": (0.356, 0.0227),
    "mu_I": (0.319, 0.0992),
    "lambda_I": (13_489.0, 5_347.0),
    "lambda_I_apc": (0.235, 0.0399),
}

# Mean and standard deviation of what the paper draws rather than fits: survey counts and the joinpoint
# regression of new misuse. For the two yearly changes, the deviation is that of ln(1 + change).
SAMPLED = {
    "N_0": (10_029_859.0, 329_807.0),
    "D_0": (1_369_218.0, 116_347.0),
    "I_0": (328_731.0, 60_446.0),
    "lambda_N": (2_496_835.0, 124_146.9),
    "lambda_N_apc1": (0.0016, 0.0086),
    "lambda_N_apc2": (-0.0747, 0.011),
}
