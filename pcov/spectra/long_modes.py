"""A long mode acts in two *ways*: through its density, and through its tide along the line of sight."""

DENSITY, TIDE, WAYS = 0, 1, 2
TIDE_PER_PATTERN = 2 / 3  # τ_zz = (μ_q² − 1/3) δ, over L₂(μ_q) δ
