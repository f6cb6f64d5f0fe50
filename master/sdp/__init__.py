"""A bounder for any dimension: Peng and Wei's semidefinite relaxation (SDP), with cuts.

Give a column p the unit vector t, which is √w on p, scaled. With Z = Σ z_p t tᵀ and b = √w, the
master LP is

    min ½ Σ b_i b_j |x_i − x_j|² Z_ij    subject to    (Z b)_i / b_i + y_i ≥ 1    (π_i)
                                                       Σ m_i y_i ≤ M              (λ)
                                                       trace Z ≤ K                (σ)

over the cone that the t tᵀ span. The SDP takes the larger cone of Z ⪰ 0, Z ≥ 0 and the `cuts`, so
its duals are feasible for the LP. `admm` proposes them, `proof` proves their σ, `partition` divides
large data into parts, and `bounder` runs them all.
"""
