"""Modal factors find a scale factor that PCA misses (Sun and Tu, section 2.1).

In ``X[t, i] = l_i f_t + a_i g_t u[t, i]`` the errors ``u`` are skewed, with mean zero. The scale
factor ``g`` then moves the mode and the median of ``X``, but not its mean.
"""

import mfmodel as mf

panel = mf.simulate(200, 200, n_factors=1, errors="location-scale")
truth = panel.factors - panel.factors.mean()
fits = {
    "mode": mf.ModalFactorModel(panel.data, 2).fit(),
    "median": mf.QuantileFactorModel(panel.data, 2).fit(),
    "mean": mf.PrincipalFactorModel(panel.data, 2).fit(),
}

print("Share of each true factor that two estimated factors span")
for name, results in fits.items():
    location, scale = (mf.trace_ratio(results.factors, truth[column]) for column in truth)
    print(f"{name:8}location {location:.2f}   scale {scale:.2f}")
print(mf.compare(fits))
